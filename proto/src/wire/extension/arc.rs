//! What ARC and ARCH add: the leaders' state, route activations, the hierarchy and its lookups.

use crate::NodeId;
use crate::wire::Hop;
use crate::wire::codec::{Field, Reader, Result, fields, in_range, wrappers};

/// The rank of a leader. A cluster's own leader has level 1, and a node that leads nothing has 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(pub(crate) u8);

impl Level {
    /// A node that leads nothing.
    pub const NONE: Self = Self(0);
    /// The leader of a cluster.
    pub const CLUSTER: Self = Self(1);
    /// The highest. Its group is wider than an IP packet travels.
    pub const MAX: Self = Self(8);

    /// The next level up, if there is one.
    pub fn above(self) -> Option<Self> {
        (self < Self::MAX).then_some(Self(self.0 + 1))
    }

    /// The next level down that a leader can have.
    pub fn below(self) -> Option<Self> {
        (self > Self::CLUSTER).then(|| Self(self.0 - 1))
    }
}

impl Field for Level {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let level = Self(from.take()?);
        in_range((Self::CLUSTER..=Self::MAX).contains(&level), "a leader's level").map(|()| level)
    }
}

/// What two leaders in range of each other need to settle which of them yields.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LeaderState {
    /// The sender's level.
    pub level: Level,
    /// How many members it has.
    pub members: u16,
    /// The leader that it asks to take its cluster over, and when it first asked.
    pub heir: Option<Hop>,
    /// The leaders whose clusters it agrees to take over, each with the stamp that it asked with.
    pub inherits: Vec<Hop>,
}
fields!(LeaderState: level, members, heir, inherits);

/// The breaks that a route activation has gone round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Breaks(pub u8);
wrappers!(Breaks);

/// The source of a route activation still has its next hop, and wants another to be ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BackupWanted;
fields!(BackupWanted:);

/// How far a node is from a leader. The lesser is the nearer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Distance {
    /// Cluster hops from that leader to the last one on the way.
    pub cluster_hops: u8,
    /// Gateways since then, the node itself included: 0 for a leader, and otherwise 1 or 2.
    pub gateways: u8,
}

/// A leader in a node's hierarchy list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Landmark {
    /// The leader.
    pub leader: NodeId,
    /// Its level.
    pub level: Level,
    /// How far the node is from it.
    pub distance: Distance,
    /// Whether it has no parent.
    pub parentless: bool,
}

impl Field for Landmark {
    fn put(&self, out: &mut Vec<u8>) {
        self.leader.put(out);
        self.level.put(out);
        self.distance.cluster_hops.put(out);
        [self.parentless, self.distance.gateways > 0, self.distance.gateways > 1].put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (leader, level, cluster_hops) = (from.take()?, from.take()?, from.take()?);
        let [parentless, first, second] = from.take()?;
        let distance = Distance { cluster_hops, gateways: u8::from(first) + u8::from(second) };
        Ok(Self { leader, level, distance, parentless })
    }
}

/// The last 16 bits of an address, which tell apart all nodes of a /16.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ShortId(pub(crate) u16);
wrappers!(ShortId);

impl From<NodeId> for ShortId {
    fn from(node: NodeId) -> Self {
        Self(node.0 as u16)
    }
}

/// The nodes of a group that its leader reaches through the sender.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemberList {
    /// The level of that leader.
    pub level: Level,
    /// The sender's neighbour on the way to it.
    pub upstream: NodeId,
    /// The nodes, unless they are too many to list.
    pub nodes: Option<Vec<ShortId>>,
}
fields!(MemberList: level, upstream, nodes);

/// Where in the hierarchy a request is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lookup {
    /// The level of the group that it is in.
    pub level: Level,
    /// Whether it is on its way to that group's leader, rather than from it.
    pub climbing: bool,
}
fields!(Lookup: level [climbing]);
