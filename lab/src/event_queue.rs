//! A queue of events, ordered by time. Events that are due at the same time keep the order in which
//! they were added.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

pub(crate) struct EventQueue<T> {
    /// For each item, its time in nanoseconds, its sequence number and its slot. The items
    /// themselves are kept in `slots`, so that the heap stays small.
    order: BinaryHeap<Reverse<(u64, u64, usize)>>,
    slots: Vec<Option<T>>,
    free: Vec<usize>,
    added: u64,
}

impl<T> EventQueue<T> {
    pub(crate) fn new() -> Self {
        Self { order: BinaryHeap::new(), slots: Vec::new(), free: Vec::new(), added: 0 }
    }

    pub(crate) fn add(&mut self, at: Duration, item: T) {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(item);
        self.added += 1;
        self.order.push(Reverse((at.as_nanos() as u64, self.added, slot)));
    }

    /// When the first item is due.
    pub(crate) fn next_time(&self) -> Option<Duration> {
        self.order.peek().map(|&Reverse((at, ..))| Duration::from_nanos(at))
    }

    /// The first item, if it is due by `limit`.
    pub(crate) fn next_by(&mut self, limit: Duration) -> Option<(Duration, T)> {
        let at = self.next_time().filter(|&at| at <= limit)?;
        let Reverse((.., slot)) = self.order.pop()?;
        self.free.push(slot);
        Some((at, self.slots[slot].take()?))
    }
}
