//! Routes, the same for every protocol: the loop-free table, the messages that fill it, and the
//! packets that wait for it. When a route must be found, this layer only says so.

mod backups;
mod classes;
mod copies;
mod detour;
mod failures;
mod forwarding;
mod held;
mod improvement;
mod metrics;
mod offers;
mod refresh;
mod status;
mod table;
mod usage;
mod way;

use std::collections::VecDeque;
use std::time::Duration;

pub(crate) use self::classes::share_if_needed;
pub(crate) use self::detour::Detour;
use self::failures::Failures;
use self::forwarding::Forwarding;
use self::improvement::Improvements;
pub(crate) use self::metrics::LIFETIME_UNIT;
use self::offers::Offers;
use self::table::Table;
use self::usage::is_recent;
pub(crate) use self::way::Route;
use crate::env::Env;
use crate::link::Links;
use crate::types::earliest;
use crate::wire::Refresh;
use crate::{Class, Cost, Instant, NodeId, RouteKey};

/// After a search fails, packets are refused for this long instead of starting another.
pub(crate) const HOLD_DOWN: Duration = Duration::from_secs(1);

/// How long a confirm can take to follow a reply over the longest route.
pub(crate) const CONFIRM_WAIT: Duration = Duration::from_millis(250);

/// Why a route must be found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    /// This node has data of its own to send, so every means is tried.
    Discovery,
    /// A route in use ends here. The search stays near, and the source is told if it fails.
    Repair,
    /// A route in use works poorly, or may wind. It stays until a better one is found.
    Improvement,
}

/// What the discovery layer must act on.
pub(crate) enum RouteNews {
    /// A packet of this class is the first to wait for a route.
    Awaited(RouteKey, Class),
    Needed(RouteKey, Need),
    /// A stream, or a flow of large packets, takes a slow route. Any way within this budget would be clearly cheaper.
    Slow(RouteKey, Cost),
    /// Data has taken this route.
    Used(RouteKey),
    /// A refresh has no way on from this node.
    Stranded(Refresh),
    /// The table took an offer.
    Taken(RouteKey),
    /// A request of this node's was answered, after going so many steps.
    Answered {
        steps: u8,
        took: Duration,
    },
}

#[derive(Default)]
pub(crate) struct Routes {
    table: Table,
    offers: Offers,
    forwarding: Forwarding,
    failures: Failures,
    improvements: Improvements,
    news: VecDeque<RouteNews>,
}

impl Routes {
    pub(crate) fn next_news(&mut self) -> Option<RouteNews> {
        self.news.pop_front()
    }

    pub(crate) fn working(&self, destination: RouteKey) -> Option<&Route> {
        self.table.working(destination)
    }

    /// The last route to `destination`, whether it still works or not.
    pub(crate) fn last_known(&self, destination: RouteKey) -> Option<&Route> {
        self.table.entry(destination).map(table::Entry::route)
    }

    /// The next hop of the last route to `destination`, if the link to it is broken or poor.
    pub(crate) fn lost_hop(&self, links: &Links, destination: RouteKey) -> Option<NodeId> {
        self.last_known(destination).map(|route| route.via.node).filter(|&via| !links.is_sound(via))
    }

    /// Whether the last route to `destination` lacks only its first link.
    pub(crate) fn is_mendable(&self, env: &Env, links: &Links, destination: RouteKey) -> bool {
        self.lost_hop(links, destination).is_some() && self.is_fresh(env, destination)
    }

    /// Whether the last route to `destination` was lately used or offered.
    pub(crate) fn is_fresh(&self, env: &Env, destination: RouteKey) -> bool {
        self.table.entry(destination).is_some_and(|entry| entry.is_fresh(env))
    }

    /// Whether this node has data of its own for `destination`.
    pub(crate) fn is_source(&self, env: &Env, destination: RouteKey) -> bool {
        self.forwarding.held.has_from(env.me.node, destination)
            || self.table.entry(destination).is_some_and(|entry| is_recent(entry.used.own, env.now))
    }

    pub(crate) fn count(&self) -> usize {
        self.table.all_working().count()
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([self.table.deadline(), self.improvements.deadline()])
    }

    pub(crate) fn on_timer(&mut self, env: &mut Env) {
        self.table.expire(env);
        self.end_due_trials(env);
    }
}
