//! When hellos go out, and what the timing of a neighbour's hellos says about its link.

use std::time::Duration;

use crate::env::Env;
use crate::wire::Hello;
use crate::{Addition, Instant};

/// Between hellos at the start and after a change. Changes within it share one report.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(32);

/// Between hellos when nothing changes. Two idle nodes that come into range meet within it.
const LONGEST_INTERVAL: Duration = Duration::from_secs(3);

/// How late a hello may be. Wi-Fi holds broadcasts back while any station saves power.
const GRACE: Duration = Duration::from_millis(400);

/// A longer run of missed hellos is an absence, and says nothing more about loss.
const LONGEST_RUN: u16 = 3;

/// OWL's own timing (§5.1), for the lab: the first interval of its experiments, its least and most, and
/// what it grows by while the neighbours stay the same. It shrinks by a second for each that comes or goes.
const OWL_FIRST: Duration = Duration::from_secs(15);
const OWL_INTERVALS: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(60)];
const OWL_GROWTH: Duration = Duration::from_secs(5);

/// The longest that any node of this mesh goes without a hello.
pub(crate) fn longest_interval(env: &Env) -> Duration {
    let [_, longest] = OWL_INTERVALS;
    if env.uses(Addition::QuickHellos) { LONGEST_INTERVAL } else { longest }
}

/// Trickle's timing (RFC 6206), without its suppression.
pub(super) struct HelloTimer {
    interval: Duration,
    next: Instant,
    counter: u16,
    /// Neighbours that have come or gone since the last hello.
    changes: u32,
}

impl HelloTimer {
    pub(super) fn new(env: &mut Env) -> Self {
        let next = env.now + env.jitter(SHORTEST_INTERVAL);
        Self { interval: SHORTEST_INTERVAL, next, counter: 0, changes: 0 }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.next
    }

    /// Something changed that the neighbours should hear of.
    pub(super) fn hurry(&mut self, env: &mut Env, slowdown: u32) {
        if !env.uses(Addition::QuickHellos) {
            return;
        }
        self.interval = SHORTEST_INTERVAL * slowdown;
        if self.next - env.now > self.interval {
            // Neighbours often have the same news, so a longer wait is spread over nearly all of it.
            self.next =
                env.now + (self.interval - env.jitter(self.interval - SHORTEST_INTERVAL * 3 / 4));
        }
    }

    pub(super) fn on_neighbor_change(&mut self) {
        self.changes = self.changes.saturating_add(1);
    }

    /// The hello to send now.
    pub(super) fn fire(&mut self, env: &mut Env, report: u16) -> Hello {
        let [least, most] = OWL_INTERVALS;
        self.interval = match std::mem::take(&mut self.changes) {
            _ if env.uses(Addition::QuickHellos) => LONGEST_INTERVAL.min(self.interval * 2),
            _ if self.interval < least => OWL_FIRST,
            0 => most.min(self.interval + OWL_GROWTH),
            changes => least.max(self.interval.saturating_sub(Duration::from_secs(changes.into()))),
        };
        self.counter = self.counter.wrapping_add(1);
        let next_within = jittered(env, self.interval);
        self.next = env.now + next_within;
        Hello { counter: self.counter, next_within, report }
    }
}

fn jittered(env: &mut Env, interval: Duration) -> Duration {
    interval - env.jitter(interval / 4)
}

/// Follows one neighbour's hellos.
pub(super) struct HelloWatch {
    last: Option<u16>,
    /// Hellos since the last that were already counted as lost, for being overdue.
    overdue: u16,
    due: Instant,
    longest_interval: Duration,
}

impl HelloWatch {
    pub(super) fn new(now: Instant, longest_interval: Duration) -> Self {
        Self { last: None, overdue: 0, due: now + longest_interval + GRACE, longest_interval }
    }

    pub(super) fn forget(&mut self, now: Instant) {
        *self = Self::new(now, self.longest_interval);
    }

    pub(super) fn deadline(&self) -> Instant {
        self.due
    }

    /// Whether the neighbour's last hello is one that it has not yet had to follow up.
    pub(super) fn is_current(&self, now: Instant) -> bool {
        self.last.is_some() && now < self.due
    }

    /// Forgives the hellos that were missed while the link was down.
    pub(super) fn expect_afresh(&mut self, now: Instant) {
        if !self.is_current(now) {
            self.forget(now);
        }
    }

    /// How many more hellos this one shows to be lost, or `None` if it is an old one.
    pub(super) fn hear(&mut self, hello: Hello, now: Instant) -> Option<u8> {
        let ahead = self.last.map_or(1, |last| hello.counter.wrapping_sub(last).cast_signed());
        let skipped = u16::try_from(ahead).ok()?.checked_sub(1)?;
        let lost = skipped.min(LONGEST_RUN).saturating_sub(self.overdue);
        *self = Self {
            last: Some(hello.counter),
            overdue: 0,
            due: now + hello.next_within + GRACE,
            ..*self
        };
        u8::try_from(lost).ok()
    }

    /// The hellos that are overdue.
    pub(super) fn overdue(&self) -> u16 {
        self.overdue
    }

    /// Whether a hello has just become overdue.
    pub(super) fn missed_one(&mut self, now: Instant) -> bool {
        let missed = self.due <= now;
        if missed {
            self.overdue = self.overdue.saturating_add(1);
            self.due = now + self.longest_interval + GRACE;
        }
        missed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hello(counter: u16) -> Hello {
        Hello { counter, next_within: SHORTEST_INTERVAL, report: 0 }
    }

    #[test]
    fn a_gap_in_the_counter_is_loss_and_an_old_hello_is_ignored() {
        let mut watch = HelloWatch::new(Instant::ZERO, LONGEST_INTERVAL);
        let lost = [u16::MAX, 0, 3, 3, 2].map(|counter| watch.hear(hello(counter), Instant::ZERO));
        assert_eq!(lost, [Some(0), Some(0), Some(2), None, None]);
    }

    #[test]
    fn owls_own_interval_grows_in_calm_and_shrinks_with_each_change() {
        let mut env = Env::of_host(1, 1);
        env.settings.tuning.without.push(Addition::QuickHellos);
        let mut timer = HelloTimer::new(&mut env);
        let seconds = [0, 0, 3, 50, 0].map(|changes| {
            (0..changes).for_each(|_| timer.on_neighbor_change());
            timer.hurry(&mut env, 1);
            timer.fire(&mut env, 0);
            timer.interval.as_secs()
        });
        assert_eq!(seconds, [15, 20, 17, 10, 15]);
    }

    #[test]
    fn an_overdue_hello_is_not_counted_again_as_a_gap() {
        let mut watch = HelloWatch::new(Instant::ZERO, LONGEST_INTERVAL);
        watch.hear(hello(1), Instant::ZERO);
        let late = watch.deadline();
        assert!(watch.missed_one(late));
        assert_eq!(watch.hear(hello(3), late), Some(0));
    }
}
