//! How long to wait for the reply to a request, from how long its steps have been seen to take.

use std::time::Duration;

use super::Context;
use crate::link::RELAY_JITTER;
use crate::types::Delay;

#[derive(Clone, Copy)]
pub(crate) struct Pace {
    /// Broadcasts in one step at most.
    hops_per_step: u8,
    /// The time that a request takes for one step out, and its reply for that step back.
    step: Option<Delay>,
}

impl Pace {
    /// For steps from node to node.
    pub(super) const BY_HOP: Self = Self { hops_per_step: 1, step: None };

    /// For steps from leader to leader, which can take two gateways.
    pub(super) const BY_CLUSTER: Self = Self { hops_per_step: 3, step: None };

    /// The least that one broadcast and the reply over that link can be relied on to take.
    pub(super) fn hop(cx: &Context) -> Duration {
        RELAY_JITTER + cx.links.mean_round_trip(&cx.env)
    }

    /// The wait for `steps` out and back: as measured, but no less than jitter and the links take.
    pub(super) fn wait(&self, cx: &Context, steps: u8) -> Duration {
        let least = Self::hop(cx) * self.hops_per_step.into();
        self.step.map_or(least, |step| step.bound().max(least)) * steps.into()
    }

    /// The steps that a route of `hops` is likely to take. Leaders are mostly two hops apart.
    pub(super) fn steps_in(&self, hops: u8) -> u8 {
        hops / self.hops_per_step.min(2)
    }

    /// A request went `steps` and was answered, all within `took`.
    pub(crate) fn on_answer(&mut self, steps: u8, took: Duration) {
        if let Some(step) = took.checked_div(steps.into()) {
            self.step = Some(Delay::after(self.step, step));
        }
    }
}
