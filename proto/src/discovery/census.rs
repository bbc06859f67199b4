//! Keeps a program that sweeps the mesh's prefix from flooding the air. A search for an absent node
//! is the dearest of all, so a node may make only a few *guesses*: searches for addresses that it has
//! no sign of. Once those are used up, it asks the whole mesh who is there, and searches only for them.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Context;
use crate::recent::Recent;
use crate::seen::Seen;
use crate::wire::{Extension, ReceiptWanted};
use crate::{Class, Instant, NodeId, RouteKey};

/// Guesses that may be made at once, and the time that it takes to earn another. One that finds its
/// node is given back.
const MAX_GUESSES: u32 = 32;
const GUESS_PERIOD: Duration = Duration::from_millis(500);

/// A census asks twice, since no flood reaches every node, and then waits for the last receipts.
const SECOND_CALL: Duration = Duration::from_millis(300);
const LAST_RECEIPT: Duration = Duration::from_millis(900);

/// The least time from one census to the next.
const SPACING: Duration = Duration::from_secs(3);

/// How long a receipt, or a failed search, says whether a node is there.
const MEMORY: Duration = Duration::from_secs(60);

/// Nodes that are known from their receipts.
const MAX_PRESENT: usize = 16_384;

/// Destinations that may wait for a census.
const MAX_WAITING: usize = 1024;

/// What to do about a destination that needs a search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Admission {
    Search,
    Guess,
    Wait,
    Refuse,
}

#[derive(Clone, Copy)]
enum Phase {
    Over,
    CalledOnce,
    CalledTwice,
}

pub(super) struct Census {
    /// When all guesses will have been earned again.
    rested: Instant,
    present: Recent<NodeId, ()>,
    absent: Seen<NodeId>,
    began: Option<Instant>,
    phase: Phase,
    waiting: BTreeSet<RouteKey>,
}

impl Census {
    pub(super) fn new() -> Self {
        Self {
            rested: Instant::ZERO,
            present: Recent::new(MEMORY, MAX_PRESENT),
            absent: Seen::lasting(MEMORY),
            began: None,
            phase: Phase::Over,
            waiting: BTreeSet::new(),
        }
    }

    /// Only a packet of the node's own `may_wait`.
    pub(super) fn admit(
        &mut self,
        cx: &mut Context,
        destination: RouteKey,
        may_wait: bool,
    ) -> Admission {
        let (node, now) = (destination.node, cx.env.now);
        let had_route = cx.routes.last_known(destination).is_some() && !self.is_absent(node, now);
        if had_route || cx.links.to(node).is_some() || self.present.get(node, now).is_some() {
            return Admission::Search;
        }
        if self.waiting.contains(&destination) {
            return Admission::Wait;
        }
        if self.rested - now <= GUESS_PERIOD * (MAX_GUESSES - 1) {
            self.rested = self.rested.max(now) + GUESS_PERIOD;
            return Admission::Guess;
        }
        if may_wait && self.began.is_none_or(|began| now - began >= SPACING) {
            (self.began, self.phase) = (Some(now), Phase::CalledOnce);
            call(cx);
        }
        if may_wait && self.deadline().is_some() && self.waiting.len() < MAX_WAITING {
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
        self.rested = self.rested.before(GUESS_PERIOD);
    }

    pub(super) fn on_unreachable(&mut self, node: NodeId, now: Instant) {
        self.present.remove(node);
        self.absent.insert(node, now);
    }

    /// Gives the destinations that have waited for it.
    pub(super) fn on_receipt(&mut self, node: NodeId, now: Instant) -> Vec<RouteKey> {
        self.present.insert(node, (), now);
        Class::ALL
            .into_iter()
            .filter_map(|class| self.waiting.take(&RouteKey { node, class }))
            .collect()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self.phase {
            Phase::Over => None,
            Phase::CalledOnce => Some(self.began? + SECOND_CALL),
            Phase::CalledTwice => Some(self.began? + LAST_RECEIPT),
        }
    }

    /// Gives the destinations that have waited in vain.
    pub(super) fn on_timer(&mut self, cx: &mut Context) -> BTreeSet<RouteKey> {
        match self.deadline().filter(|&deadline| deadline <= cx.env.now).map(|_| self.phase) {
            Some(Phase::CalledOnce) => {
                self.phase = Phase::CalledTwice;
                call(cx);
            }
            Some(Phase::CalledTwice) => {
                self.phase = Phase::Over;
                return std::mem::take(&mut self.waiting);
            }
            Some(Phase::Over) | None => {}
        }
        BTreeSet::new()
    }
}

fn call(cx: &mut Context) {
    cx.links.publish(&mut cx.env, Extension::ReceiptWanted(ReceiptWanted));
}
