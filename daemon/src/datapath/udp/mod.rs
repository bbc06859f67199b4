//! A UDP socket that carries encapsulated or encrypted packets between this node and others, in batches.

mod batch;

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};
use std::time::Duration;

use libc::{EINVAL, EIO, EMSGSIZE};
use manet_problem::{Problem, problem};
use manet_proto::{Instant, NodeId};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tracing::debug;

use self::batch::{Batch, Envelope};
use crate::os::{buffers, clock, sys};

/// Bytes that may wait in each direction: a burst of TCP at a few hundred Mbit/s.
const BUFFER: usize = 1 << 20;

/// How long datagrams go one by one after the kernel has refused a batch, which it may first have copied.
const REFUSAL_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct BatchSocket {
    socket: AsyncFd<Socket>,
    /// Every node has the same.
    port: u16,
    /// The DSCP that the socket now gives its datagrams.
    dscp: u8,
    batch: Batch,
    /// From when batches go whole, unless the kernel is older than 4.18. That would send one as one datagram.
    segments_from: Option<Instant>,
}

/// Datagrams that have arrived together.
#[derive(Clone, Copy)]
pub(crate) struct Received<'a> {
    pub(crate) from: Ipv4Addr,
    /// The index of the interface that they came in on.
    pub(crate) interface: u32,
    pub(crate) dscp: u8,
    bytes: &'a [u8],
    /// Bytes in each but the last, if the kernel has joined several (UDP GRO).
    size: Option<usize>,
}

impl<'a> Received<'a> {
    /// There is at least one, which may be empty.
    pub(crate) fn datagrams(&self) -> impl Iterator<Item = &'a [u8]> {
        let empty = self.bytes.is_empty().then_some(self.bytes);
        self.bytes.chunks(self.size.unwrap_or(usize::MAX)).chain(empty)
    }
}

impl BatchSocket {
    /// Routing rules see the `mark` on its datagrams. An error names the `purpose`.
    pub(crate) fn open(own: NodeId, port: u16, mark: u32, purpose: &str) -> Result<Self, Problem> {
        Self::bind(own, port, mark).map_err(|error| {
            problem!(
                "cannot listen on UDP port {port}: {error}",
                "It is needed for {purpose}: `ss -ulp` shows which program has it."
            )
        })
    }

    fn bind(own: NodeId, port: u16, mark: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
        socket.set_freebind_v4(true)?;
        socket.set_mark(mark)?;
        socket.set_recv_tos_v4(true)?;
        buffers::set_for_receiving(&socket, BUFFER)?;
        buffers::set_for_sending(&socket, BUFFER)?;
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        // Before Linux 5.0, datagrams come one by one.
        _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
        socket.bind(&SocketAddrV4::new(own.into(), port).into())?;
        let can_segment = setsockopt(&socket, sockopt::UdpGsoSegment, &0).is_ok();
        let (socket, segments_from) = (sys::watch(socket)?, can_segment.then_some(Instant::ZERO));
        Ok(Self { socket, port, dscp: 0, batch: Batch::default(), segments_from })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.socket.poll_read_ready(cx).map(drop)
    }

    /// The next datagrams. An error means that there are none.
    pub(crate) fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Received<'a>> {
        let (mut interface, mut dscp, mut size) = (0, 0, None);
        let (length, from) = self.socket.try_io(Interest::READABLE, |socket| {
            let (fd, mut parts) = (socket.as_raw_fd(), [IoSliceMut::new(buffer)]);
            let mut control = nix::cmsg_space!(libc::in_pktinfo, libc::c_int, u8);
            let message = recvmsg(fd, &mut parts, Some(&mut control), MsgFlags::empty())?;
            for control in message.cmsgs()? {
                match control {
                    ControlMessageOwned::Ipv4PacketInfo(info) => {
                        interface = info.ipi_ifindex.cast_unsigned()
                    }
                    ControlMessageOwned::UdpGroSegments(bytes @ 1..) => {
                        size = bytes.try_into().ok()
                    }
                    ControlMessageOwned::Ipv4Tos(tos) => dscp = tos >> 2,
                    _ => {}
                }
            }
            let from = message.address.map_or(Ipv4Addr::UNSPECIFIED, |from: SockaddrIn| from.ip());
            Ok((message.bytes, from))
        })?;
        Ok(Received {
            from,
            interface,
            dscp,
            bytes: buffer.get(..length).unwrap_or_default(),
            size,
        })
    }

    /// Sends `datagram` by the next [`flush`](Self::flush). With no `dscp`, it has that of the one before.
    pub(crate) fn queue(&mut self, to: NodeId, dscp: Option<u8>, datagram: &[u8]) {
        let dscp = dscp.unwrap_or(self.batch.envelope().map_or(self.dscp, |it| it.dscp));
        while !self.batch.add(Envelope { to, dscp }, datagram) {
            self.flush();
        }
    }

    pub(crate) fn flush(&mut self) {
        let Some(envelope) = self.batch.envelope() else { return };
        if let Err(error) = self.send_batch(envelope) {
            debug!("dropped encapsulated packets for {}: {error}", envelope.to);
        }
        self.batch.clear();
    }

    fn send_batch(&mut self, Envelope { to, dscp }: Envelope) -> io::Result<()> {
        let (socket, to) = (self.socket.get_ref(), SocketAddrV4::new(to.into(), self.port));
        if std::mem::replace(&mut self.dscp, dscp) != dscp {
            socket.set_tos_v4(u32::from(dscp) << 2)?;
        }
        let may_segment = |_: &_| self.segments_from.is_some_and(|from| from <= clock::now());
        if let Some((bytes, size)) = self.batch.whole().filter(may_segment) {
            match send_whole(socket, bytes, size, to) {
                // The kernel takes no batch whose datagrams need fragments, and before Linux 6.11 none for a
                // card without checksum offload. Both depend on the route, so it is tried again.
                Err(error) if matches!(error.raw_os_error(), Some(EMSGSIZE | EINVAL | EIO)) => {
                    self.segments_from = Some(clock::now() + REFUSAL_PAUSE);
                }
                sent => return sent,
            }
        }
        let send = |datagram| socket.send_to(datagram, &to.into()).map(drop);
        // A failure must not keep the later ones from their try.
        self.batch.datagrams().map(send).reduce(Result::and).unwrap_or(Ok(()))
    }
}

/// The kernel gives the datagrams of successive batches the same IDs, so no relay may cut them into fragments.
fn send_whole(socket: &Socket, bytes: &[u8], size: u16, to: SocketAddrV4) -> io::Result<()> {
    let (parts, control) = ([IoSlice::new(bytes)], [ControlMessage::UdpGsoSegments(&size)]);
    sys::forbid_fragments(socket, true)?;
    let to = SockaddrIn::from(to);
    let sent = sendmsg(socket.as_raw_fd(), &parts, &control, MsgFlags::empty(), Some(&to));
    sys::forbid_fragments(socket, false)?;
    Ok(sent.map(drop)?)
}
