//! When hellos go out, and what the timing of a neighbour's hellos says about its link.

use std::time::Duration;

use crate::Instant;
use crate::env::Env;
use crate::wire::{Activity, Extensions, Hello};

/// Between hellos at the start and after a change. Changes within it share one report.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(32);

/// Between hellos when nothing changes. Two idle nodes that come into range meet within it.
const LONGEST_INTERVAL: Duration = Duration::from_secs(3);

/// How late a hello may be. Wi-Fi holds broadcasts back while any station saves power.
const GRACE: Duration = Duration::from_millis(400);

/// A longer run of missed hellos says nothing more about loss.
const LONGEST_RUN: u16 = 24;

/// On a fading channel, hellos measure the links. A node that starts sends them quickly for this long,
/// and so do its neighbours.
const SAMPLING_TIME: Duration = Duration::from_secs(18);

/// Between those hellos at least.
const SAMPLING_INTERVAL: Duration = Duration::from_millis(100);

/// A node that starts sends hellos this far apart for this long, to learn whether its links fade.
const STARTUP_INTERVAL: Duration = Duration::from_millis(200);
const STARTUP_TIME: Duration = Duration::from_secs(5);

/// Between hellos later on, beside a light flow and beside any other [`Traffic`].
const FLOW_INTERVAL: Duration = Duration::from_millis(500);
const TRAFFIC_INTERVAL: Duration = Duration::from_secs(1);

/// Each is at least this long for each neighbour, so that a crowd does not fill the channel.
const INTERVAL_PER_NEIGHBOR: Duration = Duration::from_millis(12);

const LIGHT_FLOW: Activity = Activity { has_flow: true, is_loaded: false, is_beside_load: false };

/// A node has just started while its hellos' counter is below this.
const YOUNG: u16 = 8;

/// The longest that any node of this mesh goes without a hello.
pub(crate) fn longest_interval(env: &Env) -> Duration {
    env.features.link.slow_hellos.map_or(LONGEST_INTERVAL, |slow| slow.most)
}

/// The data that passes a node, and so how well it needs to know its links.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Traffic {
    None,
    /// A packet now and then.
    Sparse,
    /// A flow, here or at a neighbour.
    Flow,
    /// So much that quick hellos would add to its collisions.
    Heavy,
}

/// Trickle's timing (RFC 6206), without its suppression.
pub(super) struct HelloTimer {
    interval: Duration,
    next: Instant,
    counter: u16,
    /// Neighbours that have come or gone since the last hello.
    changes: u32,
    sampling_until: Instant,
}

impl HelloTimer {
    pub(super) fn new(env: &mut Env) -> Self {
        let next = env.now + env.jitter(SHORTEST_INTERVAL);
        let sampling_until = env.now + SAMPLING_TIME;
        Self { interval: SHORTEST_INTERVAL, next, counter: 0, changes: 0, sampling_until }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.next
    }

