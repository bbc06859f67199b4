//! The addresses of a mesh. A node's IPv6 address ends with its IPv4 address, so one route serves both.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::NodeId;

/// Where a mesh's nodes are in each family, and which of them this one is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Addresses {
    /// This node's address, and the mesh's prefix.
    pub address: Ipv4Net,
    /// What comes before a node's ID in its IPv6 address, unless IPv6 is off.
    pub prefix6: Option<Ipv6Net>,
}

/// Whether two prefixes have an address in common.
pub fn overlap(a: IpNet, b: IpNet) -> bool {
    a.contains(&b) || b.contains(&a)
}

impl Addresses {
    /// The longest `prefix6`, which leaves just the bits for a node's ID.
    pub const MAX_PREFIX6: u8 = 96;

    /// This node.
    pub fn node(self) -> NodeId {
        self.address.addr().into()
    }

    /// The IPv6 address of `node`.
    pub fn ipv6_of(self, node: NodeId) -> Option<Ipv6Addr> {
        Some(Ipv6Addr::from_bits(self.prefix6?.network().to_bits() | u128::from(node.0)))
    }

    /// The address of `node` in each family that is on, IPv4 first.
    pub fn of(self, node: NodeId) -> impl Iterator<Item = IpAddr> {
        std::iter::once(Ipv4Addr::from(node).into()).chain(self.ipv6_of(node).map(IpAddr::from))
    }

    /// The same for this node, each with the prefix that holds all nodes.
    pub fn own(self) -> impl Iterator<Item = IpNet> {
        let length = Self::MAX_PREFIX6 + self.address.prefix_len();
        let ipv6 = self.ipv6_of(self.node()).map(|own| Ipv6Net::new_assert(own, length));
        std::iter::once(self.address.into()).chain(ipv6.map(IpNet::from))
    }

    /// The prefix that holds all nodes, in each family that is on.
    pub fn prefixes(self) -> impl Iterator<Item = IpNet> {
        self.own().map(|own| own.trunc())
    }

    /// This node's address in the family of `other`.
    pub fn own_like(self, other: IpAddr) -> Option<IpAddr> {
        self.of(self.node()).find(|own| own.is_ipv4() == other.is_ipv4())
    }

    /// The node that has `address`, if that is in the mesh.
    pub fn node_at(self, address: IpAddr) -> Option<NodeId> {
        self.own().any(|mesh| mesh.contains(&address)).then_some(match address {
            IpAddr::V4(address) => address.into(),
            IpAddr::V6(address) => NodeId(address.to_bits() as u32),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_addresses_of_a_node_name_it_and_no_others_do() {
        let addresses = Addresses {
            address: "10.77.0.5/16".parse().unwrap(),
            prefix6: "fd77::/64".parse().ok(),
        };
        let node_at = |text: &str| addresses.node_at(text.parse().unwrap());
        assert_eq!(["10.77.0.5", "fd77::10.77.0.5"].map(node_at), [Some(addresses.node()); 2]);
        assert_eq!(["10.78.0.5", "fd77::10.78.0.5", "fd77::1:10.77.0.5"].map(node_at), [None; 3]);
    }
}
