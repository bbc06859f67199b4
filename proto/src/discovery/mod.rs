//! How paths are found. Each protocol is one [`Engine`]. What every search has in common, from the
//! first try to the fallback flood, is in [`Searches`].

mod absence;
mod aodv;
mod arc;
mod arch;
mod cheapest;
mod cob;
mod gossip;
mod guesses;
mod link_cluster;
mod owl;
mod pace;
mod plain_flood;
mod prds;
mod rings;
mod search;
pub(crate) mod sensors;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use self::pace::Pace;
use self::plain_flood::PlainFlood;
pub(crate) use self::search::Searches;
use self::sensors::Sensors;
use crate::api::control::{HintStatus, LocationStatus};
use crate::cluster::{Backbone, Scheme};
use crate::env::Env;
use crate::flood::Flooder;
use crate::link::Links;
use crate::route::{Need, Routes};
use crate::wire::{Admit, Extension, Message, Offer, Request};
use crate::{Instant, NodeId, Protocol, Relay, RouteKey};

/// The hops that an IP packet lives for, and so the widest search that is of any use.
const NET_DIAMETER: u8 = 64;

/// What busy processors and Wi-Fi's retries may add to the time that a reply takes.
const SLACK: Duration = Duration::from_millis(30);

/// The layers that engines and services work through.
pub(crate) struct Context {
    pub(crate) env: Env,
    pub(crate) links: Links,
    pub(crate) backbone: Backbone,
    pub(crate) flooder: Flooder,
    pub(crate) routes: Routes,
    pub(crate) sensors: Sensors,
    /// The multicast groups that have members here.
    pub(crate) joined: BTreeSet<IpAddr>,
    /// How long the steps of this node's searches take.
    pub(crate) pace: Pace,
    dead_ends: Vec<DeadEnd>,
}

impl Context {
    pub(crate) fn new(mut env: Env) -> Self {
        let (links, (scheme, pace)) = (Links::new(&mut env), clustering(env.settings.protocol));
        Self {
            backbone: Backbone::new(&mut env, scheme),
            flooder: Flooder::default(),
            routes: Routes::default(),
            sensors: Sensors::default(),
            joined: BTreeSet::new(),
            dead_ends: Vec::new(),
            pace,
            env,
            links,
        }
    }

    /// Sends `message` to a neighbour, until it is acknowledged or the link breaks.
    pub(crate) fn send(&mut self, to: NodeId, message: Message) {
        self.links.send(&mut self.env, to, message);
    }

    /// Tells the whole mesh. Some nodes may miss it.
    pub(crate) fn publish(&mut self, news: Extension) {
        self.flooder.publish(&mut self.env, &mut self.links, news);
    }

    /// Ends the wait for a request of this node's own, which will get no reply, after `pause`.
    fn dead_end(&mut self, request: &Request, pause: Duration) {
        let &Request { destination, counter, .. } = request;
        self.dead_ends.push(DeadEnd { destination, counter, pause });
    }

    /// The wait for a message that goes by unicast over so many links, and for its reply.
    fn unicast_wait(&self, hops: usize) -> Duration {
        SLACK + self.links.mean_round_trip(&self.env) * u32::try_from(hops).unwrap_or(u32::MAX)
    }

    /// A new request for `attempt`.
    fn request(&mut self, attempt: Attempt, radius: u8, admit: Admit) -> Request {
        let admit = if attempt.is_overdue { Admit::Usable } else { admit };
        let request = self.routes.request(&self.env, attempt.destination, radius, admit);
        let lost = self.routes.lost_hop(&self.links, attempt.destination);
        Request { lost: lost.filter(|_| attempt.need != Need::Discovery), ..request }
    }

    /// Replies to `request` if it is for this node, and says whether it is.
    fn answers(&mut self, request: &Request) -> bool {
        let mine = request.destination.node == self.env.me.node;
        if mine {
            self.routes.answer(&mut self.env, &mut self.links, request);
        }
        mine
    }

    /// Whether a message's request may come over a link on standby. Even a last attempt crosses no node
    /// that never relays.
    pub(crate) fn may_cross(&self, from: NodeId, message: &Message) -> bool {
        let Some(request) = message.request() else { return true };
        self.links.to(from).filter(|link| link.is_standby()).is_none_or(|link| {
            let is_mine = request.destination.node == self.env.me.node;
            let may_enter = self.env.settings.relay != Relay::Never || is_mine;
            may_enter && (link.relay() != Relay::Never || request.path.hops() == 0)
        })
    }

