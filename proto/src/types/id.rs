//! The names of things: nodes, their interfaces and neighbours, and routes.

use std::fmt;
use std::net::Ipv4Addr;

use derive_more::Display;
use serde::{Deserialize, Serialize};

use crate::Class;

/// A node's ID, which is its IPv4 mesh address.
#[derive(
    Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, Display,
)]
#[display("{}", Ipv4Addr::from_bits(*_0))]
#[serde(from = "Ipv4Addr", into = "Ipv4Addr")]
pub struct NodeId(pub(crate) u32);

impl From<Ipv4Addr> for NodeId {
    fn from(address: Ipv4Addr) -> Self {
        Self(address.to_bits())
    }
}

impl From<NodeId> for Ipv4Addr {
    fn from(node: NodeId) -> Self {
        Self::from_bits(node.0)
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A random number drawn at each start. It reveals restarts, and two nodes with one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BootId(pub u32);

/// One run of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Identity {
    /// The node.
    pub node: NodeId,
    /// Its boot ID in that run.
    pub boot: BootId,
}

/// An interface, as it is listed in [`Settings::interfaces`](crate::Settings::interfaces).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct InterfaceId(pub usize);

/// A MAC address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkAddress(pub [u8; 6]);

impl LinkAddress {
    /// Every station in range.
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// Reads an address as it is displayed.
    pub fn parse(text: &str) -> Option<Self> {
        let bytes = text.split(':').map(|byte| u8::from_str_radix(byte, 16).ok());
        bytes.collect::<Option<Vec<u8>>>()?.try_into().ok().map(Self)
    }
}

impl fmt::Display for LinkAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, g] = self.0;
        write!(f, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{g:02x}")
    }
}

/// A node in range, and the way to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Neighbor {
    /// The node.
    pub node: NodeId,
    /// Our interface that hears it.
    pub interface: InterfaceId,
    /// Its address on that interface's medium.
    pub address: LinkAddress,
}

/// What a route leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteKey {
    /// The destination.
    pub node: NodeId,
    /// The traffic that takes the route.
    pub class: Class,
}

impl fmt::Display for RouteKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.class {
            Class::BEST_EFFORT => self.node.fmt(f),
            class => write!(f, "{} ({class})", self.node),
        }
    }
}

impl From<NodeId> for RouteKey {
    fn from(node: NodeId) -> Self {
        Self { node, class: Class::BEST_EFFORT }
    }
}
