//! The ICMP and ICMPv6 errors that tell a program its destination cannot be reached.

use std::net::IpAddr;

use etherparse::icmpv4::{self, DestUnreachableHeader};
use etherparse::icmpv6::{self, DestUnreachableCode};
use etherparse::{Icmpv4Type, Icmpv6Type, IpNumber, PacketBuilder};
use manet_proto::Addresses;

use super::packet::Header;

/// Bytes of a packet that an error quotes: enough for its headers, and the ports after them.
const QUOTED: usize = 128;

const HOP_LIMIT: u8 = 64;

const ICMP_ERRORS: [u8; 5] = [
    icmpv4::TYPE_DEST_UNREACH,
    icmpv4::TYPE_SOURCE_QUENCH,
    icmpv4::TYPE_REDIRECT,
    icmpv4::TYPE_TIME_EXCEEDED,
    icmpv4::TYPE_PARAMETER_PROBLEM,
];

/// This node's error about `packet`, unless RFC 1122 or RFC 4443 forbids one.
pub(crate) fn unreachable(mesh: Addresses, packet: &[u8]) -> Option<Vec<u8>> {
    let header = Header::of(packet).filter(|header| header.ends.are_routable())?;
    let (protocol, start) = header.payload?;
    let is_error = packet.get(start).is_some_and(|&kind| {
        (protocol == IpNumber::ICMP && ICMP_ERRORS.contains(&kind))
            || (protocol == IpNumber::IPV6_ICMP && kind < icmpv6::TYPE_ECHO_REQUEST)
    });
    let (quote, mut error) = (packet.get(..QUOTED).unwrap_or(packet), Vec::new());
    let written =
        match (mesh.own_like(header.ends.source).filter(|_| !is_error)?, header.ends.source) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
                    .icmpv4(Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::Host))
                    .write_to_vec(&mut error, quote)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), HOP_LIMIT)
                    .icmpv6(Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Address))
                    .write_to_vec(&mut error, quote)
            }
            _ => return None,
        };
    written.ok().map(|()| error)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PING: [u8; 28] =
        [0x45, 0, 0, 28, 0, 0, 0, 0, 64, 1, 0, 0, 10, 0, 0, 2, 10, 0, 0, 9, 8, 0, 0, 0, 0, 0, 0, 0];

    fn error_about(packet: &[u8]) -> Option<Vec<u8>> {
        let address = "10.0.0.1/16".parse().unwrap();
        unreachable(Addresses { address, prefix6: "fd77::/64".parse().ok() }, packet)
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
