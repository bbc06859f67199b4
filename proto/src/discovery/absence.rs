//! Backs off from a destination that stays away, yet finds it at once when it returns. Every node
//! hears the flood that ends a search in vain. One that then gains a neighbour tells the mesh.

use std::time::Duration;

use super::Context;
use crate::recent::Recent;
use crate::route::HOLD_DOWN;
use crate::seen::Seen;
use crate::wire::{Extension, NewNeighbor};
use crate::{Addition, Instant, NodeId};

/// Failed searches in a row that are put down to bad luck. After more, the wait doubles each time,
/// and a search is one flood alone.
const FREE_FAILURES: u8 = 2;

/// The longest wait between two searches. A node whose return nobody tells of is found within it.
const LONGEST_HOLD_DOWN: Duration = Duration::from_secs(30);

/// How long failures and floods are remembered: from one search to the next, with room to spare.
const MEMORY: Duration = Duration::from_secs(75);

/// Destinations whose failures are counted.
const MAX_ABSENT: usize = 1024;

/// The least time between two notices of new neighbours that are not themselves sought.
const NOTICE_SPACING: Duration = Duration::from_secs(5);

pub(crate) struct Absences {
    failures: Recent<NodeId, u8>,
    /// The nodes that anyone has lately flooded for.
    sought: Seen<NodeId>,
    /// When the mesh last had news of a new neighbour.
    news: Option<Instant>,
}

impl Absences {
    pub(super) fn new() -> Self {
        Self {
            failures: Recent::new(MEMORY, MAX_ABSENT),
            sought: Seen::lasting(MEMORY),
            news: None,
        }
    }

    pub(super) fn on_sought(&mut self, node: NodeId, now: Instant) {
        self.sought.insert(node, now);
    }

    pub(super) fn on_found(&mut self, node: NodeId) {
        self.failures.remove(node);
        self.sought.remove(node);
    }

    /// Whether searches for `node` keep failing, and nothing has changed since the last.
    pub(super) fn stays_away(&self, cx: &Context, node: NodeId) -> bool {
        let now = cx.env.now;
        let has_news = |age| self.news.is_some_and(|news| now - news <= age);
        cx.env.uses(Addition::Fallback)
            && self.failures.get(node, now).is_some_and(|&failures| failures >= FREE_FAILURES)
            && !self.failures.age(node, now).is_some_and(has_news)
    }

    /// A search that `began` then has failed. Says how long to wait before the next.
    pub(super) fn on_failure(&mut self, cx: &Context, node: NodeId, began: Instant) -> Duration {
        let now = cx.env.now;
        if !cx.env.uses(Addition::BackOff) {
            return HOLD_DOWN;
        }
        let failures =
            self.failures.get(node, now).map_or(1, |failures| failures.saturating_add(1));
        self.failures.insert(node, failures, now);
        // The search may have missed a node that came while it was under way.
        let doublings =
            if self.news > Some(began) { 0 } else { failures.saturating_sub(FREE_FAILURES) };
        LONGEST_HOLD_DOWN.min(HOLD_DOWN * (1 << doublings.min(8)))
    }

    /// A neighbour that no other neighbour knows may be a node that is sought, or lead to one.
    pub(crate) fn on_new_neighbor(&mut self, cx: &mut Context, node: NodeId) {
        let now = cx.env.now;
        let may_lead_on = || {
            self.sought.all(now).next().is_some()
                && self.news.is_none_or(|news| now - news >= NOTICE_SPACING)
                && !cx.links.usable().any(|link| link.report().link_to(node).is_some())
        };
        if cx.env.uses(Addition::BackOff) && (self.sought.contains(node, now) || may_lead_on()) {
            self.sought.remove(node);
            cx.links.publish(&mut cx.env, Extension::NewNeighbor(NewNeighbor));
            self.on_notice(cx);
        }
    }

    pub(crate) fn on_notice(&mut self, cx: &mut Context) {
        self.news = Some(cx.env.now);
        cx.routes.end_hold_downs();
    }
}
