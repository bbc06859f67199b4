//! What link-cluster routing adds: two-hop clusters, their gateways, and a request's way between them.

use crate::NodeId;
use crate::wire::Assignment;
use crate::wire::codec::{Field, Reader, Result, fields, in_range};

/// A member's place in its cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TreePosition {
    /// Its neighbour on the shortest way to its head, which may be the head itself.
    pub parent: NodeId,
    /// The members whose parent it is.
    pub children: Vec<NodeId>,
}
fields!(TreePosition: parent, children);

/// A gateway: the sender, or a neighbour in its cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gateway {
    /// The gateway.
    pub node: NodeId,
    /// The other clusters that it has a link to.
    pub borders: Vec<Border>,
}
fields!(Gateway: node, borders);

/// A gateway's best link into another cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Border {
    /// That cluster's head.
    pub head: NodeId,
    /// Links from the gateway to that head: 1 to 3.
    pub hops: u8,
    /// Whether the link is poor.
    pub poor: bool,
}
fields!(Border: head, hops [poor];
    check |border| in_range((1..=3).contains(&border.hops), "the distance of a head"));

/// How a request goes from cluster to cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ClusterTransit {
    /// It follows the tables of where nodes were.
    pub guided: bool,
    /// The gateways that it is on its way to. With none, it is on its way to the receiver's head.
    pub assignments: Vec<Assignment>,
    /// The heads that have it, or are being sent it.
    pub covered: Vec<NodeId>,
}
fields!(ClusterTransit: [guided] assignments, covered);
