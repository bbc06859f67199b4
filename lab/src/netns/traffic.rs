//! Numbered UDP packets between test hosts.

use std::io::{self, IoSliceMut};
use std::net::UdpSocket;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use anyhow::Result;
use manet_proto::Class;
use nix::net::if_::if_nametoindex;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use socket2::{InterfaceIndexOrAddress, SockRef, Socket};

use super::{Namespace, RADIO};
use crate::packets::{DATA_PORT, PacketLog, TTL};
use crate::{Destination, Sent};

/// More groups than a node can be in. Linux allows a socket only 20.
const MEMBERSHIPS: &str = "256";

pub(super) struct Traffic {
    began: Instant,
    sockets: Vec<UdpSocket>,
    packets: PacketLog,
}

impl Traffic {
    pub(super) fn new(hosts: &[Namespace]) -> Result<Self> {
        let (sockets, packets) = Default::default();
        let mut traffic = Self { began: Instant::now(), sockets, packets };
        hosts.iter().try_for_each(|host| traffic.add_host(host))?;
        Ok(traffic)
    }

    pub(super) fn add_host(&mut self, host: &Namespace) -> Result<()> {
        self.sockets.push(host.enter(|| {
            let socket = UdpSocket::bind(("0.0.0.0", DATA_PORT))?;
            socket.set_nonblocking(true)?;
            socket.set_ttl(TTL.into())?;
            setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
            Ok(socket)
        })?);
        Ok(())
    }

    /// Members join on their radios, since a membership on the TUN would end with the daemon.
    pub(super) fn add_group(
        &mut self,
        hosts: &[Namespace],
        members: &[usize],
    ) -> Result<Destination> {
        let group = self.packets.add_group(members);
        for &member in members {
            hosts[member].set("ipv4/igmp_max_memberships", MEMBERSHIPS)?;
            let radio = hosts[member].enter(|| Ok(if_nametoindex(RADIO)?))?;
            SockRef::from(&self.sockets[member])
                .join_multicast_v4_n(&group.address(), &InterfaceIndexOrAddress::Index(radio))?;
        }
        Ok(group)
    }

    pub(super) fn now(&self) -> Duration {
        self.began.elapsed()
    }

    pub(super) fn sent(&self) -> &[Sent] {
        self.packets.sent()
    }

    pub(super) fn send(
        &mut self,
        from: usize,
        to: Destination,
        size: usize,
        class: Class,
    ) -> Range<usize> {
        let indices = self.packets.send(self.now(), to);
        let mut payload = (indices.start as u64).to_be_bytes().to_vec();
        payload.resize(size, 0);
        // A packet that the kernel refuses is sent and lost.
        let socket = &self.sockets[from];
        let marked = mark(&SockRef::from(socket), class);
        _ = marked.and_then(|()| socket.send_to(&payload, (to.address(), DATA_PORT)));
        indices
    }

    /// Waits up to `limit` for packets, and notes those that arrive.
    pub(super) fn receive(&mut self, limit: Duration) -> Result<()> {
        let readable = self.sockets.iter().map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
        let mut waiting: Vec<PollFd> = readable.collect();
        ppoll(&mut waiting, Some(limit.into()), None)?;
        let now = self.now();
        let polled = self.sockets.iter().enumerate().zip(&waiting);
        for ((node, socket), _) in polled.filter(|(_, polled)| polled.any() == Some(true)) {
            while let Some((index, ttl)) = next_packet(socket) {
                self.packets.arrive(now, index, node, ttl);
            }
        }
        Ok(())
    }
}

/// Gives `socket` the DSCP that programs usually give a class: CS1, AF41 or EF.
pub(super) fn mark(socket: &Socket, class: Class) -> io::Result<()> {
    let code_point = match class {
        Class::BULK => 8,
        Class::VIDEO => 34,
        Class::VOICE => 46,
        _ => 0,
    };
    socket.set_tos_v4(code_point << 2)
}

fn next_packet(socket: &UdpSocket) -> Option<(usize, u8)> {
    let (mut index, mut control) = ([0; 8], nix::cmsg_space!(i32));
    let mut parts = [IoSliceMut::new(&mut index)];
    let message =
        recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())
            .ok()?;
    let Some(ControlMessageOwned::Ipv4Ttl(ttl)) = message.cmsgs().ok()?.next() else { return None };
    Some((u64::from_be_bytes(index) as usize, ttl as u8))
}
