//! The few fields of an IPv4 or IPv6 packet that the daemon reads.

use etherparse::{EtherType, IpNumber, Ipv4HeaderSlice, Ipv6Header, Ipv6HeaderSlice};
use manet_proto::wire::Ends;
use manet_proto::{Addresses, Class, NodeId, RouteKey};

/// Bytes in the largest IP packet.
pub(crate) const MAX_PACKET: usize = 65_535;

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
    pub(crate) payload: Option<(IpNumber, usize)>,
}

impl Header {
    pub(crate) fn of(packet: &[u8]) -> Option<Self> {
        let ends = Ends::of(packet)?;
        Some(if ends.source.is_ipv4() {
            let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
            let is_first = header.fragments_offset().value() == 0;
            Self {
                ends,
                dscp: header.dcp().value(),
                hops_left: header.ttl(),
                length: header.total_len().into(),
                is_fragment: header.more_fragments(),
                payload: is_first.then(|| (header.protocol(), header.slice().len())),
            }
        } else {
            let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
            Self {
                ends,
                dscp: header.dscp().value(),
                hops_left: header.hop_limit(),
                length: Ipv6Header::LEN + usize::from(header.payload_length()),
                is_fragment: false,
                payload: Some((header.next_header(), Ipv6Header::LEN)),
            }
        })
    }

    /// The packet's source and the route that it needs, if both its ends are in the mesh.
    pub(crate) fn within(self, mesh: Addresses) -> Option<(NodeId, RouteKey)> {
        let (node, class) = (mesh.node_at(self.ends.destination)?, Class::of_dscp(self.dscp));
        Some((mesh.node_at(self.ends.source)?, RouteKey { node, class }))
    }
}

pub(super) fn field<const SIZE: usize>(bytes: &[u8], place: usize) -> Option<[u8; SIZE]> {
    bytes.get(place..)?.first_chunk().copied()
}

pub(super) fn set_field<const SIZE: usize>(
    bytes: &mut [u8],
    place: usize,
    value: [u8; SIZE],
) -> Option<()> {
    *bytes.get_mut(place..)?.first_chunk_mut()? = value;
    Some(())
}

pub(crate) fn ethertype_of(packet: &[u8]) -> u16 {
    let is_ipv6 = Ends::of(packet).is_some_and(|ends| ends.source.is_ipv6());
    if is_ipv6 { EtherType::IPV6.0 } else { EtherType::IPV4.0 }
}
