//! When a node asks the exit nodes for their prefixes: only while it has packets for them, and ever
//! more seldom. Answers go to the whole mesh, so one node's inquiry serves all.

use std::time::Duration;

use crate::Instant;
use crate::collections::{Backoff, Retry};

/// The wait for the answers to one inquiry: out and back over some twenty hops.
pub(super) const GATHERING: Duration = Duration::from_millis(150);

/// The gaps between inquiries, and the longest while packets find no exit node.
const GAPS: Backoff = Backoff { first: GATHERING, factor: 4, longest: Duration::from_secs(60) };
const LONGEST_GAP_IN_VAIN: Duration = Duration::from_secs(3);

/// Packets with no exit node wait for the first three inquiries.
const PATIENCE: Duration = Duration::from_millis(900);

/// With no inquiry for this long, what the node knows is stale, and it starts afresh.
pub(super) const STALE_AFTER: Duration = Duration::from_secs(180);

#[derive(Clone, Copy)]
struct Run {
    began: Instant,
    retry: Retry,
}

#[derive(Default)]
pub(super) struct Inquiries(Option<Run>);

impl Inquiries {
    /// Whether to ask now, for a packet that has `found` an exit node or not.
    pub(super) fn are_due(&mut self, now: Instant, found: bool) -> bool {
        self.0 = Some(match self.0.filter(|run| now - run.retry.last < STALE_AFTER) {
            None => Run { began: now, retry: Retry::start(GAPS, now) },
            Some(Run { retry, .. })
                if now < retry.due() && (found || now - retry.last < LONGEST_GAP_IN_VAIN) =>
            {
                return false;
            }
            Some(run) => Run { retry: run.retry.again(now), ..run },
        });
        true
    }

    /// Whether such a packet should wait. The first exit node to answer need not be the best.
    pub(super) fn are_awaited(&self, now: Instant, found: bool) -> bool {
        self.0.is_some_and(|run| {
            now - run.began < GATHERING
                || (!found && (now - run.began < PATIENCE || now - run.retry.last < GATHERING))
        })
    }

    /// Another node has asked.
    pub(super) fn on_overheard(&mut self, now: Instant) {
        // A packet that waits must not be kept waiting by one inquiry after another.
        if let Some(run) = self.0.as_mut().filter(|run| now - run.retry.last >= LONGEST_GAP_IN_VAIN)
        {
            run.retry = run.retry.postponed(now);
        }
    }

    /// An exit node was lost, and may be back soon.
    pub(super) fn hurry(&mut self) {
        if let Some(Run { retry, .. }) = &mut self.0 {
            *retry = Retry::start(GAPS, retry.last).again(retry.last);
        }
    }
}
