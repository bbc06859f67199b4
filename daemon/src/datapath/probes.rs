//! Test packets that take the real path of traffic to the outside, and the waits for their answers.

use std::net::IpAddr;

use etherparse::{IpNumber, PacketBuilder, icmpv4, icmpv6};
use manet_proto::NodeId;
use tokio::sync::oneshot;

use super::packet::Header;

const HOP_LIMIT: u8 = 64;

/// Bytes of an echo message before its payload.
const ECHO_HEADER: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    /// An echo reply with this payload lands on the TUN.
    Echo([u8; 8]),
    /// Anything comes through the tunnel from this node.
    Tunneled(NodeId),
}

#[derive(Default)]
pub(super) struct Probes(Vec<(Answer, oneshot::Sender<()>)>);

impl Probes {
    pub(super) fn expect(&mut self, answer: Answer) -> oneshot::Receiver<()> {
        let (sender, receiver) = oneshot::channel();
        self.0.retain(|(_, sender)| !sender.is_closed());
        self.0.push((answer, sender));
        receiver
    }

    /// Says whether it was expected.
    pub(super) fn on_answer(&mut self, answer: Answer) -> bool {
        let before = self.0.len();
        let waiting = self.0.extract_if(.., |(expected, _)| *expected == answer);
        waiting.for_each(|(_, sender)| _ = sender.send(()));
        self.0.len() < before
    }

    /// Says whether a packet from the TUN answers a probe.
    pub(super) fn on_packet(&mut self, packet: &[u8]) -> bool {
        !self.0.is_empty()
            && payload_of_reply(packet).is_some_and(|it| self.on_answer(Answer::Echo(it)))
    }
}

pub(super) fn echo_request(from: IpAddr, to: IpAddr, payload: [u8; 8]) -> Option<Vec<u8>> {
    let ([high, low, ..], mut packet) = (payload, Vec::new());
    let id = u16::from_be_bytes([high, low]);
    let written = match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
                .icmpv4_echo_request(id, 0)
                .write_to_vec(&mut packet, &payload)
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            PacketBuilder::ipv6(from.octets(), to.octets(), HOP_LIMIT)
                .icmpv6_echo_request(id, 0)
                .write_to_vec(&mut packet, &payload)
        }
        _ => return None,
    };
    written.ok().map(|()| packet)
}

fn payload_of_reply(packet: &[u8]) -> Option<[u8; 8]> {
    let (protocol, start) = Header::of(packet)?.payload?;
    let replies =
        [(IpNumber::ICMP, icmpv4::TYPE_ECHO_REPLY), (IpNumber::IPV6_ICMP, icmpv6::TYPE_ECHO_REPLY)];
    let is_reply = replies.contains(&(protocol, *packet.get(start)?));
    packet.get(start + ECHO_HEADER..).filter(|_| is_reply)?.try_into().ok()
}
