//! Pings addresses beyond an uplink, since a modem with no coverage keeps its route.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use pnet_packet::icmp::IcmpTypes;
use pnet_packet::icmpv6::Icmpv6Types;
use pnet_packet::util;
use socket2::{Domain, Protocol, Socket, Type};
use tokio::net::UdpSocket;
use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::packet::Header;

/// Between pings while the uplink carries the mesh's traffic, or an answer is overdue.
const PERIOD: Duration = Duration::from_millis(300);

/// Between pings otherwise, since a modem's bytes may be paid for.
const IDLE_PERIOD: Duration = Duration::from_secs(5);

/// With no answer for this long, the uplink has failed.
const PATIENCE: Duration = Duration::from_millis(1200);

/// Answers in a row that bring a failed uplink back.
const ANSWERS_TO_RECOVER: u8 = 3;

/// What tells these pings from those of other programs: their identifier, number and payload.
const MARK: &[u8; 8] = b"manetd??";

/// It runs until it is dropped.
pub(super) struct Check {
    task: JoinHandle<()>,
    in_use: Arc<Notify>,
    passes: watch::Receiver<Option<bool>>,
}

impl Check {
    /// `addresses` are of one family. `changed` is woken when the verdict changes.
    pub(super) fn start(addresses: Vec<IpAddr>, changed: Arc<Notify>) -> io::Result<Self> {
        let (pinger, in_use) = (Pinger::open(addresses)?, Arc::new(Notify::new()));
        let (verdict, passes) = watch::channel(None);
        let tell = move |passes| {
            if verdict.send_replace(Some(passes)) != Some(passes) {
                changed.notify_one()
            }
        };
        Ok(Self { task: tokio::spawn(run(pinger, in_use.clone(), tell)), in_use, passes })
    }

    /// `None` until the first pings are answered, or overdue.
    pub(super) fn passes(&self) -> Option<bool> {
        *self.passes.borrow()
    }

    pub(super) fn note_traffic(&self) {
        self.in_use.notify_one();
    }
}

impl Drop for Check {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(pinger: Pinger, in_use: Arc<Notify>, tell: impl Fn(bool)) {
    let mut answers_wanted: u8 = 0;
    loop {
        let answered = timeout(PATIENCE, pinger.until_answered()).await.is_ok();
        answers_wanted =
            if answered { answers_wanted.saturating_sub(1) } else { ANSWERS_TO_RECOVER };
        tell(answers_wanted == 0);
        sleep(PERIOD).await;
        if !answered || answers_wanted == 0 {
            _ = timeout(IDLE_PERIOD, in_use.notified()).await;
        }
    }
}

struct Pinger {
    socket: UdpSocket,
    addresses: Vec<IpAddr>,
    is_ipv4: bool,
}

impl Pinger {
    fn open(addresses: Vec<IpAddr>) -> io::Result<Self> {
        let is_ipv4 = addresses.iter().all(IpAddr::is_ipv4);
        let (domain, protocol) = if is_ipv4 {
            (Domain::IPV4, Protocol::ICMPV4)
        } else {
            (Domain::IPV6, Protocol::ICMPV6)
        };
        let socket = Socket::new(domain, Type::RAW.nonblocking(), Some(protocol))?;
        Ok(Self { socket: UdpSocket::from_std(socket.into())?, addresses, is_ipv4 })
    }

    /// A late answer to an earlier ping counts too: a full queue makes a modem slow, not dead.
    async fn until_answered(&self) {
        while self.socket.try_recv(&mut [0]).is_ok() {}
        let kind = if self.is_ipv4 { IcmpTypes::EchoRequest.0 } else { Icmpv6Types::EchoRequest.0 };
        let mut ping = [&[kind, 0, 0, 0][..], MARK].concat();
        // For IPv6, the kernel puts in its own checksum.
        ping.splice(2..4, util::checksum(&ping, 1).to_be_bytes());
        loop {
            for &address in &self.addresses {
                // A ping that cannot be sent is not answered, which is all that matters.
                _ = self.socket.send_to(&ping, (address, 0)).await;
            }
            if timeout(PERIOD, self.answer()).await.is_ok() {
                return;
            }
        }
    }

    async fn answer(&self) {
        let mut buffer = [0; 128];
        loop {
            if let Ok((length, from)) = self.socket.recv_from(&mut buffer).await
                && self.addresses.contains(&from.ip())
                && buffer.get(..length).is_some_and(|packet| self.is_answer(packet))
            {
                return;
            }
        }
    }

    /// Only an IPv4 socket passes up the IP header.
    fn is_answer(&self, packet: &[u8]) -> bool {
        let (start, kind) = match Header::of(packet).and_then(|header| header.payload) {
            Some((_, start)) if self.is_ipv4 => (start, IcmpTypes::EchoReply.0),
            _ => (0, Icmpv6Types::EchoReply.0),
        };
        packet.get(start) == Some(&kind) && packet.ends_with(MARK)
    }
}
