//! Limits how often something may happen, with a token bucket.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::Instant;

/// So many tokens at once, and as many again in each period.
#[derive(Clone, Copy)]
pub(crate) struct Quota {
    pub(crate) burst: u32,
    pub(crate) period: Duration,
}

impl Quota {
    /// The time that it takes to earn one token.
    fn interval(self) -> Duration {
        self.period / self.burst
    }
}

/// One bucket, which starts full.
#[derive(Clone, Copy, Default)]
pub(crate) struct RateLimit {
    full_at: Instant,
}

impl RateLimit {
    /// Takes a token, and says whether there was one.
    pub(crate) fn take(&mut self, quota: Quota, now: Instant) -> bool {
        let full_at = self.full_at.max(now) + quota.interval();
        let is_allowed = full_at - now <= quota.period;
        if is_allowed {
            self.full_at = full_at;
        }
        is_allowed
    }

    /// Puts a token back.
    pub(crate) fn refund(&mut self, quota: Quota) {
        self.full_at = self.full_at.before(quota.interval());
    }
}

/// A bucket for each of a bounded number of keys.
pub(crate) struct RateLimits<K> {
    buckets: BTreeMap<K, RateLimit>,
    /// When the buckets that are full again are next forgotten.
    sweep: Instant,
}

impl<K: Ord> RateLimits<K> {
    /// Keys that have a bucket at once.
    const CAPACITY: usize = 1024;

    pub(crate) fn new() -> Self {
        Self { buckets: BTreeMap::new(), sweep: Instant::ZERO }
    }

    /// Takes a token of `key`'s, and says whether there was one. `None` if there are too many keys to tell.
    pub(crate) fn take(&mut self, key: K, quota: Quota, now: Instant) -> Option<bool> {
        if now >= self.sweep {
            self.buckets.retain(|_, bucket| bucket.full_at > now);
            self.sweep = now + quota.period;
        }
        let has_room = self.buckets.len() < Self::CAPACITY || self.buckets.contains_key(&key);
        has_room.then(|| self.buckets.entry(key).or_default().take(quota, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUOTA: Quota = Quota { burst: 10, period: Duration::from_secs(1) };

    #[test]
    fn a_burst_is_allowed_at_once_and_more_only_as_time_passes() {
        let mut limit = RateLimit::default();
        let taken = [0, 300, 60_000].map(|millis| {
            let now = Instant::ZERO + Duration::from_millis(millis);
            (0..100).filter(|_| limit.take(QUOTA, now)).count()
        });
        assert_eq!(taken, [10, 3, 10]);
    }

    #[test]
    fn keys_beyond_the_capacity_wait_until_others_are_forgotten() {
        let mut limits = RateLimits::new();
        let counted = (0..2000).filter_map(|key| limits.take(key, QUOTA, Instant::ZERO)).count();
        assert_eq!(counted, 1024);
        assert_eq!(limits.take(1999, QUOTA, Instant::ZERO + QUOTA.period), Some(true));
    }
}
