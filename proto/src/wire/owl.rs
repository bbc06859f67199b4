//! OWL's walks, and what its nodes tell each other of destinations.

use super::codec::{Field, Reader, Result, fields};
use super::{Path, Request};
use crate::{Label, NodeId};

/// A request that goes from one node to one other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Walk {
    /// The request. Its radius is the TTL: the most links that its path may have.
    pub request: Request,
    /// It follows what nodes have learnt of the destination.
    pub informed: bool,
    /// At a dead end it goes back only as far as the last node with another way on.
    pub backtracks: bool,
    /// It is on its way back from a dead end.
    pub returning: bool,
    /// How many more times it may be sent.
    pub fuel: u16,
    /// The latest of the nodes that it has been to or next to.
    pub covered: Vec<NodeId>,
}

impl Walk {
    /// The most nodes in `covered`. With a path as long as an IP packet lives, that fills a frame.
    pub const MAX_COVERED: usize = 160;
}

impl Field for Walk {
    fn put(&self, out: &mut Vec<u8>) {
        self.request.put(out);
        [self.informed, self.backtracks, self.returning].put(out);
        self.fuel.put(out);
        self.covered.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (request, [informed, backtracks, returning]) = (from.take()?, from.take()?);
        Ok(Self {
            request,
            informed,
            backtracks,
            returning,
            fuel: from.take()?,
            covered: from.take()?,
        })
    }
}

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

/// The reply to a second walk. It teaches the nodes on its way, and sets no route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Echo {
    /// The node that the walk has found.
    pub destination: NodeId,
    /// The sender's hops to it.
    pub hops: u8,
    /// The nodes that it must visit after its receiver, the next one last.
    pub ahead: Vec<NodeId>,
}

impl Field for Echo {
    fn put(&self, out: &mut Vec<u8>) {
        self.destination.put(out);
        self.hops.put(out);
        self.ahead.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let echo = Self { destination: from.take()?, hops: from.take()?, ahead: from.take()? };
        Path::check(echo.ahead.iter().copied().chain([echo.destination]))?;
        Ok(echo)
    }
}
