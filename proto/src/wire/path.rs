//! The nodes that a message has passed.

use super::codec::{Field, Malformed, Reader, Result, fields};
use crate::{NodeId, Stamp};

/// A node that a message passed, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    /// The node.
    pub node: NodeId,
    /// Its clock at the time. The clock starts at its boot ID.
    pub stamp: Stamp,
}
fields!(Hop: node, stamp);

/// At least one node, at most [`Path::MAX_LEN`], and none twice.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    first: Hop,
    rest: Vec<Hop>,
}
fields!(Path: first, rest; check |path| Self::check(path.iter().map(|hop| hop.node)));

impl Path {
    /// Half as many again as the 64 hops that an IP packet lives for, since a search takes a
    /// longer way than its route will. It leaves a third of a frame for extensions.
    pub const MAX_LEN: usize = 96;

    /// The path of a message that has not left `first`.
    pub fn new(first: Hop) -> Self {
        Self { first, rest: Vec::new() }
    }

    /// Where the message began.
    pub fn first(&self) -> Hop {
        self.first
    }

    /// Who sent it last.
    pub fn last(&self) -> Hop {
        self.rest.last().copied().unwrap_or(self.first)
    }

    /// The node before the last, unless the path is only one.
    pub fn previous(&self) -> Option<NodeId> {
        self.iter().nth_back(1).map(|hop| hop.node)
    }

    /// The links that it has crossed.
    pub fn hops(&self) -> usize {
        self.rest.len()
    }

    /// Every node, from the first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Hop> {
        std::iter::once(self.first).chain(self.rest.iter().copied())
    }

    /// Whether the path names `node`.
    pub fn contains(&self, node: NodeId) -> bool {
        self.iter().any(|hop| hop.node == node)
    }

    /// The path on to `hop`. If it has been there before, the loop is left out. `None` if it is
    /// full.
    pub fn to(mut self, hop: Hop) -> Option<Self> {
        if hop.node == self.first.node {
            return Some(Self::new(self.first));
        }
        if let Some(earlier) = self.rest.iter().position(|other| other.node == hop.node) {
            self.rest.truncate(earlier);
        }
        self.rest.push(hop);
        (self.rest.len() < Self::MAX_LEN).then_some(self)
    }

    pub(super) fn check(nodes: impl Iterator<Item = NodeId>) -> Result<()> {
        let mut nodes: Vec<NodeId> = nodes.collect();
        nodes.sort_unstable();
        let distinct = nodes.is_sorted_by(|a, b| a < b);
        if distinct && nodes.len() <= Self::MAX_LEN { Ok(()) } else { Err(Malformed::Path) }
    }
}
