//! What guides a search: its budget, and OWL's hints of distance.

use crate::wire::codec::{Field, Reader, Result, fields, wrappers};
use crate::{Cost, Label, NodeId};

/// The most that the rest of a request's way may cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget(pub Cost);
wrappers!(Budget);

/// How far its sender is from a destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DistanceHint {
    /// The destination.
    pub destination: NodeId,
    /// The label of the offer that it was learnt from. Its distance is not used.
    pub label: Label,
    /// The sender's hops to the destination.
    pub hops: u8,
}
fields!(DistanceHint: destination, label, hops);
