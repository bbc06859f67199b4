//! A plain flood: every node passes a request on once, while its radius lasts.

use std::time::Duration;

use super::Context;
use crate::link::RELAY_JITTER;
use crate::seen::Seen;
use crate::wire::{Message, Request, RequestId};

pub(crate) struct Flood {
    message: fn(Request) -> Message,
    seen: Seen<RequestId>,
}

impl Flood {
    /// A flood whose requests travel as this `message`.
    pub(super) fn of(message: fn(Request) -> Message) -> Self {
        Self { message, seen: Seen::messages() }
    }

    pub(super) fn start(&mut self, cx: &mut Context, request: Request) {
        self.seen.insert(request.id(), cx.env.now);
        cx.links.broadcast(&mut cx.env, (self.message)(request), Duration::ZERO);
    }

    /// A copy at the end of its radius does not count, so a later one that took fewer steps still
    /// goes on.
    pub(crate) fn on_request(&mut self, cx: &mut Context, request: Request) {
        if !cx.answers(&request)
            && let Some(onward) = request.one_step_further(cx.env.hop())
            && self.seen.first_time(onward.id(), cx.env.now)
        {
            cx.links.broadcast(&mut cx.env, (self.message)(onward), RELAY_JITTER);
        }
    }
}
