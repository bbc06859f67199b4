//! Keeps an order from being obeyed twice, late or out of turn, with no clock of the day and nothing stored.

use std::time::Duration;

use manet_proto::Instant;

use crate::message::{Challenge, Order, Outcome};

/// How long an order can be held back. An admin whose challenge is older just signs again.
const LIFETIME: Duration = Duration::from_secs(30);

pub(super) struct Challenges {
    run: [u8; 12],
    started: Instant,
    latest: u64,
    /// The last order that was obeyed or refused, and how.
    last: Option<(Order, Outcome)>,
}

impl Challenges {
    pub(super) fn new(run: [u8; 12], started: Instant) -> Self {
        Self { run, started, latest: 0, last: None }
    }

    /// Nothing is kept of it, so asking for challenges cancels none and fills no memory.
    pub(super) fn issue(&mut self, now: Instant) -> Challenge {
        self.latest = ((now - self.started).as_micros() as u64).max(self.latest + 1);
        Challenge { run: self.run, issued: self.latest }
    }

    pub(super) fn time_of(&self, challenge: Challenge) -> Instant {
        self.started + Duration::from_micros(challenge.issued)
    }

    /// The outcome of an order that is not to be carried out: the same as before for a repeat of the last one.
    pub(super) fn settled(&self, order: &Order, now: Instant) -> Option<Outcome> {
        let Challenge { run, issued } = order.challenge;
        match &self.last {
            Some((last, outcome)) if last == order => Some(outcome.clone()),
            Some((last, _)) if issued <= last.challenge.issued => Some(Outcome::Stale),
            _ if run != self.run || issued > self.latest => Some(Outcome::Stale),
            _ => (now - self.time_of(order.challenge) > LIFETIME).then_some(Outcome::Stale),
        }
    }

    /// Ends the order's challenge, and all earlier ones.
    pub(super) fn record(&mut self, order: Order, outcome: Outcome) {
        self.last = Some((order, outcome));
    }
}
