//! How long frames wait for the channel at present. A single link is timed too seldom to show a queue
//! that has just built up, so the round trips of all an interface's links are taken together.

use std::time::Duration;

use super::average::Average;
use crate::Instant;

/// The round trips that the average follows.
const WINDOW: f64 = 8.0;

/// The time in which they lose half their weight.
const HALF_LIFE: Duration = Duration::from_secs(2);

/// A round trip on a channel that is free, and the samples that this guess counts for. It takes over
/// as the real ones grow old.
const FREE: Duration = Duration::from_millis(1);
const GUESS_WEIGHT: f64 = 0.5;

#[derive(Default)]
pub(super) struct Latency {
    /// Of the doublings over [`FREE`]. So one neighbour whose host is slow to answer counts for little.
    doublings: Average,
    measured: Instant,
}

impl Latency {
    pub(super) fn record(&mut self, took: Duration, now: Instant) {
        (self.doublings, self.measured) = (self.aged(now), now);
        self.doublings.add(libm::log2(took.max(FREE).div_duration_f64(FREE)), 1.0, WINDOW);
    }

    /// What a round trip over one link typically takes.
    pub(super) fn typical(&self, now: Instant) -> Duration {
        FREE.mul_f64(libm::exp2(self.aged(now).with_guess(0.0, GUESS_WEIGHT)))
    }

    fn aged(&self, now: Instant) -> Average {
        let mut doublings = self.doublings;
        doublings.discount(libm::exp2(-(now - self.measured).div_duration_f64(HALF_LIFE)));
        doublings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(millis: &[u64]) -> Latency {
        let mut latency = Latency::default();
        millis.iter().for_each(|&ms| latency.record(Duration::from_millis(ms), Instant::ZERO));
        latency
    }

    #[test]
    fn many_slow_round_trips_count_until_they_are_old_and_a_single_one_hardly_does() {
        let (slow, later) = (after(&[100; 8]), Instant::ZERO + HALF_LIFE * 8);
        assert!(slow.typical(Instant::ZERO) > Duration::from_millis(70));
        assert!(slow.typical(later) < FREE * 2);
        assert!(after(&[1, 1, 1, 1, 1, 1, 1, 2000]).typical(Instant::ZERO) < FREE * 3);
    }
}
