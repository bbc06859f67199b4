//! Keeps a program that sweeps the mesh's prefix from flooding the air. A search for an absent node
//! is the dearest of all, so a node may make only a few *guesses*: searches for addresses that it has
//! no sign of. Once those are used up, it asks the whole mesh who is there, and searches only for them.

use std::collections::BTreeSet;
use std::time::Duration;

use smart_default::SmartDefault;

use super::Context;
use crate::collections::{Quota, RateLimit, Seen};
use crate::flood::RollCall;
use crate::{Class, Instant, NodeId, RouteKey};

/// Guesses that may be made. One that finds its node is given back.
const GUESSES: Quota = Quota { burst: 32, refill: 1, period: Duration::from_millis(500) };

/// How long a failed search says that a node is not there.
const MEMORY: Duration = Duration::from_secs(60);

/// Destinations that may wait for a roll-call.
const MAX_WAITING: usize = 1024;

/// What to do about a destination that needs a search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Admission {
    Search,
    Guess,
    Wait,
    Refuse,
}

#[derive(SmartDefault)]
pub(super) struct Guesses {
    limit: RateLimit,
    #[default(Seen::lasting(MEMORY))]
    absent: Seen<NodeId>,
    roll_call: RollCall,
    waiting: BTreeSet<RouteKey>,
}

impl Guesses {
    /// Only a packet of the node's own `may_wait`.
    pub(super) fn admit(
        &mut self,
        cx: &mut Context,
        destination: RouteKey,
        may_wait: bool,
    ) -> Admission {
        let (node, now) = (destination.node, cx.env.now);
        let had_route = cx.routes.last_known(destination).is_some() && !self.is_absent(node, now);
        if had_route || cx.links.to(node).is_some() || self.roll_call.has_answered(node, now) {
            return Admission::Search;
        }
        if self.waiting.contains(&destination) {
            return Admission::Wait;
        }
        if self.limit.take(GUESSES, now) {
            return Admission::Guess;
        }
        if may_wait {
            self.roll_call.start(&mut cx.env, &mut cx.links, &mut cx.flooder);
        }
        if may_wait && self.roll_call.is_running() && self.waiting.len() < MAX_WAITING {
            self.waiting.insert(destination);
            return Admission::Wait;
        }
        Admission::Refuse
    }

    /// Whether the last search for `node` has lately failed.
    pub(super) fn is_absent(&self, node: NodeId, now: Instant) -> bool {
        self.absent.contains(node, now)
    }

    pub(super) fn on_route(&mut self, destination: RouteKey) {
        self.waiting.remove(&destination);
        self.absent.remove(destination.node);
    }

    pub(super) fn on_good_guess(&mut self) {
        self.limit.refund();
    }

    pub(super) fn on_unreachable(&mut self, node: NodeId, now: Instant) {
        self.roll_call.forget(node);
        self.absent.insert(node, now);
    }

    /// Gives the destinations that have waited for it.
    pub(super) fn on_receipt(&mut self, node: NodeId, now: Instant) -> Vec<RouteKey> {
        self.roll_call.on_receipt(node, now);
        Class::ALL
            .into_iter()
            .filter_map(|class| self.waiting.take(&RouteKey { node, class }))
            .collect()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.roll_call.deadline()
    }

    /// Gives the destinations that have waited in vain.
    pub(super) fn on_timer(&mut self, cx: &mut Context) -> BTreeSet<RouteKey> {
        self.roll_call.on_timer(&mut cx.env, &mut cx.links, &mut cx.flooder);
        if self.roll_call.is_running() {
            BTreeSet::new()
        } else {
            std::mem::take(&mut self.waiting)
        }
    }
}
