//! Ad hoc On-Demand Distance Vector routing (RFC 3561): the baseline. Every node passes a request
//! on once, in rings that widen until one holds the destination.

use std::time::Duration;

use super::{Attempt, Context, Engine, Pace, PlainFlood, Rings};
use crate::wire::{Message, Request};

pub(super) struct Aodv {
    rings: Rings,
    flood: PlainFlood,
}

impl Aodv {
    pub(super) fn new() -> Self {
        Self { rings: Rings { pace: Pace::BY_HOP }, flood: PlainFlood::of(Message::Request) }
    }
}

impl Engine for Aodv {
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let (request, wait) = self.rings.request(cx, attempt)?;
        self.flood.start(cx, request);
        Some(wait)
    }

    fn on_request(&mut self, cx: &mut Context, request: Request) {
        self.flood.on_request(cx, request);
    }

    fn on_answer(&mut self, steps: u8, took: Duration) {
        self.rings.pace.on_answer(steps, took);
    }
}
