//! Trying something again, after a wait that grows with each try.

use std::time::Duration;

use crate::Instant;

/// A series of waits. Each is `factor` times the one before, up to the `longest`.
#[derive(Clone, Copy)]
pub struct Backoff {
    pub(crate) first: Duration,
    pub(crate) factor: u32,
    pub(crate) longest: Duration,
}

impl Backoff {
    /// Each wait is twice the one before.
    pub const fn doubling(first: Duration, longest: Duration) -> Self {
        Self { first, factor: 2, longest }
    }

    /// The wait that follows so many `earlier` ones.
    pub(crate) fn wait(self, earlier: u8) -> Duration {
        self.first.saturating_mul(self.factor.saturating_pow(earlier.into())).min(self.longest)
    }
}

/// Something that has been tried at least once.
#[derive(Clone, Copy)]
pub struct Retry {
    backoff: Backoff,
    /// The tries since the first.
    pub(crate) retries: u8,
    pub(crate) last: Instant,
}

impl Retry {
    /// The first try is `now`.
    pub fn start(backoff: Backoff, now: Instant) -> Self {
        Self { backoff, retries: 0, last: now }
    }

    /// One more try after the `earlier` ones, or else the first.
    pub fn after(earlier: Option<Self>, backoff: Backoff, now: Instant) -> Self {
        earlier.map_or(Self::start(backoff, now), |earlier| earlier.again(now))
    }

    /// The same after one more try.
    pub fn again(self, now: Instant) -> Self {
        Self { retries: self.retries.saturating_add(1), last: now, ..self }
    }

    /// The same with its present wait begun anew.
    pub(crate) fn postponed(self, now: Instant) -> Self {
        Self { last: now, ..self }
    }

    /// When the next try is due.
    pub fn due(self) -> Instant {
        self.last + self.backoff.wait(self.retries)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_wait_is_longer_up_to_the_longest_however_many_tries_there_are() {
        let backoff = Backoff::doubling(Duration::from_secs(1), Duration::from_secs(5));
        let tries = std::iter::successors(Some(Retry::start(backoff, Instant::ZERO)), |retry| {
            Some(retry.again(retry.due()))
        });
        let waits: Vec<_> =
            tries.map(|retry| (retry.due() - retry.last).as_secs()).take(300).collect();
        assert_eq!(waits, [&[1, 2, 4][..], &[5; 297]].concat());
    }
}
