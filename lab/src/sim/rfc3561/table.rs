//! The route table of RFC 3561 (§6.2).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub(super) const ACTIVE_ROUTE_TIMEOUT: Duration = Duration::from_secs(3);
const DELETE_PERIOD: Duration = Duration::from_secs(15);

#[derive(Default)]
pub(super) struct Entry {
    pub(super) number: Option<u32>,
    /// The number has been raised since the route ended.
    pub(super) is_raised: bool,
    pub(super) hops: u8,
    pub(super) next_hop: usize,
    /// The neighbours that may send along this route.
    pub(super) precursors: BTreeSet<usize>,
    /// The route is active until then, and is deleted [`DELETE_PERIOD`] later.
    pub(super) expires: Duration,
}

#[derive(Default)]
pub(super) struct Table {
    entries: BTreeMap<usize, Entry>,
}

impl Table {
    /// The entry for `to`, active or not.
    pub(super) fn known(&self, to: usize, now: Duration) -> Option<&Entry> {
        self.entries.get(&to).filter(|entry| now < entry.expires + DELETE_PERIOD)
    }

    pub(super) fn number(&self, to: usize, now: Duration) -> Option<u32> {
        self.known(to, now)?.number
    }

    pub(super) fn active(&mut self, to: usize, now: Duration) -> Option<&mut Entry> {
        self.entries.get_mut(&to).filter(|entry| now < entry.expires)
    }

    pub(super) fn next_hop(&self, to: usize, now: Duration) -> Option<usize> {
        self.entries.get(&to).filter(|entry| now < entry.expires).map(|entry| entry.next_hop)
    }

    /// Raises the number of a route that is not active, once, and keeps its entry for longer.
    pub(super) fn raise(&mut self, to: usize, now: Duration) -> Option<u32> {
        let number = self.number(to, now)?;
        let entry = self.entry(to, now);
        entry.number = Some(number + u32::from(!entry.is_raised));
        (entry.is_raised, entry.expires) = (true, now);
        entry.number
    }

    /// The destinations of the active routes through `neighbor`.
    pub(super) fn through(&self, neighbor: usize, now: Duration) -> Vec<usize> {
        let all = self.entries.keys().copied();
        all.filter(|&to| self.next_hop(to, now) == Some(neighbor)).collect()
    }

    /// Makes the route to a neighbour that has just been heard direct, until `expires` at least.
    pub(super) fn on_heard(
        &mut self,
        neighbor: usize,
        expires: Duration,
        now: Duration,
    ) -> &mut Entry {
        let entry = self.entry(neighbor, now);
        (entry.hops, entry.next_hop, entry.expires) = (1, neighbor, entry.expires.max(expires));
        entry
    }

    /// Takes a route if it is newer than the one held, or as new and either shorter or the only active one.
    pub(super) fn offer(
        &mut self,
        to: usize,
        (number, hops, next_hop): (u32, u8, usize),
        expires: Duration,
        now: Duration,
    ) {
        let entry = self.entry(to, now);
        let is_no_worse = entry.expires <= now
            || hops < entry.hops
            || (hops, next_hop) == (entry.hops, entry.next_hop);
        if entry.number < Some(number) || (entry.number == Some(number) && is_no_worse) {
            (entry.number, entry.hops, entry.next_hop) = (Some(number), hops, next_hop);
            (entry.is_raised, entry.expires) = (false, entry.expires.max(expires));
        }
    }

    /// Keeps the route to `to` and that to its next hop for a while, if they are active.
    pub(super) fn renew(&mut self, to: usize, now: Duration) {
        for node in self.next_hop(to, now).into_iter().flat_map(|next_hop| [to, next_hop]) {
            if let Some(entry) = self.active(node, now) {
                entry.expires = entry.expires.max(now + ACTIVE_ROUTE_TIMEOUT);
            }
        }
    }

    /// Notes that `neighbor` may send along the route to `to`.
    pub(super) fn add_precursor(&mut self, to: usize, neighbor: usize, now: Duration) {
        self.entry(to, now).precursors.insert(neighbor);
    }

    fn entry(&mut self, to: usize, now: Duration) -> &mut Entry {
        if self.known(to, now).is_none() {
            self.entries.remove(&to);
        }
        self.entries.entry(to).or_default()
    }
}
