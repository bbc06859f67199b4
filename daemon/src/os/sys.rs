//! The few calls that have no safe wrapper. All of the daemon's `unsafe` is here.

#![expect(unsafe_code, reason = "C structures, an ioctl, socket options and raw descriptors")]

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use manet_proto::LinkAddress;
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Something that keeps one descriptor open for as long as it lives.
pub(crate) trait OwnsDescriptor: AsRawFd {}

impl OwnsDescriptor for Socket {}
impl OwnsDescriptor for tun_tap::Iface {}

/// Lets the routing loop wait until `source` can be read.
pub(crate) fn watch<T: OwnsDescriptor>(source: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: `source` owns its descriptor, and the daemon only ever borrows it back shared.
    Ok(unsafe { AsyncFd::register_with_interest(source, Interest::READABLE) }?)
}

/// A packet socket that receives nothing until it is bound.
pub(crate) fn packet_socket() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)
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
    pub(crate) length: usize,
    pub(crate) from: LinkAddress,
    pub(crate) is_outgoing: bool,
}

/// Receives a frame into `buffer`. Gives `None` for one that was addressed to another station.
pub(crate) fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<Option<Frame>> {
    // SAFETY: the layouts are the same, and `recv_from` promises to write only initialised bytes.
    let buffer = unsafe { &mut *(std::ptr::from_mut(buffer) as *mut [MaybeUninit<u8>]) };
    let (length, sender) = socket.recv_from(buffer)?;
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
    let (fd, on): (_, libc::c_int) = (socket.as_raw_fd(), 1);
    let (value, size) = ((&raw const on).cast(), size_of_val(&on) as libc::socklen_t);
    // SAFETY: the descriptor is open, and the value is the `c_int` that this option takes.
    let result =
        unsafe { libc::setsockopt(fd, libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS, value, size) };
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
