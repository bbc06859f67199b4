//! Hellos, broken links and route errors (§6.9 to §6.11).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use itertools::Itertools;
use manet_proto::{Instant, Quota, RateLimit};

use super::table::ACTIVE_ROUTE_TIMEOUT;
use super::{JITTER, Message, Rfc3561, Timer};

const HELLO_INTERVAL: Duration = Duration::from_secs(1);
const ALLOWED_HELLO_LOSS: u32 = 2;
const RERR_RATELIMIT: Quota = Quota::per(10, Duration::from_secs(1));

/// A neighbour that sends hellos is lost after this long a silence. The RFC's time would let the jitter
/// decide whether one lost hello breaks a link.
const SILENCE: Duration = HELLO_INTERVAL.saturating_mul(ALLOWED_HELLO_LOSS).saturating_add(JITTER);

#[derive(Default)]
pub(super) struct Upkeep {
    pub(super) last_broadcast: Option<Duration>,
    /// The node is on a route in use until then.
    active_until: Duration,
    /// When each neighbour that sends hellos was last heard.
    heard: BTreeMap<usize, Duration>,
    errors: RateLimit,
}

impl Rfc3561 {
    pub(super) fn start_hellos(&mut self) {
        self.timers.add(self.now + HELLO_INTERVAL.mul_f64(self.rng.f64()), Timer::Hello);
    }

    /// Data has taken the route to `node`, or has come from there.
    pub(super) fn on_use(&mut self, node: usize) {
        self.table.renew(node, self.now);
        self.upkeep.active_until = self.now + ACTIVE_ROUTE_TIMEOUT;
    }

    /// Only a node on a route in use sends hellos, and any other broadcast stands for one.
    pub(super) fn on_hello_timer(&mut self) {
        let due = self.upkeep.last_broadcast.map(|last| last + HELLO_INTERVAL);
        let later = due.filter(|&due| due > self.now);
        if later.is_none() && self.now < self.upkeep.active_until {
            self.broadcast(Message::Hello(self.number));
        }
        self.timers.add(later.unwrap_or(self.now + HELLO_INTERVAL), Timer::Hello);
    }

    pub(super) fn on_hello(&mut self, from: usize, number: u32) {
        let entry = self.table.on_heard(from, self.now + SILENCE, self.now);
        entry.number = Some(number);
        if self.upkeep.heard.insert(from, self.now).is_none() {
            self.timers.add(self.now + SILENCE, Timer::Silence(from));
        }
    }

    pub(super) fn on_heard(&mut self, neighbor: usize) {
        self.upkeep.heard.entry(neighbor).and_modify(|heard| *heard = self.now);
    }

    pub(super) fn on_silence_timer(&mut self, neighbor: usize) {
        let due = self.upkeep.heard[&neighbor] + SILENCE;
        if due > self.now {
            self.timers.add(due, Timer::Silence(neighbor));
        } else {
            self.upkeep.heard.remove(&neighbor);
            self.on_link_lost(neighbor);
        }
    }

    /// Case (i) of §6.11.
    pub(super) fn on_link_lost(&mut self, neighbor: usize) {
        let lost = self.table.through(neighbor, self.now);
        let raised = |to| (to, self.table.number(to, self.now).map(|number| number + 1));
        let lost = lost.into_iter().map(raised).collect();
        self.invalidate(lost);
    }

    /// Case (ii): a packet has come that there is no route for. Its sender may not be a known precursor.
    pub(super) fn on_no_route(&mut self, to: usize) {
        let number = self.table.raise(to, self.now);
        self.send_error(vec![(to, number)], None);
    }

    /// Case (iii).
    pub(super) fn on_error(&mut self, from: usize, mut lost: Vec<(usize, Option<u32>)>) {
        lost.retain(|&(to, _)| self.table.next_hop(to, self.now) == Some(from));
        self.invalidate(lost);
    }

    /// Ends these routes, and tells their precursors.
    fn invalidate(&mut self, mut lost: Vec<(usize, Option<u32>)>) {
        let mut precursors = BTreeSet::new();
        lost.retain(|&(to, number)| {
            self.table.active(to, self.now).is_some_and(|entry| {
                (entry.number, entry.expires) = (entry.number.max(number), self.now);
                entry.is_raised = true;
                let has_precursors = !entry.precursors.is_empty();
                precursors.append(&mut entry.precursors);
                has_precursors
            })
        });
        if !lost.is_empty() {
            self.send_error(lost, precursors.into_iter().exactly_one().ok());
        }
    }

    fn send_error(&mut self, lost: Vec<(usize, Option<u32>)>, to: Option<usize>) {
        if self.upkeep.errors.take(RERR_RATELIMIT, Instant::ZERO + self.now) {
            match to {
                Some(_) => self.send(to, Message::Error(lost)),
                None => self.broadcast(Message::Error(lost)),
            }
        }
    }
}
