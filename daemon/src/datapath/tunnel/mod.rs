//! The UDP socket that carries encapsulated packets between this node and others.

mod batch;

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};

use anyhow::Result;
use manet_problem::problem;
use manet_proto::NodeId;
use manet_proto::wire::{TUNNEL_PORT, Tunneled};
use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tracing::debug;

use self::batch::{Batch, Envelope};
use super::packet::Header;
use crate::os::{buffers, sys};

/// Bytes that may wait in each direction: a burst of TCP at a few hundred Mbit/s.
const BUFFER: usize = 1 << 20;

pub(crate) struct TunnelSocket {
    socket: AsyncFd<Socket>,
    /// The DSCP that the socket now gives its datagrams.
    dscp: u8,
    batch: Batch,
    /// The kernel knows `UDP_SEGMENT`. One before Linux 4.18 would send a batch as one datagram.
    can_segment: bool,
}

/// Datagrams that have arrived together.
pub(crate) struct Received<'a> {
    pub(crate) from: Ipv4Addr,
    /// The index of the interface that they came in on.
    pub(crate) interface: u32,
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

impl TunnelSocket {
    pub(crate) fn open(own: NodeId) -> Result<Self> {
        let open = || {
            let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
            socket.set_freebind_v4(true)?;
            buffers::set_for_receiving(&socket, BUFFER)?;
            buffers::set_for_sending(&socket, BUFFER)?;
            setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
            // Before Linux 5.0, datagrams come one by one.
            _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
            socket.bind(&SocketAddrV4::new(own.into(), TUNNEL_PORT).into())?;
            sys::watch(socket)
        };
        let socket = open().map_err(|error| {
            problem!(
                "cannot listen on UDP port {TUNNEL_PORT}: {error}",
                "`announce` and `reach` need it: `ss -ulp` shows which program has it."
            )
        })?;
        let can_segment = setsockopt(socket.get_ref(), sockopt::UdpGsoSegment, &0).is_ok();
        Ok(Self { socket, dscp: 0, batch: Batch::default(), can_segment })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.socket.poll_read_ready(cx).map(drop)
    }

    /// The next datagrams. An error means that there are none.
    pub(crate) fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Received<'a>> {
        let (mut interface, mut size) = (0, None);
        let (length, from) = self.socket.try_io(Interest::READABLE, |socket| {
            let (fd, mut parts) = (socket.as_raw_fd(), [IoSliceMut::new(buffer)]);
            let mut control = nix::cmsg_space!(libc::in_pktinfo, libc::c_int);
            let message = recvmsg(fd, &mut parts, Some(&mut control), MsgFlags::empty())?;
            for control in message.cmsgs()? {
                match control {
                    ControlMessageOwned::Ipv4PacketInfo(info) => {
                        interface = info.ipi_ifindex.cast_unsigned()
                    }
                    ControlMessageOwned::UdpGroSegments(bytes @ 1..) => {
                        size = bytes.try_into().ok()
                    }
                    _ => {}
                }
            }
            let from = message.address.map_or(Ipv4Addr::UNSPECIFIED, |from: SockaddrIn| from.ip());
            Ok((message.bytes, from))
        })?;
        Ok(Received { from, interface, bytes: buffer.get(..length).unwrap_or_default(), size })
    }

    /// Sends `datagram` by the next [`flush`](Self::flush). It has the DSCP of its packet, and so the same
    /// class of route and Wi-Fi queue.
    pub(crate) fn queue(&mut self, to: NodeId, datagram: &[u8]) {
        let dscp = Tunneled::decode(datagram)
            .and_then(|tunneled| Header::of(tunneled.packet))
            .map_or(self.batch.envelope().map_or(self.dscp, |it| it.dscp), |header| header.dscp);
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
        let (socket, to) = (self.socket.get_ref(), SocketAddrV4::new(to.into(), TUNNEL_PORT));
        if std::mem::replace(&mut self.dscp, dscp) != dscp {
            socket.set_tos_v4(u32::from(dscp) << 2)?;
        }
        if let Some((bytes, size)) = self.batch.whole().filter(|_| self.can_segment) {
            let (parts, control) = ([IoSlice::new(bytes)], [ControlMessage::UdpGsoSegments(&size)]);
            let to = SockaddrIn::from(to);
            match sendmsg(socket.as_raw_fd(), &parts, &control, MsgFlags::empty(), Some(&to)) {
                // The kernel takes no batch whose datagrams need fragments, and before Linux 6.11 none for a
                // card without checksum offload. Both depend on the route, so the next batch tries again.
                Err(Errno::EMSGSIZE | Errno::EINVAL | Errno::EIO) => {}
                sent => return Ok(sent.map(drop)?),
            }
        }
        self.batch
            .datagrams()
            .try_for_each(|datagram| socket.send_to(datagram, &to.into()).map(drop))
    }
}
