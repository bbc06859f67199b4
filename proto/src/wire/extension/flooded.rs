//! What a flooded message can say.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::wire::codec::{Field, Malformed, Reader, Result, fields};
use crate::{BootId, NodeId};

/// The most prefixes that one node announces. That many fit half a frame.
pub const MAX_PREFIXES: usize = 32;

/// Asks every exit node for its prefixes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inquiry;
fields!(Inquiry:);

/// Says that its origin has a new neighbour, which may lead to nodes that were sought in vain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NewNeighbor;
fields!(NewNeighbor:);

/// Asks every node for a [`Receipt`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReceiptWanted;
fields!(ReceiptWanted:);

/// Two runs with one address, which were alive at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clash {
    /// The address.
    pub node: NodeId,
    /// The boot ID of one.
    pub first: BootId,
    /// That of the other.
    pub second: BootId,
}
fields!(Clash: node, first, second);

impl Field for IpNet {
    fn put(&self, out: &mut Vec<u8>) {
        [self.addr().is_ipv6()].put(out);
        self.prefix_len().put(out);
        match self.addr() {
            IpAddr::V4(address) => address.to_bits().put(out),
            IpAddr::V6(address) => address.to_bits().put(out),
        }
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let ([is_ipv6], length) = (from.take()?, from.take()?);
        let address = if is_ipv6 {
            Ipv6Addr::from_bits(from.take()?).into()
        } else {
            Ipv4Addr::from_bits(from.take()?).into()
        };
        let prefix =
            Self::new(address, length).or(Err(Malformed::Range("the length of a prefix")))?;
        Ok(prefix.trunc())
    }
}
