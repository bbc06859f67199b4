//! How long frames wait for the channel at present. A single link is timed too seldom to show a queue
//! that has just built up, so the round trips of all an interface's links are taken together.

use std::time::Duration;

use crate::types::Delay;
use crate::{Instant, NodeId};

/// The round trips that count, in all and from one neighbour, whose host may just be slow to answer.
const MAX_SAMPLES: usize = 8;
const MAX_OF_ONE: usize = 3;

/// The time in which they lose half their weight.
const HALF_LIFE: Duration = Duration::from_secs(2);

/// A round trip on a channel that is free. It counts as one more sample, and so takes over as the real
/// ones grow old.
const FREE: Duration = Duration::from_millis(1);

/// A longer round trip counts as this.
const LONGEST: Duration = Duration::from_millis(500);

/// After a pause this long, the smoothed round trip starts afresh.
const PAUSE: Duration = Duration::from_secs(10);

struct Sample {
    neighbor: NodeId,
    /// The round trip, in doublings of [`FREE`].
    doublings: f64,
    weight: f64,
}

#[derive(Default)]
pub(crate) struct Latency {
    /// From the oldest, with their weights at the time of the latest.
    samples: Vec<Sample>,
    smoothed: Option<Delay>,
    measured: Instant,
}

impl Latency {
    pub(crate) fn record(&mut self, neighbor: NodeId, took: Duration, now: Instant) {
        let kept = self.weight_kept(now);
        self.samples.iter_mut().for_each(|sample| sample.weight *= kept);
        let mut own = (0..).zip(&self.samples).filter(|(_, sample)| sample.neighbor == neighbor);
        if let Some((oldest, _)) = own.next().filter(|_| 1 + own.count() == MAX_OF_ONE) {
            self.samples.remove(oldest);
        } else if self.samples.len() == MAX_SAMPLES {
            self.samples.remove(0);
        }
        let doublings = libm::log2(took.clamp(FREE, LONGEST).div_duration_f64(FREE));
        self.samples.push(Sample { neighbor, doublings, weight: 1.0 });
        let before = self.smoothed.filter(|_| now - self.measured <= PAUSE);
        (self.smoothed, self.measured) = (Some(Delay::after(before, took)), now);
    }

    pub(crate) fn smoothed(&self) -> Option<(Delay, Instant)> {
        Some((self.smoothed?, self.measured))
    }

    /// What a round trip over one link typically takes: the samples' geometric mean.
    pub(crate) fn typical(&self, now: Instant) -> Duration {
        let kept = self.weight_kept(now);
        let weight: f64 = self.samples.iter().map(|sample| sample.weight).sum();
        let sum: f64 = self.samples.iter().map(|sample| sample.weight * sample.doublings).sum();
        FREE.mul_f64(libm::exp2(kept * sum / (kept * weight + 1.0)))
    }

    fn weight_kept(&self, now: Instant) -> f64 {
        libm::exp2(-(now - self.measured).div_duration_f64(HALF_LIFE))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds that are typical, `seconds` after these neighbours' round trips.
    fn typical(samples: &[(u32, u64)], seconds: u64) -> u128 {
        let mut latency = Latency::default();
        for &(neighbor, millis) in samples {
            latency.record(NodeId(neighbor), Duration::from_millis(millis), Instant::ZERO);
        }
        latency.typical(Instant::ZERO + Duration::from_secs(seconds)).as_millis()
    }

    #[test]
    fn slow_round_trips_on_all_links_count_until_they_are_old() {
        let samples = [(1, 100), (2, 100), (3, 100)].repeat(3);
        assert_eq!([0, 16].map(|seconds| typical(&samples, seconds)), [59, 1]);
    }

    #[test]
    fn one_slow_round_trip_or_one_slow_neighbor_counts_for_little() {
        assert!(typical(&[(1, 100)], 0) <= 10);
        let (quick, slow) = ([(1, 1), (2, 1)].repeat(3), [(3, 10_000); 50]);
        assert!(typical(&[&quick[..], &slow].concat(), 0) <= 10);
    }
}
