//! What a flooded message can say.

use crate::wire::codec::{Field, Reader, Result, fields, wrappers};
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

/// Of exit nodes with the same prefix, those with the highest are used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ExitPriority(pub u8);
wrappers!(ExitPriority);

impl Default for ExitPriority {
    fn default() -> Self {
        Self(100)
    }
}