    /// Something changed that the neighbours should hear of.
    pub(super) fn hurry(&mut self, env: &mut Env, slowdown: u32) {
        if env.features.link.slow_hellos.is_some() {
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

    /// A neighbour has just started, and has yet to measure its links.
    pub(super) fn on_newcomer(&mut self, now: Instant) {
        self.sampling_until = now + SAMPLING_TIME;
    }

    /// The longest interval that measures the links of a fading channel as well as is now needed.
    pub(super) fn measuring_interval(
        &self,
        now: Instant,
        traffic: Traffic,
        neighbors: u32,
    ) -> Duration {
        let interval = match traffic {
            _ if now < self.sampling_until => SAMPLING_INTERVAL,
            Traffic::Flow => FLOW_INTERVAL,
            Traffic::Sparse | Traffic::Heavy => TRAFFIC_INTERVAL,
            Traffic::None => LONGEST_INTERVAL,
        };
        interval.max(INTERVAL_PER_NEIGHBOR * neighbors)
    }

    /// The same where links are not known to fade. A node that starts must find out if they do, and
    /// goes on for longer if it `has_missed` a hello.
    pub(super) fn startup_interval(
        &self,
        env: &Env,
        has_missed: bool,
        neighbors: u32,
    ) -> Option<Duration> {
        let is_starting =
            env.now - env.started < if has_missed { 2 * STARTUP_TIME } else { STARTUP_TIME };
        (is_starting && env.features.link.airtime)
            .then(|| STARTUP_INTERVAL.max(INTERVAL_PER_NEIGHBOR * neighbors))
    }

    /// Brings the next hello forward, unless it comes within `interval`.
    pub(super) fn limit(&mut self, env: &mut Env, interval: Duration) {
        if env.features.link.slow_hellos.is_none() && self.next - env.now > interval {
            self.next = env.now + env.jitter(interval);
        }
    }

    /// The hello to send now. The next follows within `longest`, if that is given.
    pub(super) fn fire(&mut self, env: &mut Env, report: u16, longest: Option<Duration>) -> Hello {
        let longest = longest.map_or(LONGEST_INTERVAL, |longest| longest.min(LONGEST_INTERVAL));
        let changes = std::mem::take(&mut self.changes);
        self.interval = match env.features.link.slow_hellos {
            None => longest.min(self.interval * 2),
            Some(slow) if self.interval < slow.least => slow.first,
            Some(slow) if changes == 0 => slow.most.min(self.interval + slow.growth),
            Some(slow) => slow.least.max(self.interval.saturating_sub(slow.shrinkage * changes)),
        };
        self.counter = self.counter.wrapping_add(1);
        let next_within = jittered(env, self.interval);
        self.next = env.now + next_within;
        Hello { counter: self.counter, next_within, report, extensions: Vec::new() }
    }
}

/// Whether the sender of `hello` has just started.
pub(super) fn is_from_newcomer(hello: &Hello) -> bool {
    hello.counter < YOUNG
}

fn jittered(env: &mut Env, interval: Duration) -> Duration {
    interval - env.jitter(interval / 4)
}

/// Follows one neighbour's hellos.
pub(super) struct HelloWatch {
    /// The counter of the last, and the time that it promised the next within.
    last: Option<(u16, Duration)>,
    /// How often a hello has been overdue since.
    overdue: u16,
    heard: Instant,
    /// The last told of a flow that is not heavy.
    has_light_flow: bool,
    due: Instant,
}

impl HelloWatch {
    pub(super) fn new(env: &Env) -> Self {
        Self {
            last: None,
            overdue: 0,
            heard: env.now,
            has_light_flow: false,
            due: env.now + longest_interval(env) + GRACE,
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.due
    }

    /// Whether the next hello will be the first that is heard.
    pub(super) fn is_first(&self) -> bool {
        self.last.is_none()
    }

    /// Whether the neighbour's last hello is one that it has not yet had to follow up.
    pub(super) fn is_current(&self, now: Instant) -> bool {
        self.last.is_some() && self.overdue == 0 && now < self.due
    }

    /// Whether the neighbour watches the flows that come to it, and sends hellos as often as those need.
    pub(super) fn is_watching(&self, now: Instant) -> bool {
        self.is_current(now) && self.has_light_flow
    }

    /// Starts the wait for a hello anew, for a link that has come up.
    pub(super) fn expect_afresh(&mut self, env: &Env) {
        if !self.is_current(env.now) {
            *self = Self { last: self.last, heard: self.heard, ..Self::new(env) };
        }
    }

    /// Forgives the hellos that will be missed while the link is down.
    pub(super) fn forget(&mut self) {
        self.last = None;
    }

    /// How many hellos this one shows to be lost, or `None` if it is an old one. The next is overdue
    /// after `patience` of its intervals.
    pub(super) fn hear(&mut self, hello: &Hello, now: Instant, patience: u32) -> Option<u8> {
        let ahead = self.last.map_or(1, |(last, _)| hello.counter.wrapping_sub(last).cast_signed());
        let skipped = u16::try_from(ahead).ok()?.checked_sub(1)?;
        *self = Self {
            last: Some((hello.counter, hello.next_within)),
            overdue: 0,
            heard: now,
            has_light_flow: hello.extensions.one() == Some(&LIGHT_FLOW),
            due: now + hello.next_within * patience + GRACE,
        };
        u8::try_from(skipped.min(LONGEST_RUN)).ok()
    }

    /// The hellos that a neighbour beside a flow should have sent since the last, and their spacing.
    /// At other times it may just have slowed down.
    pub(super) fn missing(&self, now: Instant) -> (u8, Duration) {
        match self.last {
            Some((_, within)) if within <= FLOW_INTERVAL && within > FLOW_INTERVAL / 2 => {
                let missing = (now - self.heard).div_duration_f64(FLOW_INTERVAL) as u16;
                (missing.min(LONGEST_RUN) as u8, within)
            }
            _ => (0, Duration::ZERO),
        }
    }

    /// The hellos that are overdue.
    pub(super) fn overdue(&self) -> u16 {
        self.overdue
    }

    /// Whether a hello has just become overdue.
    pub(super) fn missed_one(&mut self, env: &Env) -> bool {
        let missed = self.due <= env.now;
        if missed {
            self.overdue = self.overdue.saturating_add(1);
            self.due = env.now + longest_interval(env) + GRACE;
        }
        missed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hello(counter: u16) -> Hello {
        Hello { counter, next_within: SHORTEST_INTERVAL, report: 0, extensions: Vec::new() }
    }

    #[test]
    fn a_gap_in_the_counter_is_loss_and_an_old_hello_is_ignored() {
        let mut watch = HelloWatch::new(&Env::of_host(1, 1));
        let lost =
            [u16::MAX, 0, 3, 3, 2].map(|counter| watch.hear(&hello(counter), Instant::ZERO, 1));
        assert_eq!(lost, [Some(0), Some(0), Some(2), None, None]);
    }

    #[test]
    fn a_slow_interval_grows_in_calm_and_shrinks_with_each_change() {
        let mut env = Env::of_host(1, 1);
        env.settings.tuning.without = vec![crate::Addition::QuickHellos];
        env.features = env.settings.tuning.features();
        let mut timer = HelloTimer::new(&mut env);
        let seconds = [0, 0, 3, 50, 0].map(|changes| {
            (0..changes).for_each(|_| timer.on_neighbor_change());
            timer.hurry(&mut env, 1);
            timer.fire(&mut env, 0, None);
            timer.interval.as_secs()
        });
        assert_eq!(seconds, [15, 20, 17, 10, 15]);
    }

    #[test]
    fn a_hello_that_is_only_late_is_not_lost() {
        let mut env = Env::of_host(1, 1);
        let mut watch = HelloWatch::new(&env);
        watch.hear(&hello(1), env.now, 1);
        env.now = watch.deadline();
        assert!(watch.missed_one(&env));
        assert_eq!(watch.hear(&hello(2), env.now, 1), Some(0));
    }
}