    /// Whether `request` may cross the link from `from`. Its source may know better than this node.
    pub(crate) fn admits(&self, from: NodeId, request: &Request) -> bool {
        let given_up = request.lost == Some(self.env.me.node) && from == request.path.first().node;
        !(given_up && request.admit == Admit::Good)
            && self.links.to(from).is_some_and(|link| link.is_admitted(request.admit))
    }
}

/// A request of this node's that came back with nowhere left to go.
struct DeadEnd {
    destination: RouteKey,
    counter: u16,
    /// Before the next try.
    pause: Duration,
}

/// One try of a search.
#[derive(Clone, Copy)]
pub(crate) struct Attempt {
    destination: RouteKey,
    need: Need,
    /// How many the engine has made before it.
    number: u8,
    /// The destination has been sought for so long that any way will do.
    is_overdue: bool,
}

/// A protocol. It finds paths, and the route table decides what becomes a route.
pub(crate) trait Engine {
    /// Makes an attempt, and says how long to wait for its reply. `None` when they are used up.
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration>;

    /// A request came over a link that it may cross.
    fn on_request(&mut self, cx: &mut Context, request: Request);

    /// The number of its own attempt that reaches every node, if it has one. A search that is late goes straight
    /// to that, and else to the fallback flood.
    fn full_flood(&self, _cx: &Context, _attempt: Attempt) -> Option<u8> {
        None
    }

    /// Tries to get round the next link of a route without a search, after `number` such tries, and
    /// says how long to wait for that. `None` when it has no other way.
    fn mend(&mut self, _cx: &mut Context, _destination: RouteKey, _number: u8) -> Option<Duration> {
        None
    }

    /// Data has taken the route to `destination`.
    fn on_use(&mut self, _cx: &mut Context, _destination: RouteKey) {}

    /// Gives up one more whole path to `destination` that it has kept, from a neighbour on.
    fn spare(&mut self, _cx: &Context, _destination: RouteKey) -> Option<Vec<NodeId>> {
        None
    }

    /// An offer came, and the table will see it next. Its extensions are kept with the route.
    fn on_offer(&mut self, _cx: &mut Context, _from: NodeId, _offer: &mut Offer) {}

    /// A message came that the shared layers do not know.
    fn on_message(&mut self, _cx: &mut Context, _from: NodeId, _message: Message) {}

    /// A neighbour sent another node a message, for all to hear.
    fn on_overheard(&mut self, _cx: &mut Context, _from: NodeId, _message: Message) {}

    /// A link broke before this message was acknowledged, or it is a refresh with no way on.
    fn on_undelivered(&mut self, _cx: &mut Context, _message: Message) {}

    /// A link, a neighbour's report, the backbone or the node's energy may have changed.
    fn on_change(&mut self, _cx: &mut Context) {}

    fn deadline(&self) -> Option<Instant> {
        None
    }

    fn on_timer(&mut self, _cx: &mut Context) {}

    /// The clusters that it has learnt other nodes to be in.
    fn locations(&self, _cx: &Context) -> Vec<LocationStatus> {
        Vec::new()
    }

    /// The ways that it has learnt to other nodes.
    fn hints(&self, _cx: &Context) -> Vec<HintStatus> {
        Vec::new()
    }
}

/// The clusters that a protocol needs, and the steps that its requests are timed by.
fn clustering(protocol: Protocol) -> (Scheme, Pace) {
    match protocol {
        Protocol::Cob => (Scheme::LeastClusterChange, Pace::BY_CLUSTER),
        Protocol::ArcAodv => (Scheme::Arc, Pace::BY_CLUSTER),
        Protocol::Arch => (Scheme::Arch, Pace::BY_CLUSTER),
        // Its searches go by unicast, and wait by the links' round trips alone.
        Protocol::LinkCluster => (Scheme::TwoHop, Pace::BY_CLUSTER),
        Protocol::Aodv | Protocol::Owl | Protocol::Prds | Protocol::Gossip => {
            (Scheme::Flat, Pace::BY_HOP)
        }
    }
}

pub(crate) fn engine(cx: &mut Context) -> Box<dyn Engine + Send> {
    match cx.env.settings.protocol {
        Protocol::Cob => Box::new(cob::Cob::default()),
        Protocol::Aodv => Box::new(aodv::Aodv::default()),
        Protocol::ArcAodv => Box::new(arc::ArcAodv::default()),
        Protocol::Arch => Box::new(arch::Arch::default()),
        Protocol::Owl => Box::new(owl::Owl::new(cx)),
        Protocol::LinkCluster => Box::new(link_cluster::LinkCluster::default()),
        Protocol::Prds => Box::new(prds::Prds::default()),
        Protocol::Gossip => Box::new(gossip::Gossip::default()),
    }
}
