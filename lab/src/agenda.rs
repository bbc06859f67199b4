//! What is still to happen, in order. Things due at the same time keep the order they were added in.

use std::collections::BTreeMap;
use std::time::Duration;

pub(crate) struct Agenda<T> {
    items: BTreeMap<(Duration, u64), T>,
    added: u64,
}

impl<T> Agenda<T> {
    pub(crate) fn new() -> Self {
        Self { items: BTreeMap::new(), added: 0 }
    }

    pub(crate) fn add(&mut self, at: Duration, item: T) {
        self.added += 1;
        self.items.insert((at, self.added), item);
    }

    /// The first item, if it is due by `limit`.
    pub(crate) fn next_by(&mut self, limit: Duration) -> Option<(Duration, T)> {
        let first = self.items.first_entry().filter(|first| first.key().0 <= limit)?;
        Some((first.key().0, first.remove()))
    }
}
