//! The few calls that have no safe wrapper. All of the daemon's `unsafe` is here.

#![expect(unsafe_code, reason = "C structures, an ioctl and raw descriptors")]

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use manet_proto::LinkAddress;
use socket2::{SockAddr, SockAddrStorage, Socket};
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

/// Receives a frame into `buffer`. Gives its length and sender, or `None` for a frame that was
/// addressed to another station.
pub(crate) fn receive(
    socket: &Socket,
    buffer: &mut [u8],
) -> io::Result<Option<(usize, LinkAddress)>> {
    // SAFETY: the layouts are the same, and `recv_from` promises to write only initialised bytes.
    let buffer = unsafe { &mut *(std::ptr::from_mut(buffer) as *mut [MaybeUninit<u8>]) };
    let (length, sender) = socket.recv_from(buffer)?;
    let mut storage = sender.as_storage();
    // SAFETY: `sockaddr_ll` is one of this platform's socket addresses, and any bytes make one.
    let sender: &libc::sockaddr_ll = unsafe { storage.view_as() };
    let [a, b, c, d, e, f, ..] = sender.sll_addr;
    Ok((sender.sll_pkttype != libc::PACKET_OTHERHOST)
        .then_some((length, LinkAddress([a, b, c, d, e, f]))))
}

/// Whether frames that were sent on `socket` have yet to leave the host.
pub(crate) fn has_unsent(socket: &Socket) -> bool {
    let mut bytes: libc::c_int = 0;
    // SAFETY: the descriptor is open, and this request writes one `c_int`.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) };
    result == 0 && bytes > 0
}
