//! How long a probe and its ack take on one link. Every wait for a reply rests on these times, and an
//! idle link is seldom probed. So a time that was taken at a busy moment must not stand for long.

use std::time::Duration;

use crate::Instant;
use crate::collections::Backoff;
use crate::types::Delay;

/// After a pause this long, a new time replaces the estimate instead of joining it.
const PAUSE: Duration = Duration::from_secs(2);

/// A link that seems slower than this is timed again after that pause.
const QUICK: Duration = Duration::from_millis(15);

/// How often a slow link is timed again before it is believed, and the pauses before that.
const CHECKS: u8 = 3;
const PAUSES: Backoff = Backoff { first: PAUSE, factor: 4, longest: Duration::MAX };

#[derive(Default)]
pub(super) struct RoundTrip {
    estimate: Option<Delay>,
    measured: Instant,
    checks: u8,
}

impl RoundTrip {
    pub(super) fn estimate(&self) -> Option<Delay> {
        self.estimate
    }

    pub(super) fn record(&mut self, took: Duration, now: Instant) {
        let after_pause = now - self.measured >= PAUSE;
        let is_a_check = after_pause && self.is_slow();
        self.estimate = Some(Delay::after(self.estimate.filter(|_| !after_pause), took));
        self.checks =
            if self.is_slow() { self.checks.saturating_add(is_a_check.into()) } else { 0 };
        self.measured = now;
    }

    /// Whether it is time to see if the link is still as slow as it seemed.
    pub(super) fn is_in_doubt(&self, now: Instant) -> bool {
        self.is_slow() && self.checks < CHECKS && now - self.measured >= PAUSES.wait(self.checks)
    }

    fn is_slow(&self) -> bool {
        self.estimate.is_some_and(|estimate| estimate.mean() > QUICK)
    }
}
