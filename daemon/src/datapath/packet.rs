//! The few fields of an IPv4 or IPv6 packet that the daemon reads.

use manet_proto::wire::Ends;
use manet_proto::{Addresses, Class, NodeId, RouteKey};
use pnet_packet::ip::IpNextHeaderProtocol;
use pnet_packet::ipv4::{Ipv4Flags, Ipv4Packet};
use pnet_packet::ipv6::Ipv6Packet;

/// Bytes of an IPv4 header without options, and of an IPv6 header.
pub(crate) const IPV4_HEADER: usize = 20;
pub(crate) const IPV6_HEADER: usize = 40;

#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub(crate) ends: Ends,
    pub(crate) dscp: u8,
    pub(crate) hops_left: u8,
    /// Bytes of the whole packet, by its own account.
    pub(crate) length: usize,
    /// More IPv4 fragments follow it.
    pub(crate) is_fragment: bool,
    /// What follows the header and where that starts, unless this is a later IPv4 fragment.
    pub(crate) payload: Option<(IpNextHeaderProtocol, usize)>,
}

impl Header {
    pub(crate) fn of(packet: &[u8]) -> Option<Self> {
        let ends = Ends::of(packet)?;
        Some(if ends.source.is_ipv4() {
            let header = Ipv4Packet::new(packet)?;
            let payload =
                (header.get_next_level_protocol(), usize::from(header.get_header_length()) * 4);
            Self {
                ends,
                dscp: header.get_dscp(),
                hops_left: header.get_ttl(),
                length: header.get_total_length().into(),
                is_fragment: header.get_flags() & Ipv4Flags::MoreFragments != 0,
                payload: (header.get_fragment_offset() == 0).then_some(payload),
            }
        } else {
            let header = Ipv6Packet::new(packet)?;
            Self {
                ends,
                dscp: header.get_traffic_class() >> 2,
                hops_left: header.get_hop_limit(),
                length: IPV6_HEADER + usize::from(header.get_payload_length()),
                is_fragment: false,
                payload: Some((header.get_next_header(), IPV6_HEADER)),
            }
        })
    }

    /// The packet's source and the route that it needs, if both its ends are in the mesh.
    pub(crate) fn within(self, mesh: Addresses) -> Option<(NodeId, RouteKey)> {
        let route = RouteKey {
            node: mesh.node_at(self.ends.destination)?,
            class: Class::of_dscp(self.dscp),
        };
        Some((mesh.node_at(self.ends.source)?, route))
    }
}
