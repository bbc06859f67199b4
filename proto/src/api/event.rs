//! The story that a node tells its operator, one line for each event.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use crate::api::control::Role;
use crate::wire::{Ends, Malformed, TUNNEL_PORT};
use crate::{LinkAddress, NodeId, Protocol};

/// Something an operator may want to know.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the `Display` text below says what each field is")]
pub enum Event {
    NeighborUp(NodeId),
    NeighborLost(NodeId, LossCause),
    LinkPoor(NodeId),
    LinkFading(NodeId),
    LinkGood(NodeId),
    Incompatible(NodeId, Mismatch),
    Malformed(LinkAddress, Malformed),
    RoleChanged { role: Role, leader: Option<NodeId> },
    LevelChanged(u8),
    RouteFound { destination: NodeId, via: NodeId, hops: u8, took: Duration },
    RouteRepaired { destination: NodeId, via: NodeId, hops: u8, took: Duration },
    RepairFailed(NodeId),
    Unreachable(NodeId),
    NoPosition(String),
    PositionFound,
    Announcing(IpNet),
    Withdrawn(IpNet, Outage),
    ExitFound(NodeId, IpNet),
    ExitLost(NodeId, IpNet),
    ExitSilent(NodeId),
    NoExit(IpAddr),
    Uncovered(Ends),
    AddressClash,
    DuplicateAddress(NodeId),
}

impl Event {
    /// Its kind, as programs know it, and the other node that it is about.
    pub fn subject(&self) -> (&'static str, Option<NodeId>) {
        match *self {
            Self::NeighborUp(node) => ("neighbor-up", Some(node)),
            Self::NeighborLost(node, _) => ("neighbor-lost", Some(node)),
            Self::LinkPoor(node) => ("link-poor", Some(node)),
            Self::LinkFading(node) => ("link-fading", Some(node)),
            Self::LinkGood(node) => ("link-good", Some(node)),
            Self::Incompatible(node, _) => ("stranger", Some(node)),
            Self::Malformed(..) => ("malformed", None),
            Self::RoleChanged { .. } | Self::LevelChanged(_) => ("role", None),
            Self::RouteFound { destination, .. } => ("route-found", Some(destination)),
            Self::RouteRepaired { destination, .. } => ("route-repaired", Some(destination)),
            Self::RepairFailed(node) => ("repair-failed", Some(node)),
            Self::Unreachable(node) => ("unreachable", Some(node)),
            Self::NoPosition(_) | Self::PositionFound => ("position", None),
            Self::Announcing(_) => ("announcing", None),
            Self::Withdrawn(..) => ("withdrawn", None),
            Self::ExitFound(node, _) => ("gateway-found", Some(node)),
            Self::ExitLost(node, _) => ("gateway-lost", Some(node)),
            Self::ExitSilent(node) => ("gateway-silent", Some(node)),
            Self::NoExit(_) => ("no-gateway", None),
            Self::Uncovered(_) => ("uncovered", None),
            Self::AddressClash => ("address-clash", None),
            Self::DuplicateAddress(node) => ("address-clash", Some(node)),
        }
    }

