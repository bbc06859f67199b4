//! The extensions that build clusters and carry requests between their leaders.

use crate::wire::codec::{Field, Reader, Result, fields, in_range};
use crate::{Energy, NodeId};

/// A node's place among the clusters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    /// Its leader. A leader names itself.
    pub leader: Option<NodeId>,
    /// The energy that it stands for election with.
    pub energy: Energy,
    /// The leaders that it can relay to. A leader lists none.
    pub reach: Vec<LeaderInReach>,
}
fields!(Claim: leader, energy, reach);

/// A leader that a gateway can relay to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LeaderInReach {
    /// The leader.
    pub leader: NodeId,
    /// 1 if it is in the gateway's range, and 2 if a second gateway is needed.
    pub hops: u8,
    /// Whether the way crosses a poor link.
    pub poor: bool,
}
fields!(LeaderInReach: leader, hops [poor];
    check |way| in_range((1..=2).contains(&way.hops), "the distance of a leader"));

/// How a request goes on from the node that broadcast it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Relaying {
    /// The gateways that must pass it on.
    pub assignments: Vec<Assignment>,
    /// Leaders that are being sent it already, so that the next leader need not.
    pub covered: Vec<NodeId>,
}
fields!(Relaying: assignments, covered);

/// One gateway's task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assignment {
    /// The gateway.
    pub gateway: NodeId,
    /// The leader that it must bring the request to.
    pub leader: NodeId,
}
fields!(Assignment: gateway, leader);
