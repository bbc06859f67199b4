//! Notices, which go to the whole mesh under every protocol, and what they can say.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::Extension;
use super::codec::{Field, Malformed, Reader, Result, fields, no_fields};
use crate::{BootId, Cost, Identity, NodeId};

/// The most prefixes that one node announces. That many fit half a frame.
pub const MAX_PREFIXES: usize = 32;

/// Something for every node to know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flooded {
    /// Who says so.
    pub origin: Identity,
    /// Its count of notices.
    pub counter: u16,
    /// From the last sender to the origin.
    pub distance: Cost,
    /// What it says.
    pub extensions: Vec<Extension>,
}

impl Field for Flooded {
    fn put(&self, out: &mut Vec<u8>) {
        self.origin.put(out);
        self.counter.put(out);
        self.distance.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        Ok(Self {
            origin: from.take()?,
            counter: from.take()?,
            distance: from.take()?,
            extensions: Vec::new(),
        })
    }
}

/// Asks every gateway for its prefixes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inquiry;

no_fields!(Inquiry);

/// Says that its origin has a new neighbour, which may lead to nodes that were sought in vain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NewNeighbor;

no_fields!(NewNeighbor);

/// Asks every node for a [`Receipt`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReceiptWanted;

no_fields!(ReceiptWanted);

/// Says that a node has had a notice. It goes back by unicast, the way that the notice came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Receipt {
    /// The notice's origin.
    pub origin: Identity,
    /// The notice's counter.
    pub counter: u16,
    /// The node.
    pub node: NodeId,
    /// The links that the receipt has crossed.
    pub hops: u8,
}

fields!(Receipt: origin, counter, node, hops);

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
