//! The story that a node tells its operator, one line for each event.

use std::net::IpAddr;
use std::time::Duration;

use derive_more::Display;
use ipnet::IpNet;

use crate::api::control::Role;
use crate::wire::{Ends, Malformed, TUNNEL_PORT};
use crate::{LinkAddress, NodeId, Protocol};

/// Something an operator may want to know.
#[derive(Clone, Debug, PartialEq, Eq, Display)]
#[expect(missing_docs, reason = "each has its text")]
pub enum Event {
    #[display("neighbor {_0} is up")]
    NeighborUp(NodeId),
    #[display("neighbor {_0} is lost: {_1}")]
    NeighborLost(NodeId, LossCause),
    #[display("the link to {_0} is poor")]
    LinkPoor(NodeId),
    #[display("the link to {_0} is fading")]
    LinkFading(NodeId),
    #[display("the link to {_0} is good again")]
    LinkGood(NodeId),
    #[display("not routing through {_0}: {_1}")]
    Incompatible(NodeId, Mismatch),
    #[display("dropped a frame from {_0}: {_1}")]
    Malformed(LinkAddress, Malformed),
    #[display("now {}", place(*role, *leader))]
    RoleChanged { role: Role, leader: Option<NodeId> },
    #[display("now a leader at level {_0}")]
    LevelChanged(u8),
    #[display("route to {destination} found in {} ms: {} via {via}", took.as_millis(), length(*hops))]
    RouteFound { destination: NodeId, via: NodeId, hops: u8, took: Duration },
    #[display("route to {destination} repaired in {} ms: {} via {via}", took.as_millis(), length(*hops))]
    RouteRepaired { destination: NodeId, via: NodeId, hops: u8, took: Duration },
    #[display("route to {_0} could not be repaired here")]
    RepairFailed(NodeId),
    #[display("{_0} is unreachable: no search was answered")]
    Unreachable(NodeId),
    #[display("routing without a position: {_0}")]
    NoPosition(String),
    #[display("the position is known")]
    PositionFound,
    #[display("announcing {_0}")]
    Announcing(IpNet),
    #[display("not announcing {_0}: {_1}")]
    Withdrawn(IpNet, Outage),
    #[display("exit node {_0} leads to {_1}")]
    ExitFound(NodeId, IpNet),
    #[display("exit node {_0} no longer leads to {_1}")]
    ExitLost(NodeId, IpNet),
    #[display("exit node {_0} does not answer on UDP port {TUNNEL_PORT}")]
    ExitSilent(NodeId),
    #[display("{address} answers through exit node {through}, and not through {exit}")]
    ExitDoubted { exit: NodeId, address: IpAddr, through: NodeId },
    #[display("{_0} is unreachable: no exit node leads to it")]
    NoExit(IpAddr),
    #[display("dropped a packet from {} to {}: `announce` and `reach` do not cover both", _0.source, _0.destination)]
    Uncovered(Ends),
    #[display("dropping packets from {} for the group {}: this node has reached its rate limit for multicast", _0.source, _0.destination)]
    MulticastLimited(Ends),
    #[display("another node has this node's address: give one of them another")]
    AddressClash,
    #[display("two nodes have the address {_0}")]
    DuplicateAddress(NodeId),
}

fn place(role: Role, leader: Option<NodeId>) -> String {
    match leader {
        _ if role == Role::Leader => "a cluster leader".into(),
        Some(leader) => format!("a {role} in the cluster of {leader}"),
        None => "in no cluster".into(),
    }
}

fn length(hops: u8) -> String {
    format!("{hops} hop{}", if hops == 1 { "" } else { "s" })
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
            Self::ExitDoubted { exit, .. } => ("gateway-doubted", Some(exit)),
            Self::NoExit(_) => ("no-gateway", None),
            Self::Uncovered(_) => ("uncovered", None),
            Self::MulticastLimited(_) => ("multicast-limited", None),
            Self::AddressClash => ("address-clash", None),
            Self::DuplicateAddress(node) => ("address-clash", Some(node)),
        }
    }

    /// Whether an operator should do something about it.
    pub fn is_warning(&self) -> bool {
        matches!(self, Self::Incompatible(_, why) if *why != Mismatch::Blocked)
            || matches!(
                self,
                Self::Malformed(..)
                    | Self::Withdrawn(..)
                    | Self::ExitSilent(_)
                    | Self::ExitDoubted { .. }
                    | Self::Uncovered(_)
                    | Self::MulticastLimited(_)
                    | Self::AddressClash
                    | Self::DuplicateAddress(_)
            )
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
    /// These two nodes in range have this MAC address.
    DuplicateLinkAddress(LinkAddress, [NodeId; 2]),
}

/// Why a link is no longer usable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[expect(missing_docs, reason = "each has its text")]
pub enum LossCause {
    #[display("it does not answer")]
    Silent,
    #[display("its radio acknowledges nothing")]
    Unacknowledged,
    #[display("it is no longer heard")]
    Unheard,
    #[display("it said goodbye")]
    Goodbye,
    #[display("it restarted")]
    Restarted,
    #[display("the interface is down")]
    InterfaceDown,
    #[display("this node stood still")]
    Stall,
    #[display("it is in `block`")]
    Blocked,
}

/// Why a node does not announce a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[expect(missing_docs, reason = "each has its text")]
pub enum Outage {
    #[display("this host has no route to it")]
    NoRoute,
    #[display("no address that is checked answers")]
    NoAnswer,
    #[display("this host leads there by an interface that is not shared")]
    NotShared,
    #[display("its packets come back from the mesh")]
    Loop,
}

/// Why a node in range cannot be a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[expect(missing_docs, reason = "each has its text")]
pub enum Mismatch {
    #[display("it speaks wire version {_0}")]
    WireVersion(u8),
    #[display("it runs {}", protocol_name(*_0))]
    Protocol(u8),
    #[display("its address is outside the mesh's prefix")]
    Prefix,
    #[display("it has this node's address")]
    SameAddress,
    #[display("another node in range has the same address")]
    Duplicate,
    #[display("it has no key")]
    NoKey,
    #[display("it has another key")]
    WrongKey,
    #[display("it has a key, and this node has none")]
    KeyNeeded,
    #[display("it does not encrypt")]
    NoEncryption,
    #[display("it requires encryption, and this node has that off")]
    EncryptionNeeded,
    #[display("it is in `block`")]
    Blocked,
}

fn protocol_name(number: u8) -> String {
    match Protocol::ALL.into_iter().find(|protocol| protocol.number() == number) {
        Some(protocol) => protocol.to_string(),
        None => format!("protocol number {number}"),
    }
}
