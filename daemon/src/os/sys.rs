//! The few calls that have no safe wrapper. All of the daemon's `unsafe` is here.

#![expect(unsafe_code, reason = "C structures, ioctls, socket options and raw descriptors")]

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use manet_proto::LinkAddress;
use nix::errno::Errno;
use socket2::{Domain, SockAddr, SockAddrStorage, SockFilter, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Something that keeps one descriptor open for as long as it lives.
pub(crate) trait OwnsDescriptor: AsRawFd {}

impl OwnsDescriptor for Socket {}
impl OwnsDescriptor for File {}

/// Lets the routing loop wait until `source` can be read.
pub(crate) fn watch<T: OwnsDescriptor>(source: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: `source` owns its descriptor, and the daemon only ever borrows it back shared.
    Ok(unsafe { AsyncFd::register_with_interest(source, Interest::READABLE) }?)
}

/// Creates a TUN device whose packets come after a virtio-net header, and which offers to finish checksums
/// and to cut up TCP. It lasts until the file is closed.
pub(crate) fn create_tun(name: &str) -> io::Result<File> {
    let file = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK)
        .open("/dev/net/tun")?;
    // SAFETY: an `ifreq` is only numbers and a raw pointer, and all of them may be zero.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (place, byte) in request.ifr_name.iter_mut().zip(name.bytes()) {
        *place = libc::c_char::from_ne_bytes([byte]);
    }
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as i16;
    // SAFETY: the descriptor is open, and this request reads and writes one `ifreq`.
    Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })?;
    let offloads = libc::c_ulong::from(libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6);
    // SAFETY: the descriptor is open, and this request takes a number.
    Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETOFFLOAD, offloads) })?;
    Ok(file)
}

/// A packet socket that receives nothing until it is bound.
pub(crate) fn packet_socket() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)
}

/// A packet socket for all that passes `filter` on an interface, in either direction.
pub(crate) fn tap(interface: u32, filter: &[SockFilter]) -> io::Result<AsyncFd<Socket>> {
    let socket = packet_socket()?;
    socket.attach_filter(filter)?;
    // Only a socket for every EtherType sees outgoing frames.
    socket.bind(&link_address(interface, libc::ETH_P_ALL as u16, LinkAddress::BROADCAST))?;
    watch(socket)
}

/// The address of a station on an interface, for frames of one EtherType.
pub(crate) fn link_address(interface: u32, ethertype: u16, station: LinkAddress) -> SockAddr {
    let [a, b, c, d, e, f] = station.0;
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of this platform's socket addresses.
    *unsafe { storage.view_as() } = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ethertype.to_be(),
        sll_ifindex: interface.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 6,
        sll_addr: [a, b, c, d, e, f, 0, 0],
    };
    // SAFETY: the storage holds a whole `sockaddr_ll`, with the family that goes with it.
    unsafe { SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as libc::socklen_t) }
}

/// A frame that was received.
pub(crate) struct Frame {
    /// Its bytes, also those for which the buffer had no room.
    pub(crate) length: usize,
    pub(crate) from: LinkAddress,
    pub(crate) is_outgoing: bool,
}

/// Receives a frame into `buffer`. Gives `None` for one that was addressed to another station.
pub(crate) fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<Option<Frame>> {
    // SAFETY: the layouts are the same, and `recv_from` promises to write only initialised bytes.
    let buffer = unsafe { &mut *(std::ptr::from_mut(buffer) as *mut [MaybeUninit<u8>]) };
    let (length, sender) = socket.recv_from_with_flags(buffer, libc::MSG_TRUNC)?;
    let mut storage = sender.as_storage();
    // SAFETY: `sockaddr_ll` is one of this platform's socket addresses, and any bytes make one.
    let sender: &libc::sockaddr_ll = unsafe { storage.view_as() };
    let [a, b, c, d, e, f, ..] = sender.sll_addr;
    Ok((sender.sll_pkttype != libc::PACKET_OTHERHOST).then_some(Frame {
        length,
        from: LinkAddress([a, b, c, d, e, f]),
        is_outgoing: sender.sll_pkttype == libc::PACKET_OUTGOING,
    }))
}

/// Makes a packet socket hand its frames straight to the driver, past the interface's queue.
pub(crate) fn bypass_queue(socket: &Socket) -> io::Result<()> {
    set_option(socket, libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS, &1_i32)
}

/// Makes an interface take the frames of every multicast group, for as long as `socket` is open.
pub(crate) fn take_all_groups(socket: &Socket, interface: u32) -> io::Result<()> {
    let request = libc::packet_mreq {
        mr_ifindex: interface.cast_signed(),
        mr_type: libc::PACKET_MR_ALLMULTI as u16,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    set_option(socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &request)
}

/// Whether an IPv4 socket's packets all have the DF flag, or as usual only those that fit the path's MTU.
pub(crate) fn forbid_fragments(socket: &Socket, always: bool) -> io::Result<()> {
    let mode = if always { libc::IP_PMTUDISC_DO } else { libc::IP_PMTUDISC_WANT };
    set_option(socket, libc::SOL_IP, libc::IP_MTU_DISCOVER, &mode)
}

fn set_option<T>(socket: &Socket, level: i32, name: i32, value: &T) -> io::Result<()> {
    let (fd, size) = (socket.as_raw_fd(), size_of::<T>() as libc::socklen_t);
    let value = std::ptr::from_ref(value).cast();
    // SAFETY: the descriptor is open, and the kernel reads only the `size` bytes of the value.
    let result = unsafe { libc::setsockopt(fd, level, name, value, size) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Whether a packet socket has had no room for a frame since the last call.
pub(crate) fn has_overflowed(socket: &Socket) -> bool {
    // The frames that were received, and those that were dropped.
    let mut counts = [0; 2];
    read_option(socket, libc::SOL_PACKET, libc::PACKET_STATISTICS, &mut counts).is_some()
        && counts[1] > 0
}

/// The supplementary groups of the process at the other end of a Unix socket.
pub(crate) fn peer_groups(socket: &impl AsRawFd) -> Vec<u32> {
    const MAX_GROUPS: usize = 1024;
    let mut groups = vec![0; MAX_GROUPS];
    let count = read_option(socket, libc::SOL_SOCKET, libc::SO_PEERGROUPS, &mut groups);
    groups.truncate(count.unwrap_or(0));
    groups
}

/// Reads a socket option into `words`, and says how many it has.
fn read_option(socket: &impl AsRawFd, level: i32, name: i32, words: &mut [u32]) -> Option<usize> {
    let (fd, mut length) = (socket.as_raw_fd(), size_of_val(words) as libc::socklen_t);
    // SAFETY: the kernel writes at most `length` bytes, and any bytes make a `u32`.
    let result =
        unsafe { libc::getsockopt(fd, level, name, words.as_mut_ptr().cast(), &raw mut length) };
    (result == 0).then_some(length as usize / size_of::<u32>())
}

/// Whether frames that were sent on `socket` have yet to leave the host.
pub(crate) fn has_unsent(socket: &Socket) -> bool {
    let mut bytes: libc::c_int = 0;
    // SAFETY: the descriptor is open, and this request writes one `c_int`.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) };
    result == 0 && bytes > 0
}
