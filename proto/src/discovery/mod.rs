//! How paths are found. Each protocol is one [`Engine`]. What every search has in common, from the
//! first try to the fallback flood, is in [`Searches`].

mod absence;
mod aodv;
mod arc;
mod arch;
mod census;
mod cheapest;
mod cob;
mod flood;
mod gossip;
mod link_cluster;
mod owl;
mod pace;
mod prds;
mod rings;
mod search;

use std::time::Duration;

use self::flood::Flood;
use self::pace::Pace;
use self::rings::Rings;
pub(crate) use self::search::Searches;
use crate::control::{ClusterStatus, HintStatus};
use crate::env::Env;
use crate::link::Links;
use crate::route::{Need, Routes};
use crate::wire::{Admit, Message, Offer, Request};
use crate::{Instant, NodeId, Protocol, RouteKey};

/// The hops that an IP packet lives for, and so the widest search that is of any use.
const NET_DIAMETER: u8 = 64;

/// What busy processors and Wi-Fi's retries may add to the time that a reply takes.
const SLACK: Duration = Duration::from_millis(30);

/// The layers that an engine works through.
pub(crate) struct Context {
    pub(crate) env: Env,
    pub(crate) links: Links,
    pub(crate) routes: Routes,
    dead_ends: Vec<DeadEnd>,
}

impl Context {
    pub(crate) fn new(env: Env, links: Links) -> Self {
        Self { env, links, routes: Routes::new(), dead_ends: Vec::new() }
    }

    /// Ends the wait for a request of this node's own, which will get no reply, after `pause`.
    fn dead_end(&mut self, request: &Request, pause: Duration) {
        self.dead_ends.push(DeadEnd {
            destination: request.destination,
            counter: request.counter,
            pause,
        });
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

    /// Tries to get round the next link of a route without a search, after `number` such tries, and
    /// says how long to wait for that. `None` when it has no other way.
    fn mend(&mut self, _cx: &mut Context, _destination: RouteKey, _number: u8) -> Option<Duration> {
        None
    }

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

    /// A link broke before this message was acknowledged.
    fn on_undelivered(&mut self, _cx: &mut Context, _message: Message) {}

    /// A request of this node's went `steps` and was answered, all within `took`.
    fn on_answer(&mut self, _steps: u8, _took: Duration) {}

    /// A link, a neighbour's report or the node's energy changed.
    fn on_change(&mut self, _cx: &mut Context) {}

    fn deadline(&self) -> Option<Instant> {
        None
    }

    fn on_timer(&mut self, _cx: &mut Context) {}

    fn cluster(&self, _cx: &Context) -> ClusterStatus {
        ClusterStatus::default()
    }

    fn hints(&self, _cx: &Context) -> Vec<HintStatus> {
        Vec::new()
    }
}

pub(crate) fn engine(cx: &mut Context) -> Box<dyn Engine + Send> {
    let env = &mut cx.env;
    match env.settings.protocol {
        Protocol::Cob => Box::new(cob::Cob::new(env)),
        Protocol::Aodv => Box::new(aodv::Aodv::new()),
        Protocol::ArcAodv => Box::new(arc::ArcAodv::new(env)),
        Protocol::Arch => Box::new(arch::Arch::new(env)),
        Protocol::Owl => Box::new(owl::Owl::new(cx)),
        Protocol::LinkCluster => Box::new(link_cluster::LinkCluster::new(env)),
        Protocol::Prds => Box::new(prds::Prds::new()),
        Protocol::Gossip => Box::new(gossip::Gossip::new()),
    }
}
