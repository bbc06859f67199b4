//! The UDP socket that carries encapsulated packets between this node and others.

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};

use anyhow::Result;
use manet_problem::problem;
use manet_proto::NodeId;
use manet_proto::wire::{TUNNEL_PORT, Tunneled};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, setsockopt, sockopt};
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::packet::Header;
use crate::os::{buffers, sys};

/// Bytes that may wait in each direction: a burst of TCP at a few hundred Mbit/s.
const BUFFER: usize = 1 << 20;

pub(crate) struct TunnelSocket {
    socket: AsyncFd<Socket>,
    /// The DSCP that the socket now gives its datagrams.
    dscp: u8,
}

/// A datagram that has arrived.
pub(crate) struct Datagram<'a> {
    pub(crate) from: Ipv4Addr,
    /// The index of the interface that it came in on.
    pub(crate) interface: u32,
    pub(crate) bytes: &'a [u8],
}

impl TunnelSocket {
    pub(crate) fn open(own: NodeId) -> Result<Self> {
        let open = || {
            let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
            socket.set_freebind_v4(true)?;
            buffers::set_for_receiving(&socket, BUFFER)?;
            buffers::set_for_sending(&socket, BUFFER)?;
            setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
            socket.bind(&SocketAddrV4::new(own.into(), TUNNEL_PORT).into())?;
            sys::watch(socket)
        };
        let socket = open().map_err(|error| {
            problem!(
                "cannot listen on UDP port {TUNNEL_PORT}: {error}",
                "`announce` and `reach` need it: `ss -ulp` shows which program has it."
            )
        })?;
        Ok(Self { socket, dscp: 0 })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.socket.poll_read_ready(cx).map(drop)
    }

    /// The next datagram. An error means that there is none.
    pub(crate) fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Datagram<'a>> {
        let (length, from, interface) = self.socket.try_io(Interest::READABLE, |socket| {
            let (fd, mut parts) = (socket.as_raw_fd(), [IoSliceMut::new(buffer)]);
            let mut control = nix::cmsg_space!(libc::in_pktinfo);
            let message = recvmsg(fd, &mut parts, Some(&mut control), MsgFlags::empty())?;
            let interface = match message.cmsgs()?.next() {
                Some(ControlMessageOwned::Ipv4PacketInfo(info)) => info.ipi_ifindex.cast_unsigned(),
                _ => 0,
            };
            let from = message.address.map_or(Ipv4Addr::UNSPECIFIED, |from: SockaddrIn| from.ip());
            Ok((message.bytes, from, interface))
        })?;
        Ok(Datagram { from, interface, bytes: buffer.get(..length).unwrap_or_default() })
    }

    /// A datagram has the DSCP of its packet, and so the same class of route and Wi-Fi queue. The
    /// kernel cuts one that is too large into fragments.
    pub(crate) fn send(&mut self, to: NodeId, datagram: &[u8]) -> io::Result<()> {
        let socket = self.socket.get_ref();
        let dscp = Tunneled::decode(datagram)
            .and_then(|tunneled| Header::of(tunneled.packet))
            .map_or(self.dscp, |header| header.dscp);
        if std::mem::replace(&mut self.dscp, dscp) != dscp {
            socket.set_tos_v4(u32::from(dscp) << 2)?;
        }
        socket.send_to(datagram, &SocketAddrV4::new(to.into(), TUNNEL_PORT).into()).map(drop)
    }
}
