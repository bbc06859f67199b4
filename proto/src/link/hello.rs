//! When hellos go out, and what the timing of a neighbour's hellos says about its link.

use std::time::Duration;

use crate::Instant;
use crate::env::Env;
use crate::wire::Hello;

/// Between hellos at the start and after a change. Changes within it share one report.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(32);

/// Between hellos when nothing changes. Two idle nodes that come into range meet within it.
const LONGEST_INTERVAL: Duration = Duration::from_secs(3);

/// How late a hello may be. Wi-Fi holds broadcasts back while any station saves power.
const GRACE: Duration = Duration::from_millis(400);

/// A longer run of missed hellos is an absence, and says nothing more about loss.
const LONGEST_RUN: u16 = 3;

/// Trickle's timing (RFC 6206), without its suppression.
pub(super) struct HelloTimer {
    interval: Duration,
    next: Instant,
    counter: u16,
}

impl HelloTimer {
    pub(super) fn new(env: &mut Env) -> Self {
        let next = env.now + env.jitter(SHORTEST_INTERVAL);
        Self { interval: SHORTEST_INTERVAL, next, counter: 0 }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.next
    }

    /// Something changed that the neighbours should hear of.
    pub(super) fn hurry(&mut self, env: &mut Env) {
        self.interval = SHORTEST_INTERVAL;
        if self.next - env.now > SHORTEST_INTERVAL {
            self.next = env.now + jittered(env, SHORTEST_INTERVAL);
        }
    }

    /// The hello to send now.
    pub(super) fn fire(&mut self, env: &mut Env, report: u16) -> Hello {
        self.interval = LONGEST_INTERVAL.min(self.interval * 2);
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
}

impl HelloWatch {
    pub(super) fn new(now: Instant) -> Self {
        Self { last: None, overdue: 0, due: now + LONGEST_INTERVAL + GRACE }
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
            *self = Self::new(now);
        }
    }

    /// How many more hellos this one shows to be lost, or `None` if it is an old one.
    pub(super) fn hear(&mut self, hello: Hello, now: Instant) -> Option<u8> {
        let ahead = self.last.map_or(1, |last| hello.counter.wrapping_sub(last).cast_signed());
        let skipped = u16::try_from(ahead).ok()?.checked_sub(1)?;
        let lost = skipped.min(LONGEST_RUN).saturating_sub(self.overdue);
        *self =
            Self { last: Some(hello.counter), overdue: 0, due: now + hello.next_within + GRACE };
        u8::try_from(lost).ok()
    }

    /// Whether a hello has just become overdue.
    pub(super) fn missed_one(&mut self, now: Instant) -> bool {
        let missed = self.due <= now;
        if missed {
            self.overdue = self.overdue.saturating_add(1);
            self.due = now + LONGEST_INTERVAL + GRACE;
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
        let mut watch = HelloWatch::new(Instant::ZERO);
        let lost = [u16::MAX, 0, 3, 3, 2].map(|counter| watch.hear(hello(counter), Instant::ZERO));
        assert_eq!(lost, [Some(0), Some(0), Some(2), None, None]);
    }

    #[test]
    fn an_overdue_hello_is_not_counted_again_as_a_gap() {
        let mut watch = HelloWatch::new(Instant::ZERO);
        watch.hear(hello(1), Instant::ZERO);
        let late = watch.deadline();
        assert!(watch.missed_one(late));
        assert_eq!(watch.hear(hello(3), late), Some(0));
    }
}
