//! The messages that find and set routes, which every protocol shares.

use crate::wire::codec::{Field, Malformed, Reader, Result, fields};
use crate::wire::{Extension, Hop, Path};
use crate::{BootId, Class, Identity, Label, NodeId, RouteKey};

/// Tells one request from every other. It says nothing about their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RequestId {
    /// Who asks.
    pub source: Identity,
    /// Its count of requests.
    pub counter: u16,
}

/// The links that a request may cross.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admit {
    /// Only good ones.
    Good,
    /// Poor ones too.
    Usable,
}

impl From<bool> for Admit {
    fn from(admits_poor: bool) -> Self {
        if admits_poor { Self::Usable } else { Self::Good }
    }
}

impl From<Admit> for bool {
    fn from(admit: Admit) -> Self {
        admit == Admit::Usable
    }
}

/// Asks a destination for a route. It changes no route itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The source's boot ID.
    pub boot: BootId,
    /// The source's count of requests.
    pub counter: u16,
    /// The route that is wanted.
    pub destination: RouteKey,
    /// How many steps it may take. The protocol says what a step is.
    pub radius: u8,
    /// How many it has taken, counting the one it is on.
    pub steps: u8,
    /// The links it may cross.
    pub admit: Admit,
    /// It has passed a node at which all classes share a route.
    pub shared: bool,
    /// A neighbour whose link the source has just lost or found poor, and that may not know it yet.
    pub lost: Option<NodeId>,
    /// From the source to the last sender.
    pub path: Path,
    /// What the protocol adds.
    pub extensions: Vec<Extension>,
}
fields!(Request: boot, counter, destination, radius, steps [admit, shared] lost, path; default extensions);

impl Request {
    /// What all its copies have in common.
    pub fn id(&self) -> RequestId {
        let source = Identity { node: self.path.first().node, boot: self.boot };
        RequestId { source, counter: self.counter }
    }

    /// The request as `hop` passes it on within a step, unless its path is full.
    pub fn through(self, hop: Hop) -> Option<Self> {
        Some(Self { path: self.path.to(hop)?, ..self })
    }

    /// The request as `hop` sends it on its next step, while its radius lasts.
    pub fn one_step_further(self, hop: Hop) -> Option<Self> {
        let steps = self.steps.checked_add(1).filter(|&steps| steps <= self.radius)?;
        Self { steps, ..self }.through(hop)
    }
}

/// A request that goes by unicast along a detour, if it has one, and then along the route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refresh {
    /// The request.
    pub request: Request,
    /// The nodes it must visit after its receiver.
    pub detour: Vec<NodeId>,
}
fields!(Refresh: request, detour);

/// Which end of a search an offer comes from. On the wire, that is the message's type.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OfferKind {
    /// From the destination, in answer to a request.
    #[default]
    Reply,
    /// From the source, in answer to the reply.
    Confirm,
}

/// Offers each node on its way a route to the node that it comes from: its owner.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    /// A reply or a confirm.
    pub kind: OfferKind,
    /// The traffic class of the route.
    pub class: Class,
    /// The last sender's label for the owner.
    pub label: Label,
    /// The last sender's hops to the owner.
    pub hops: u8,
    /// The steps that the request took.
    pub steps: u8,
    /// The request was a refresh.
    pub of_refresh: bool,
    /// The request named a lost neighbour. So the reply must not skip to the source, which could
    /// take it over the broken link.
    pub after_break: bool,
    /// The route crosses a poor link.
    pub poor: bool,
    /// A node on the route knows a shorter way, which a refresh would take.
    pub can_shorten: bool,
    /// It is for every class of traffic.
    pub shared: bool,
    /// From the owner to the last sender.
    pub behind: Path,
    /// The cost of each link on that path.
    pub costs: Vec<u8>,
    /// The nodes that may take it next, ending with the last that it is for.
    pub ahead: Vec<Hop>,
    /// What the protocol adds.
    pub extensions: Vec<Extension>,
}
fields!(Offer: class, label, hops, steps [of_refresh, after_break, poor, can_shorten, shared] behind, costs, ahead;
    default kind, extensions; check Self::check);

impl Offer {
    /// The route that is offered.
    pub fn destination(&self) -> RouteKey {
        RouteKey { node: self.behind.first().node, class: self.class }
    }

    fn check(&self) -> Result<()> {
        Path::check(self.behind.iter().chain(self.ahead.iter().copied()).map(|hop| hop.node))?;
        if self.ahead.is_empty() { Err(Malformed::Path) } else { Ok(()) }
    }
}

/// Offers the sender's route to the relays that a request for a backup came by, and then to its source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Backup {
    /// The route.
    pub destination: RouteKey,
    /// The sender's label for it.
    pub label: Label,
    /// The most milliseconds that have passed since the destination issued that label's number.
    pub age_ms: u32,
    /// The route crosses a poor link.
    pub poor: bool,
    /// From the sender's next hop to the destination.
    pub path: Vec<NodeId>,
    /// The cost of the link that leads to each of those nodes.
    pub costs: Vec<u8>,
    /// The request's path, up to the receiver.
    pub ahead: Vec<Hop>,
    /// What the protocol adds.
    pub extensions: Vec<Extension>,
}
fields!(Backup: destination, label, age_ms [poor] path, costs, ahead; default extensions; check Self::check);

impl Backup {
    /// The most nodes `ahead`: the source and two relays.
    pub const MAX_AHEAD: usize = 3;

    pub(crate) fn check(&self) -> Result<()> {
        let fits =
            self.path.len() < Path::MAX_LEN && (1..=Self::MAX_AHEAD).contains(&self.ahead.len());
        if fits { Path::check(self.ahead.iter().map(|hop| hop.node)) } else { Err(Malformed::Path) }
    }
}
