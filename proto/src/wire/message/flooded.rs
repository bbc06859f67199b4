//! Messages that are flooded through the whole mesh under every protocol, and their receipts.

use crate::wire::codec::{Field, Reader, Result, fields};
use crate::wire::{Extension, Extensions, ReceiptWanted};
use crate::{Cost, Identity, NodeId, Text};

/// Something for every node to know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flooded {
    /// Who says so.
    pub origin: Identity,
    /// Its count of flooded messages.
    pub counter: u16,
    /// From the last sender to the origin.
    pub distance: Cost,
    /// What it says.
    pub extensions: Vec<Extension>,
}
fields!(Flooded: origin, counter, distance; default extensions);

impl Flooded {
    /// Whether it counts only from a neighbour, and not from a node that is merely heard.
    pub(crate) fn needs_usable_link(&self) -> bool {
        self.extensions.one::<ReceiptWanted>().is_some() || self.extensions.one::<Text>().is_some()
    }

    /// Whether its distance matters, as in the choice of an exit node. The first copy need not have come
    /// the shortest way, so a node then passes on shorter ones too.
    pub(crate) fn measures_distance(&self) -> bool {
        self.extensions.iter().any(|extension| matches!(extension, Extension::Prefixes(_)))
    }
}

/// Says that a node has had a flooded message. It goes back by unicast, the way that the message came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Receipt {
    /// The message's origin.
    pub origin: Identity,
    /// The message's counter.
    pub counter: u16,
    /// The node.
    pub node: NodeId,
    /// The links that the receipt has crossed.
    pub hops: u8,
}
fields!(Receipt: origin, counter, node, hops);
