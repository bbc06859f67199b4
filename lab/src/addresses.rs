//! The addresses and names of the lab's nodes.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

/// The prefix of every lab mesh.
const PREFIX: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(10, 77, 0, 0), 16);

/// Node 0 is 10.77.0.1, and so on.
pub fn address(node: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(PREFIX.addr().to_bits() + node as u32 + 1)
}

/// The inverse of [`address`].
pub fn node_at(address: impl Into<Ipv4Addr>) -> usize {
    address.into().to_bits().wrapping_sub(PREFIX.addr().to_bits() + 1) as usize
}

/// Node 0 is called n1, after its address.
pub(crate) fn name_of(node: usize) -> String {
    format!("n{}", node + 1)
}

pub(crate) fn address_in_prefix(node: usize) -> Ipv4Net {
    Ipv4Net::new_assert(address(node), PREFIX.prefix_len())
}
