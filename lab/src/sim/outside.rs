//! Test packets with an end outside the mesh, on a LAN or the internet, and how a simulated kernel
//! routes them. Between two nodes they cross the mesh in a tunnel.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net};
use manet_proto::wire::Tunneled;
use manet_proto::{Class, Outage};

use super::datagram::Datagram;
use crate::packets::TTL;

/// The first byte of an IPv4 header with no options.
const IPV4: u8 = 0x45;

// The simulator's other packets begin with their TTL, so this byte tells the two kinds apart.
const _: () = assert!(TTL < IPV4);

/// What an uplink leads to.
pub(crate) const INTERNET: IpNet = IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::UNSPECIFIED, 0));

/// A packet whose source or destination is not a node.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct OutsidePacket {
    pub(super) source: Ipv4Addr,
    pub(super) destination: Ipv4Addr,
    /// All the rest. Its own ends mean nothing, and each tunnel counts as one hop.
    pub(super) inner: Datagram,
}

/// What a node's kernel does with an [`OutsidePacket`].
#[derive(Debug, PartialEq)]
pub(super) enum NextStep {
    /// The packet is for this node, or leaves by one of its uplinks.
    Deliver,
    /// The packet goes to the daemon, which looks for a tunnel.
    Tunnel,
    /// There is no route, or the route leads to an uplink that carries nothing.
    Drop,
}

impl OutsidePacket {
    pub(super) fn like(datagram: Datagram, source: Ipv4Addr, destination: Ipv4Addr) -> Self {
        Self { source, destination, inner: Datagram { from: 0, to: 0, ..datagram } }
    }

    /// An IPv4 header in which only the TTL and the addresses are set, and then the rest, to its true length.
    pub(super) fn encode(&self) -> Vec<u8> {
        let start = [IPV4, 0, 0, 0, 0, 0, 0, 0, self.inner.ttl, 0, 0, 0];
        let (source, destination) = (self.source.octets(), self.destination.octets());
        let mut bytes =
            [&start[..], &source, &destination, &self.inner.packet(false).bytes].concat();
        bytes.resize(bytes.len().max(self.inner.size.into()), 0);
        bytes
    }

    /// The inverse of [`encode`](Self::encode). Any other packet of the simulator gives `None`.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (header, rest) = bytes.split_first_chunk::<20>()?;
        let &[IPV4, .., ttl, _, _, _, a, b, c, d, e, f, g, h] = header else { return None };
        let inner = Datagram { ttl, ..Datagram::decode(0, 0, rest) };
        Some(Self { source: [a, b, c, d].into(), destination: [e, f, g, h].into(), inner })
    }

    /// The class of the packet in a datagram of the tunnel, which takes that over.
    pub(super) fn class_in(datagram: &[u8]) -> Class {
        let packet = Tunneled::decode(datagram).and_then(|tunneled| Self::decode(tunneled.packet));
        packet.map_or(Class::BEST_EFFORT, |packet| packet.inner.class)
    }
}

/// Routes a packet for `destination`, which is outside the mesh. As in Linux the longest prefix wins,
/// and the node's own uplinks win over prefixes of equal length in its `reach`.
pub(super) fn route(
    destination: IpAddr,
    uplinks: &[(IpNet, Option<Outage>)],
    reach: &[IpNet],
) -> NextStep {
    let tunnels = reach.iter().map(|&prefix| (prefix, NextStep::Tunnel));
    let own = uplinks.iter().filter_map(|&(prefix, outage)| match outage {
        None => Some((prefix, NextStep::Deliver)),
        Some(Outage::NoAnswer | Outage::Loop) => Some((prefix, NextStep::Drop)),
        Some(Outage::NoRoute | Outage::NotShared) => None,
    });
    let matches = tunnels.chain(own).filter(|(prefix, _)| prefix.contains(&destination));
    matches.max_by_key(|(prefix, _)| prefix.prefix_len()).map_or(NextStep::Drop, |(_, step)| step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_uplink_with_a_route_wins_unless_a_longer_prefix_is_reached() {
        let [all, lan] = ["0.0.0.0/0", "192.168.4.0/24"].map(|text| text.parse().unwrap());
        let step = |to: [u8; 4], outage| route(to.into(), &[(all, outage)], &[all, lan]);
        assert_eq!(step([192, 0, 2, 1], None), NextStep::Deliver);
        assert_eq!(step([192, 168, 4, 2], None), NextStep::Tunnel);
        assert_eq!(step([192, 0, 2, 1], Some(Outage::NoRoute)), NextStep::Tunnel);
        assert_eq!(step([192, 0, 2, 1], Some(Outage::NoAnswer)), NextStep::Drop);
    }
}