    /// Whether an operator should do something about it.
    pub fn is_warning(&self) -> bool {
        matches!(
            self,
            Self::Incompatible(..)
                | Self::Malformed(..)
                | Self::Withdrawn(..)
                | Self::ExitSilent(_)
                | Self::Uncovered(_)
                | Self::AddressClash
                | Self::DuplicateAddress(_)
        )
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NeighborUp(node) => write!(f, "neighbor {node} is up"),
            Self::NeighborLost(node, cause) => write!(f, "neighbor {node} is lost: {cause}"),
            Self::LinkPoor(node) => write!(f, "the link to {node} is poor"),
            Self::LinkFading(node) => write!(f, "the link to {node} is fading"),
            Self::LinkGood(node) => write!(f, "the link to {node} is good again"),
            Self::Incompatible(node, mismatch) => {
                write!(f, "not routing through {node}: {mismatch}")
            }
            Self::Malformed(from, why) => write!(f, "dropped a frame from {from}: {why}"),
            Self::RoleChanged { role: Role::Leader, .. } => write!(f, "now a cluster leader"),
            Self::RoleChanged { role, leader: Some(leader) } => {
                write!(f, "now a {role} in the cluster of {leader}")
            }
            Self::RoleChanged { leader: None, .. } => write!(f, "now in no cluster"),
            Self::LevelChanged(level) => write!(f, "now a leader at level {level}"),
            Self::RouteFound { destination, via, hops, took }
            | Self::RouteRepaired { destination, via, hops, took } => {
                let how =
                    if matches!(self, Self::RouteFound { .. }) { "found" } else { "repaired" };
                let (took, s) = (took.as_millis(), if *hops == 1 { "" } else { "s" });
                write!(f, "route to {destination} {how} in {took} ms: {hops} hop{s} via {via}")
            }
            Self::NoPosition(why) => write!(f, "routing without a position: {why}"),
            Self::Announcing(prefix) => write!(f, "announcing {prefix}"),
            Self::Withdrawn(prefix, why) => write!(f, "not announcing {prefix}: {why}"),
            Self::ExitFound(node, prefix) => write!(f, "exit node {node} leads to {prefix}"),
            Self::ExitLost(node, prefix) => {
                write!(f, "exit node {node} no longer leads to {prefix}")
            }
            Self::ExitSilent(node) => {
                write!(f, "exit node {node} does not answer on UDP port {TUNNEL_PORT}")
            }
            Self::NoExit(address) => {
                write!(f, "{address} is unreachable: no exit node leads to it")
            }
            Self::Uncovered(Ends { source, destination }) => write!(
                f,
                "dropped a packet from {source} to {destination}: `announce` and `reach` do not cover both"
            ),
            Self::AddressClash => {
                write!(f, "another node has this node's address: give one of them another")
            }
            Self::DuplicateAddress(node) => write!(f, "two nodes have the address {node}"),
            Self::PositionFound => write!(f, "the position is known"),
            Self::RepairFailed(node) => write!(f, "route to {node} could not be repaired here"),
            Self::Unreachable(node) => write!(f, "{node} is unreachable: no search was answered"),
        }
    }
}

/// Something that is wrong between this node and another, for as long as it lasts.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each kind says what its fields are")]
pub enum Fault {
    /// This node is in range, but cannot be a neighbour.
    Incompatible(NodeId, Mismatch),
    /// `node` is heard on `interface`, but does not answer.
    OneWay { node: NodeId, interface: String },
    /// The MTU of `node`, which is on `interface`, differs from this node's.
    Mtu { node: NodeId, interface: String, theirs: u16, own: u16 },
    /// Two nodes have had this address within the last ten minutes.
    DuplicateAddress(NodeId),
}

/// Why a link is no longer usable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each has its text")]
pub enum LossCause {
    #[error("it does not answer")]
    Silent,
    #[error("its radio acknowledges nothing")]
    Unacknowledged,
    #[error("it is no longer heard")]
    Unheard,
    #[error("it said goodbye")]
    Goodbye,
    #[error("it restarted")]
    Restarted,
    #[error("the interface is down")]
    InterfaceDown,
    #[error("this node stood still")]
    Stall,
}

/// Why a node does not announce a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each has its text")]
pub enum Outage {
    #[error("this host has no route to it")]
    NoRoute,
    #[error("no address that is checked answers")]
    NoAnswer,
}

/// Why a node in range cannot be a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each has its text")]
pub enum Mismatch {
    #[error("it speaks wire version {0}")]
    WireVersion(u8),
    #[error("it runs {}", protocol_name(*.0))]
    Protocol(u8),
    #[error("its address is outside the mesh's prefix")]
    Prefix,
    #[error("it has this node's address")]
    SameAddress,
    #[error("another node in range has the same address")]
    Duplicate,
    #[error("it has no key")]
    NoKey,
    #[error("it has another key")]
    WrongKey,
    #[error("it has a key, and this node has none")]
    KeyNeeded,
}

fn protocol_name(number: u8) -> String {
    match Protocol::ALL.into_iter().find(|protocol| protocol.number() == number) {
        Some(protocol) => protocol.to_string(),
        None => format!("protocol number {number}"),
    }
}
