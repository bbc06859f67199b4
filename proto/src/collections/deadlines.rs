//! One deadline for each of many keys, with the earliest always at hand.

use std::collections::{BTreeMap, VecDeque};

use smart_default::SmartDefault;

use crate::Instant;

#[derive(SmartDefault)]
pub(crate) struct Deadlines<K> {
    by_key: BTreeMap<K, Instant>,
    /// Sorted. A new deadline is mostly the latest and an old one among the earliest, so few entries ever move.
    by_time: VecDeque<(Instant, K)>,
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
            Some(old) => self.unlist((old, key)),
            None => {}
        }
        let place = self.by_time.partition_point(|&other| other < (deadline, key));
        self.by_time.insert(place, (deadline, key));
    }

    pub(crate) fn cancel(&mut self, key: K) {
        if let Some(deadline) = self.by_key.remove(&key) {
            self.unlist((deadline, key));
        }
    }

    /// Also gives back the room that a burst has left empty.
    fn unlist(&mut self, entry: (Instant, K)) {
        if let Ok(place) = self.by_time.binary_search(&entry) {
            self.by_time.remove(place);
        }
        if self.by_time.capacity() > 4 * (self.by_time.len() + 4) {
            self.by_time.shrink_to(2 * self.by_time.len());
        }
    }

    pub(crate) fn next(&self) -> Option<Instant> {
        self.by_time.front().map(|&(deadline, _)| deadline)
    }

    /// Removes the key with the earliest deadline.
    pub(crate) fn pop(&mut self) -> Option<K> {
        let &(_, key) = self.by_time.front()?;
        self.cancel(key);
        Some(key)
    }

    /// Removes a key whose deadline has come.
    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<K> {
        if self.next()? <= now { self.pop() } else { None }
    }
}
