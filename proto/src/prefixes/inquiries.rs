//! When a node asks the gateways for their prefixes: only while it has packets for them, and ever
//! more seldom. Answers go to the whole mesh, so one node's inquiry serves all.

use std::time::Duration;

use crate::Instant;

/// The wait for the answers to one inquiry: out and back over some twenty hops.
pub(super) const GATHERING: Duration = Duration::from_millis(150);

/// Each gap between inquiries is this many times the last.
const GROWTH: u32 = 4;

/// The longest gap while packets find a gateway, and while they do not.
const LONGEST_GAP: Duration = Duration::from_secs(60);
const LONGEST_GAP_IN_VAIN: Duration = Duration::from_secs(3);

/// Packets with no gateway wait for the first three inquiries.
const PATIENCE: Duration = Duration::from_millis(900);

/// With no inquiry for this long, what the node knows is stale, and it starts afresh.
pub(super) const STALE_AFTER: Duration = Duration::from_secs(180);

#[derive(Clone, Copy)]
struct Run {
    began: Instant,
    last: Instant,
    gap: Duration,
}

#[derive(Default)]
pub(super) struct Inquiries(Option<Run>);

impl Inquiries {
    /// Whether to ask now, for a packet that has `found` a gateway or not.
    pub(super) fn are_due(&mut self, now: Instant, found: bool) -> bool {
        let longest = if found { LONGEST_GAP } else { LONGEST_GAP_IN_VAIN };
        self.0 = Some(match self.0.filter(|run| now - run.last < STALE_AFTER) {
            None => Run { began: now, last: now, gap: GATHERING },
            Some(run) if now - run.last < run.gap.min(longest) => return false,
            Some(run) => Run { last: now, gap: LONGEST_GAP.min(run.gap * GROWTH), ..run },
        });
        true
    }

    /// Whether such a packet should wait. The first gateway to answer need not be the best.
    pub(super) fn are_awaited(&self, now: Instant, found: bool) -> bool {
        self.0.is_some_and(|run| {
            now - run.began < GATHERING
                || (!found && (now - run.began < PATIENCE || now - run.last < GATHERING))
        })
    }

    /// Another node has asked.
    pub(super) fn on_overheard(&mut self, now: Instant) {
        // A packet that waits must not be kept waiting by one inquiry after another.
        if let Some(run) = self.0.as_mut().filter(|run| now - run.last >= LONGEST_GAP_IN_VAIN) {
            run.last = now;
        }
    }

    /// A gateway was lost, and may be back soon.
    pub(super) fn hurry(&mut self) {
        self.0.iter_mut().for_each(|run| run.gap = GATHERING * GROWTH);
    }
}
