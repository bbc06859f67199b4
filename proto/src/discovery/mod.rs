//! How paths are found. Each protocol is one [`Engine`]. What every search has in common, from the
//! first try to the fallback flood, is in [`Searches`].

mod cob;
mod flood;
mod search;

use std::time::Duration;

pub(crate) use self::flood::Flood;
pub(crate) use self::search::Searches;
use crate::control::ClusterStatus;
use crate::env::Env;
use crate::link::Links;
use crate::route::{Detour, Need, Routes};
use crate::wire::{Admit, Request};
use crate::{Instant, NodeId, Protocol, RouteKey};

/// The layers that an engine works through.
pub(crate) struct Context {
    pub(crate) env: Env,
    pub(crate) links: Links,
    pub(crate) routes: Routes,
}

impl Context {
    /// A new request for `attempt`.
    fn request(&mut self, attempt: Attempt, radius: u8, admit: Admit) -> Request {
        let request = self.routes.request(&self.env, attempt.destination, radius, admit);
        let lost = self.routes.lost_hop(&self.links, attempt.destination);
        Request { lost: lost.filter(|_| attempt.need == Need::Repair), ..request }
    }

    /// Replies to `request` if it is for this node, and says whether it is.
    fn answers(&mut self, request: &Request) -> bool {
        let mine = request.destination.node == self.env.me.node;
        if mine {
            self.routes.answer(&mut self.env, &mut self.links, request);
        }
        mine
    }

    /// Whether `request` may cross the link from `from`.
    pub(crate) fn admits(&self, from: NodeId, request: &Request) -> bool {
        self.links.to(from).is_some_and(|link| link.is_admitted(request.admit))
    }
}

/// One try of a search.
#[derive(Clone, Copy)]
pub(crate) struct Attempt {
    destination: RouteKey,
    need: Need,
    /// How many the engine has made before it.
    number: u8,
}

/// A protocol. It finds paths, and the route table decides what becomes a route.
pub(crate) trait Engine {
    /// Makes an attempt, and says how long to wait for its reply. `None` when they are used up.
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration>;

    /// A request came over a link that it may cross.
    fn on_request(&mut self, cx: &mut Context, request: Request);

    /// A way round the next link of a route, to try before any attempt.
    fn detour(&self, cx: &Context, destination: RouteKey) -> Option<Detour> {
        Detour::best(&cx.links, &cx.routes.last_known(destination)?.path)
    }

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
}

pub(crate) fn engine(env: &Env) -> Box<dyn Engine + Send> {
    match env.settings.protocol {
        Protocol::Cob => Box::new(cob::Cob::new(env)),
    }
}
