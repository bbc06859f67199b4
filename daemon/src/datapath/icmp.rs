//! The ICMP and ICMPv6 errors that tell a program its destination cannot be reached.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use manet_proto::Addresses;
use pnet_packet::icmp::destination_unreachable::IcmpCodes::DestinationHostUnreachable;
use pnet_packet::icmp::{IcmpType, IcmpTypes};
use pnet_packet::icmpv6::Icmpv6Types;
use pnet_packet::ip::IpNextHeaderProtocols::{Icmp, Icmpv6};
use pnet_packet::ipv4::{self, MutableIpv4Packet};
use pnet_packet::ipv6::MutableIpv6Packet;
use pnet_packet::{Packet as _, util};

use super::packet::{Header, IPV4_HEADER, IPV6_HEADER};

/// Bytes of a packet that an error quotes: enough for its headers, and the ports after them.
const QUOTED: usize = 128;

const HOP_LIMIT: u8 = 64;

/// ICMPv6's code for what ICMP calls an unreachable host.
const ADDRESS_UNREACHABLE: u8 = 3;

const ICMP_ERRORS: [IcmpType; 5] = [
    IcmpTypes::DestinationUnreachable,
    IcmpTypes::SourceQuench,
    IcmpTypes::RedirectMessage,
    IcmpTypes::TimeExceeded,
    IcmpTypes::ParameterProblem,
];

/// This node's error about `packet`, unless RFC 1122 or RFC 4443 forbids one.
pub(crate) fn unreachable(mesh: Addresses, packet: &[u8]) -> Option<Vec<u8>> {
    let header = Header::of(packet).filter(|header| header.ends.are_routable())?;
    let (protocol, start) = header.payload?;
    let is_error = packet.get(start).is_some_and(|&kind| {
        (protocol == Icmp && ICMP_ERRORS.contains(&IcmpType(kind)))
            || (protocol == Icmpv6 && kind < Icmpv6Types::EchoRequest.0)
    });
    match (mesh.own_like(header.ends.source).filter(|_| !is_error)?, header.ends.source) {
        (IpAddr::V4(from), IpAddr::V4(to)) => over_ipv4(from, to, packet),
        (IpAddr::V6(from), IpAddr::V6(to)) => over_ipv6(from, to, packet),
        _ => None,
    }
}

fn message(kind: u8, code: u8, packet: &[u8]) -> Vec<u8> {
    [kind, code, 0, 0, 0, 0, 0, 0].into_iter().chain(packet.iter().copied().take(QUOTED)).collect()
}

fn over_ipv4(from: Ipv4Addr, to: Ipv4Addr, packet: &[u8]) -> Option<Vec<u8>> {
    let mut message =
        message(IcmpTypes::DestinationUnreachable.0, DestinationHostUnreachable.0, packet);
    message.splice(2..4, util::checksum(&message, 1).to_be_bytes());
    let mut error = MutableIpv4Packet::owned(vec![0; IPV4_HEADER + message.len()])?;
    error.set_version(4);
    error.set_header_length(IPV4_HEADER as u8 / 4);
    error.set_total_length((IPV4_HEADER + message.len()) as u16);
    error.set_ttl(HOP_LIMIT);
    error.set_next_level_protocol(Icmp);
    error.set_source(from);
    error.set_destination(to);
    error.set_payload(&message);
    error.set_checksum(ipv4::checksum(&error.to_immutable()));
    Some(error.packet().to_vec())
}

fn over_ipv6(from: Ipv6Addr, to: Ipv6Addr, packet: &[u8]) -> Option<Vec<u8>> {
    let mut message = message(Icmpv6Types::DestinationUnreachable.0, ADDRESS_UNREACHABLE, packet);
    message.splice(2..4, util::ipv6_checksum(&message, 1, &[], &from, &to, Icmpv6).to_be_bytes());
    let mut error = MutableIpv6Packet::owned(vec![0; IPV6_HEADER + message.len()])?;
    error.set_version(6);
    error.set_payload_length(message.len() as u16);
    error.set_next_header(Icmpv6);
    error.set_hop_limit(HOP_LIMIT);
    error.set_source(from);
    error.set_destination(to);
    error.set_payload(&message);
    Some(error.packet().to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    const PING: [u8; 28] =
        [0x45, 0, 0, 28, 0, 0, 0, 0, 64, 1, 0, 0, 10, 0, 0, 2, 10, 0, 0, 9, 8, 0, 0, 0, 0, 0, 0, 0];

    fn error_about(packet: &[u8]) -> Option<Vec<u8>> {
        unreachable(
            Addresses {
                address: "10.0.0.1/16".parse().unwrap(),
                prefix6: "fd77::/64".parse().ok(),
            },
            packet,
        )
    }

    #[test]
    fn an_error_goes_to_the_sender_and_quotes_its_packet() {
        let error = error_about(&PING).unwrap();
        assert_eq!(error[12..22], [10, 0, 0, 1, 10, 0, 0, 2, 3, 1]);
        assert_eq!(error[28..], PING);
    }

    #[test]
    fn no_error_is_sent_about_an_error_a_later_fragment_or_a_multicast() {
        let ping6 = [&[0x60, 0, 0, 0, 0, 8, 58, 64][..], &[0xfd; 32], &[128; 8]].concat();
        let [error, error6] = [&PING[..], &ping6].map(|ping| error_about(ping).unwrap());
        let (mut fragment, mut multicast) = (PING, PING);
        (fragment[7], multicast[16]) = (1, 224);
        for packet in [&error[..], &error6, &fragment, &multicast, &PING[..10]] {
            assert_eq!(error_about(packet), None);
        }
    }
}
