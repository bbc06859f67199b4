//! Pings, which take the kernel's routes and pass its firewall as any program's packets do.

use std::io;
use std::net::IpAddr;

use etherparse::checksum::Sum16BitWords;
use etherparse::{Ipv4Header, Ipv6Header, icmpv4, icmpv6};
use socket2::{Domain, Protocol, Socket, Type};
use tokio::net::UdpSocket;

use super::packet::Header;

/// Bytes of an ICMP message before its identifier: type, code and checksum.
const BEFORE_MARK: usize = 4;

pub(crate) struct Pinger {
    socket: UdpSocket,
    addresses: Vec<IpAddr>,
    is_ipv4: bool,
    /// What tells its pings from all others: their identifier, their number and the start of their payload.
    mark: [u8; 8],
    padding: usize,
}

impl Pinger {
    /// `addresses` are of one family. Each ping has `size` bytes with its IP header, or as few as it can.
    pub(crate) fn open(addresses: Vec<IpAddr>, size: usize) -> io::Result<Self> {
        let is_ipv4 = addresses.iter().all(IpAddr::is_ipv4);
        let header = if is_ipv4 { Ipv4Header::MIN_LEN } else { Ipv6Header::LEN };
        let padding = size.saturating_sub(header + BEFORE_MARK + size_of::<u64>());
        let socket = match is_ipv4 {
            true => Socket::new(Domain::IPV4, Type::RAW.nonblocking(), Some(Protocol::ICMPV4))?,
            false => Socket::new(Domain::IPV6, Type::RAW.nonblocking(), Some(Protocol::ICMPV6))?,
        };
        let mark = getrandom::u64().unwrap_or_default().to_be_bytes();
        Ok(Self { socket: UdpSocket::from_std(socket.into())?, addresses, is_ipv4, mark, padding })
    }

    pub(crate) fn forget_answers(&self) {
        while self.socket.try_recv(&mut [0]).is_ok() {}
    }

    /// Pings each address, and waits until any answers this or an earlier ping.
    pub(crate) async fn ping(&self) {
        let kind = if self.is_ipv4 { icmpv4::TYPE_ECHO_REQUEST } else { icmpv6::TYPE_ECHO_REQUEST };
        let mut ping = [&[kind, 0, 0, 0][..], &self.mark, &vec![0; self.padding]].concat();
        // For IPv6, the kernel puts in its own checksum.
        let checksum = Sum16BitWords::new().add_slice(&ping).ones_complement();
        ping.splice(2..BEFORE_MARK, checksum.to_ne_bytes());
        for &address in &self.addresses {
            // A ping that cannot be sent is not answered, which is all that matters.
            _ = self.socket.send_to(&ping, (address, 0)).await;
        }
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
            Some((_, start)) if self.is_ipv4 => (start, icmpv4::TYPE_ECHO_REPLY),
            _ => (0, icmpv6::TYPE_ECHO_REPLY),
        };
        packet.get(start) == Some(&kind)
            && packet.get(start + BEFORE_MARK..).is_some_and(|rest| rest.starts_with(&self.mark))
    }
}
