//! Bounded memories that forget the oldest first.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Deadlines;
use crate::Instant;

/// Moves or adds `latest` to the end of `list`, and keeps only the last `most`.
pub(crate) fn keep_latest<T: PartialEq>(
    list: &mut Vec<T>,
    latest: impl IntoIterator<Item = T>,
    most: usize,
) {
    for item in latest {
        list.retain(|other| *other != item);
        list.push(item);
    }
    list.drain(..list.len().saturating_sub(most));
}

/// A table whose entries expire.
pub(crate) struct Recent<K, V> {
    lifetime: Duration,
    /// Past this many entries, the oldest is forgotten early.
    capacity: usize,
    values: BTreeMap<K, V>,
    ends: Deadlines<K>,
}

impl<K: Copy + Ord, V> Recent<K, V> {
    pub(crate) fn new(lifetime: Duration, capacity: usize) -> Self {
        Self { lifetime, capacity, values: BTreeMap::new(), ends: Deadlines::default() }
    }

    /// How long ago `key` was last inserted, unless it has expired.
    pub(crate) fn age(&self, key: K, now: Instant) -> Option<Duration> {
        self.ends
            .get(key)
            .filter(|&end| now < end)
            .map(|end| self.lifetime.saturating_sub(end - now))
    }

    pub(crate) fn get(&self, key: K, now: Instant) -> Option<&V> {
        self.age(key, now).and(self.values.get(&key))
    }

    pub(crate) fn get_mut(&mut self, key: K, now: Instant) -> Option<&mut V> {
        self.age(key, now).and(self.values.get_mut(&key))
    }

    pub(crate) fn insert(&mut self, key: K, value: V, now: Instant) {
        self.ends.set(key, now + self.lifetime);
        self.values.insert(key, value);
        self.expire(now);
        if self.ends.len() > self.capacity {
            self.ends.pop().and_then(|oldest| self.values.remove(&oldest));
        }
    }

    /// Starts the lifetime of an entry again, unless it has expired.
    pub(crate) fn renew(&mut self, key: K, now: Instant) {
        if self.age(key, now).is_some() {
            self.ends.set(key, now + self.lifetime);
        }
    }

    pub(crate) fn remove(&mut self, key: K) {
        self.ends.cancel(key);
        self.values.remove(&key);
    }

    /// When the next entry expires.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.ends.next()
    }

    pub(crate) fn expire(&mut self, now: Instant) {
        while let Some(key) = self.ends.pop_due(now) {
            self.values.remove(&key);
        }
    }

    /// Each entry that has not expired, with its age.
    pub(crate) fn iter(&self, now: Instant) -> impl Iterator<Item = (K, &V, Duration)> {
        self.values.iter().filter_map(move |(&key, value)| Some((key, value, self.age(key, now)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_ends_with_its_lifetime_or_when_it_is_the_oldest_of_too_many() {
        let (mut recent, second) = (Recent::new(Duration::from_secs(3), 2), Duration::from_secs(1));
        (0..3).for_each(|key| recent.insert(key, (), Instant::ZERO + second * key));
        let ages = |now| {
            recent
                .iter(Instant::ZERO + second * now)
                .map(|(key, _, age)| (key, age.as_secs()))
                .collect::<Vec<_>>()
        };
        assert_eq!(ages(2), [(1, 1), (2, 0)]);
        assert_eq!(ages(4), [(2, 2)]);
    }
}
