//! One deadline for each of many keys, with the earliest always at hand.

use std::collections::{BTreeMap, BTreeSet};

use smart_default::SmartDefault;

use crate::Instant;

#[derive(SmartDefault)]
pub(crate) struct Deadlines<K> {
    by_key: BTreeMap<K, Instant>,
    by_time: BTreeSet<(Instant, K)>,
}

impl<K: Copy + Ord> Deadlines<K> {
    pub(crate) fn len(&self) -> usize {
        self.by_key.len()
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = K> {
        self.by_key.keys().copied()
    }

    pub(crate) fn get(&self, key: K) -> Option<Instant> {
        self.by_key.get(&key).copied()
    }

    pub(crate) fn set(&mut self, key: K, deadline: Instant) {
        match self.by_key.insert(key, deadline) {
            Some(old) if old == deadline => return,
            Some(old) => self.by_time.remove(&(old, key)),
            None => false,
        };
        self.by_time.insert((deadline, key));
    }

    pub(crate) fn cancel(&mut self, key: K) {
        if let Some(deadline) = self.by_key.remove(&key) {
            self.by_time.remove(&(deadline, key));
        }
    }

    pub(crate) fn next(&self) -> Option<Instant> {
        self.by_time.first().map(|&(deadline, _)| deadline)
    }

    /// Removes the key with the earliest deadline.
    pub(crate) fn pop(&mut self) -> Option<K> {
        let (_, key) = self.by_time.pop_first()?;
        self.by_key.remove(&key);
        Some(key)
    }

    /// Removes a key whose deadline has come.
    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<K> {
        if self.next()? <= now { self.pop() } else { None }
    }
}
