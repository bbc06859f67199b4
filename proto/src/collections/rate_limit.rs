//! Limits how often something may happen, with a token bucket.

use std::collections::BTreeMap;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::Instant;

/// A bucket holds `burst` tokens, and gets `refill` of them back at the end of each `period`.
#[derive(Clone, Copy)]
pub struct Quota {
    pub(crate) burst: u32,
    pub(crate) refill: u32,
    pub(crate) period: Duration,
}

impl Quota {
    /// So many tokens in each `period`.
    pub const fn per(count: u32, period: Duration) -> Self {
        Self { burst: count, refill: count, period }
    }
}

/// One bucket, which starts full.
#[derive(Clone, Copy, Default)]
pub struct RateLimit {
    taken: u32,
    /// When the present period began.
    since: Instant,
}

impl RateLimit {
    /// Takes a token, and says whether there was one.
    pub fn take(&mut self, quota: Quota, now: Instant) -> bool {
        if self.refill(quota, now) {
            self.since = now;
        }
        let is_allowed = self.taken < quota.burst;
        self.taken += u32::from(is_allowed);
        is_allowed
    }

    /// Puts a token back.
    pub(crate) fn refund(&mut self) {
        self.taken = self.taken.saturating_sub(1);
    }

    /// Adds the tokens of the periods that have ended, and says whether the bucket is full.
    fn refill(&mut self, quota: Quota, now: Instant) -> bool {
        let periods = (now - self.since).div_duration_f64(quota.period) as u32;
        self.taken = self.taken.saturating_sub(periods.saturating_mul(quota.refill));
        self.since = self.since + quota.period.saturating_mul(periods);
        self.taken == 0
    }
}

/// A bucket for each of a bounded number of keys.
#[derive(SmartDefault)]
pub struct RateLimits<K> {
    buckets: BTreeMap<K, RateLimit>,
    /// When the buckets that are full again are next forgotten.
    sweep: Instant,
}

impl<K: Ord> RateLimits<K> {
    /// Keys that have a bucket at once.
    const CAPACITY: usize = 1024;

    /// Takes a token of `key`'s, and says whether there was one. `None` if there are too many keys to tell.
    pub fn take(&mut self, key: K, quota: Quota, now: Instant) -> Option<bool> {
        if now >= self.sweep {
            self.buckets.retain(|_, bucket| !bucket.refill(quota, now));
            self.sweep = now + quota.period;
        }
        let has_room = self.buckets.len() < Self::CAPACITY || self.buckets.contains_key(&key);
        has_room.then(|| self.buckets.entry(key).or_default().take(quota, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUOTA: Quota = Quota { burst: 10, refill: 1, period: Duration::from_millis(100) };

    #[test]
    fn a_burst_is_allowed_at_once_and_more_only_as_time_passes() {
        let mut limit = RateLimit::default();
        let taken = [0, 350, 60_000].map(|millis| {
            let now = Instant::ZERO + Duration::from_millis(millis);
            (0..100).filter(|_| limit.take(QUOTA, now)).count()
        });
        assert_eq!(taken, [10, 3, 10]);
    }

    #[test]
    fn keys_beyond_the_capacity_wait_until_others_are_forgotten() {
        let mut limits = RateLimits::default();
        let counted = (0..2000).filter_map(|key| limits.take(key, QUOTA, Instant::ZERO)).count();
        assert_eq!(counted, 1024);
        assert_eq!(limits.take(1999, QUOTA, Instant::ZERO + QUOTA.period), Some(true));
    }
}
