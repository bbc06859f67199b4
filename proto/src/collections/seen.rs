//! A short, bounded memory, for handling each thing once.

use std::time::Duration;

use smart_default::SmartDefault;

use super::Deadlines;
use crate::Instant;

/// Keys remembered at once. Past this, the oldest is forgotten early.
const CAPACITY: usize = 8192;

/// Longer than any copy of a message is under way, and far shorter than a 16-bit counter takes to
/// come round.
pub(crate) const MESSAGE_LIFETIME: Duration = Duration::from_secs(10);

/// By default it tells the first copy of a message from later ones.
#[derive(SmartDefault)]
pub struct Seen<K> {
    #[default(MESSAGE_LIFETIME)]
    lifetime: Duration,
    keys: Deadlines<K>,
}

impl<K: Copy + Ord> Seen<K> {
    /// Remembers each key for so long.
    pub fn lasting(lifetime: Duration) -> Self {
        Self { lifetime, keys: Deadlines::default() }
    }

    /// Whether it remembers `key`.
    pub fn contains(&self, key: K, now: Instant) -> bool {
        self.keys.get(key).is_some_and(|until| now < until)
    }

    pub(crate) fn insert(&mut self, key: K, now: Instant) {
        self.insert_for(key, now, self.lifetime);
    }

    /// Remembers `key` for another time than the usual.
    pub(crate) fn insert_for(&mut self, key: K, now: Instant, lifetime: Duration) {
        while self.keys.pop_due(now).is_some() {}
        if self.keys.len() >= CAPACITY {
            self.keys.pop();
        }
        self.keys.set(key, now + lifetime);
    }

    pub(crate) fn all(&self, now: Instant) -> impl Iterator<Item = K> {
        self.keys.keys().filter(move |&key| self.contains(key, now))
    }

    pub(crate) fn remove(&mut self, key: K) {
        self.keys.cancel(key);
    }

    /// Remembers `key`, and says whether it is new.
    pub fn first_time(&mut self, key: K, now: Instant) -> bool {
        let new = !self.contains(key, now);
        if new {
            self.insert(key, now);
        }
        new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_new_again_after_its_lifetime() {
        let mut seen = Seen::default();
        assert!(seen.first_time(7, Instant::ZERO));
        assert!(!seen.first_time(7, Instant::ZERO + MESSAGE_LIFETIME / 2));
        assert!(seen.first_time(7, Instant::ZERO + MESSAGE_LIFETIME));
    }

    #[test]
    fn memory_is_bounded() {
        let mut seen = Seen::default();
        (0..2 * CAPACITY).for_each(|key| seen.insert(key, Instant::ZERO));
        assert_eq!(seen.keys.len(), CAPACITY);
    }
}
