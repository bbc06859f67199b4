//! A link, as the control socket shows it.

use std::time::Duration;

use super::{Link, STEPS_BY_CHANCE};
use crate::api::control::NeighborStatus;
use crate::env::Env;
use crate::link::quality::Airtime;
use crate::{Instant, Neighbor, RateSource};

/// A link that this node wants is probed at least this often while hellos come.
const LATELY: Duration = Duration::from_secs(7);

impl Link {
    pub(in crate::link) fn is_one_way(&self, now: Instant) -> bool {
        !self.is_usable() && self.hellos.is_current(now) && !self.is_too_weak(now)
    }

    pub(in crate::link) fn is_heard(&self, now: Instant) -> bool {
        now - self.usage.heard < LATELY
    }

    /// Whether it has been heard since `other` first was.
    pub(in crate::link) fn was_heard_beside(&self, other: &Self) -> bool {
        self.usage.heard > other.first_heard
    }

    /// Whether it is left down on purpose, and not for want of an answer.
    fn is_too_weak(&self, now: Instant) -> bool {
        !self.quality.is_promising() && !self.arq.has_probed_within(now, LATELY)
    }

    pub(crate) fn status(&self, env: &Env) -> NeighborStatus {
        let problem = match self.hellos.is_current(env.now) {
            _ if self.is_usable() => None,
            true if self.is_too_weak(env.now) => Some("too weak: many of its hellos are lost"),
            true => Some("one-way: it is heard, but does not answer"),
            false => Some("it has gone silent"),
        };
        let their_view = self.report.their_view;
        let (airtime, source) = match their_view.and_then(|view| view.step) {
            Some(step) if step > self.quality.step() + STEPS_BY_CHANCE => {
                (Airtime::of_step(step), RateSource::Neighbor)
            }
            _ => self.quality.airtime(),
        };
        NeighborStatus {
            usable: self.is_usable(),
            good: self.is_sound(),
            standby: self.is_usable() && self.is_standby(),
            cost: self.is_usable().then_some(self.cost.0),
            rate_mbit: self.is_usable().then(|| airtime.rate().mbit()),
            rate_source: self.is_usable().then_some(source),
            problem: problem.map(String::from),
            loss: Some(self.quality.loss()),
            signal_dbm: self.signal().map(|signal| signal.dbm.round() as i8),
            long_haul: self.quality.is_long_haul() || their_view.is_some_and(|view| view.long_haul),
            fading: self.quality.is_fading(),
            mtu: their_view.map(|_| self.their_mtu().0),
            round_trip_ms: self.arq.mean_round_trip().map(|time| time.as_secs_f64() * 1e3),
            ..bare_status(env, self.neighbor, env.now - self.usage.heard)
        }
    }
}

/// What is known of any node that was heard.
pub(in crate::link) fn bare_status(
    env: &Env,
    neighbor: Neighbor,
    silence: Duration,
) -> NeighborStatus {
    NeighborStatus {
        address: neighbor.node,
        interface: env.interface_name(neighbor.interface),
        link_address: neighbor.address.to_string(),
        last_heard_ms: crate::types::millis(silence),
        ..NeighborStatus::default()
    }
}
