//! Ad hoc On-Demand Distance Vector routing (RFC 3561): the baseline. Every node passes a request
//! on once, in rings that widen until one holds the destination.

use std::time::Duration;

use smart_default::SmartDefault;

use super::{Attempt, Context, Engine, PlainFlood, rings};
use crate::wire::{Message, Request};

#[derive(SmartDefault)]
pub(super) struct Aodv {
    #[default(PlainFlood::of(Message::Request))]
    flood: PlainFlood,
}

impl Engine for Aodv {
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let (request, wait) = rings::request(cx, cx.pace, attempt)?;
        self.flood.start(cx, request);
        Some(wait)
    }

    fn full_flood(&self, cx: &Context, attempt: Attempt) -> Option<u8> {
        u8::try_from(rings::radii(cx, cx.pace, attempt).len() - 1).ok()
    }

    fn on_request(&mut self, cx: &mut Context, request: Request) {
        self.flood.on_request(cx, request);
    }
}
