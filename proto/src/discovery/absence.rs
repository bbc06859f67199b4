//! Backs off from a destination that stays away, yet finds it at once when it returns. Every node
//! hears the flood that ends a search in vain. One that then gains a neighbour tells the mesh.

use std::time::Duration;

use smart_default::SmartDefault;

use super::Context;
use crate::collections::{Backoff, Recent, Seen};
use crate::route::HOLD_DOWN;
use crate::wire::{Extension, NewNeighbor};
use crate::{Instant, NodeId};

/// Failed searches in a row that are put down to bad luck. After more, the wait doubles each time,
/// and a search is one flood alone.
const FREE_FAILURES: u8 = 2;

/// The waits between searches. A node whose return nobody tells of is found within the longest.
const HOLD_DOWNS: Backoff = Backoff::doubling(HOLD_DOWN, Duration::from_secs(30));

/// How long failures and floods are remembered: from one search to the next, with room to spare.
const MEMORY: Duration = Duration::from_secs(75);

/// Destinations whose failures are counted.
const MAX_ABSENT: usize = 1024;

/// The least time between two floods about new neighbours that are not themselves sought.
const NEWS_SPACING: Duration = Duration::from_secs(5);

#[derive(SmartDefault)]
pub(crate) struct Absences {
    #[default(Recent::new(MEMORY, MAX_ABSENT))]
    failures: Recent<NodeId, u8>,
    /// The nodes that anyone has lately flooded for.
    #[default(Seen::lasting(MEMORY))]
    sought: Seen<NodeId>,
    /// When the mesh last had news of a new neighbour.
    news: Option<Instant>,
    /// When this node will tell of one.
    due: Option<Instant>,
}

impl Absences {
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
        cx.env.features.search.fallback
            && self.failures.get(node, now).is_some_and(|&failures| failures >= FREE_FAILURES)
            && !self.failures.age(node, now).is_some_and(has_news)
    }

    /// A search that `began` then has failed. Says how long to wait before the next.
    pub(super) fn on_failure(&mut self, cx: &Context, node: NodeId, began: Instant) -> Duration {
        let now = cx.env.now;
        if !cx.env.features.search.back_off {
            return HOLD_DOWN;
        }
        // Searches for several classes of traffic fail side by side, and count as one.
        let is_new = self.failures.age(node, now).is_none_or(|age| age >= now - began);
        let earlier = self.failures.get(node, now).copied().unwrap_or(0);
        let failures = earlier.saturating_add(is_new.into());
        self.failures.insert(node, failures, now);
        // The search may have missed a node that came while it was under way.
        let doublings =
            if self.news > Some(began) { 0 } else { failures.saturating_sub(FREE_FAILURES) };
        HOLD_DOWNS.wait(doublings)
    }

    /// A neighbour that no other neighbour knows may be a node that is sought, or lead to one.
    pub(super) fn on_new_neighbor(&mut self, cx: &Context, node: NodeId) {
        let now = cx.env.now;
        if !cx.env.features.search.back_off || self.sought.all(now).next().is_none() {
            return;
        }
        if self.sought.contains(node, now) {
            self.sought.remove(node);
            self.due = Some(now);
        } else if !cx.links.usable().any(|link| link.report().link_to(node).is_some()) {
            self.due.get_or_insert(self.news.map_or(now, |news| now.max(news + NEWS_SPACING)));
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.due
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context) {
        if self.due.is_some_and(|due| due <= cx.env.now) {
            cx.publish(Extension::NewNeighbor(NewNeighbor));
            self.on_news(cx);
        }
    }

    /// Any node's news serves for all.
    pub(crate) fn on_news(&mut self, cx: &mut Context) {
        (self.news, self.due) = (Some(cx.env.now), None);
        cx.routes.end_hold_downs();
    }
}
