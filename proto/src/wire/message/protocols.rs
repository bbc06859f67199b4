//! The messages that only one protocol sends: OWL's walks and echoes, ARC's activations, link-cluster's
//! locations and PRDS's spare paths.

use crate::wire::codec::{Field, Reader, Result, fields};
use crate::wire::{Path, Request};
use crate::{Class, NodeId};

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
fields!(Walk: request [informed, backtracks, returning] fuel, covered);

impl Walk {
    /// The most nodes in `covered`. With a path as long as an IP packet lives, that fills a frame.
    pub const MAX_COVERED: usize = 160;
}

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
fields!(Echo: destination, hops, ahead;
    check |echo| Path::check(echo.ahead.iter().copied().chain([echo.destination])));

/// RTAct: a refresh that finds its way to the next leader of a route through other gateways.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Activation {
    /// The refresh's request.
    pub request: Request,
    /// The next nodes of the route, at any of which it can join that again. The furthest is first.
    pub rejoin: Vec<NodeId>,
    /// The next leaders of the route. The furthest is first.
    pub leaders: Vec<NodeId>,
    /// Nodes that it must not be sent on to.
    pub tried: Vec<NodeId>,
}
fields!(Activation: request, rejoin, leaders, tried);

/// Tells a head which adjacent cluster a node is in, or lies beyond.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location {
    /// The node.
    pub node: NodeId,
    /// The head of that cluster.
    pub head: NodeId,
    /// The node's hops beyond the border.
    pub hops: u8,
}
fields!(Location: node, head, hops);

/// The answer to a later copy of a request. It sets no route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Spare {
    /// The class of the route that was asked for.
    pub class: Class,
    /// The way that the copy took, from the source to the destination.
    pub path: Vec<NodeId>,
}
fields!(Spare: class, path; check |spare| Path::check(spare.path.iter().copied()));
