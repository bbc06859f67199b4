//! Numbered UDP packets between test hosts.

use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use anyhow::Result;
use manet_proto::Class;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use socket2::SockRef;

use super::Namespace;
use crate::testbed::TTL;
use crate::{Sent, address};

/// Every test packet and transfer has this port at one end.
pub(super) const DATA_PORT: u16 = 9999;

pub(super) struct Traffic {
    began: Instant,
    sockets: Vec<UdpSocket>,
    sent: Vec<Sent>,
}

impl Traffic {
    pub(super) fn new(hosts: &[Namespace]) -> Result<Self> {
        let open = || {
            let socket = UdpSocket::bind(("0.0.0.0", DATA_PORT))?;
            socket.set_nonblocking(true)?;
            socket.set_ttl(TTL.into())?;
            setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
            Ok(socket)
        };
        let sockets = hosts.iter().map(|host| host.enter(open)).collect::<Result<_>>()?;
        Ok(Self { began: Instant::now(), sockets, sent: Vec::new() })
    }

    pub(super) fn now(&self) -> Duration {
        self.began.elapsed()
    }

    pub(super) fn sent(&self) -> &[Sent] {
        &self.sent
    }

    pub(super) fn send(&mut self, from: usize, to: usize, size: usize, class: Class) -> usize {
        let index = self.sent.len();
        self.sent.push(Sent::new(self.now()));
        let mut payload = (index as u64).to_be_bytes().to_vec();
        payload.resize(size, 0);
        // A packet that the kernel refuses is sent and lost.
        let socket = &self.sockets[from];
        let marked = SockRef::from(socket).set_tos_v4(code_point(class) << 2);
        _ = marked.and_then(|()| socket.send_to(&payload, (address(to), DATA_PORT)));
        index
    }

    /// Waits up to `limit` for packets, and notes those that arrive.
    pub(super) fn receive(&mut self, limit: Duration) -> Result<()> {
        let readable = self.sockets.iter().map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
        let mut waiting: Vec<PollFd> = readable.collect();
        ppoll(&mut waiting, Some(limit.into()), None)?;
        let now = self.now();
        let polled = self.sockets.iter().zip(&waiting);
        for (socket, _) in polled.filter(|(_, polled)| polled.any() == Some(true)) {
            while let Some((index, ttl)) = next_packet(socket) {
                self.sent.get_mut(index).into_iter().for_each(|packet| packet.arrive(now, ttl));
            }
        }
        Ok(())
    }
}

/// The DSCP that programs usually give a class: CS1, AF41 or EF.
fn code_point(class: Class) -> u32 {
    match class {
        Class::BULK => 8,
        Class::VIDEO => 34,
        Class::VOICE => 46,
        _ => 0,
    }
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
