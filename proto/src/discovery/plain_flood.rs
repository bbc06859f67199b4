//! A plain flood of a search: every node passes a request on once, while its radius lasts.

use std::time::Duration;

use super::Context;
use crate::flood::{self, Flood};
use crate::wire::{Message, Request, RequestId};

pub(super) struct PlainFlood {
    message: fn(Request) -> Message,
    flood: Flood<RequestId>,
}

impl PlainFlood {
    /// A flood whose requests travel as this `message`.
    pub(super) fn of(message: fn(Request) -> Message) -> Self {
        Self { message, flood: Flood::default() }
    }

    pub(super) fn start(&mut self, cx: &mut Context, request: Request) {
        self.flood.accept_first(request.id(), cx.env.now);
        flood::start(&mut cx.env, &mut cx.links, (self.message)(request));
    }

    /// A copy at the end of its radius does not count, so a later one that took fewer steps still
    /// goes on.
    pub(super) fn on_request(&mut self, cx: &mut Context, request: Request) {
        if !cx.answers(&request)
            && let Some(onward) = request.one_step_further(cx.env.hop())
            && self.flood.accept_first(onward.id(), cx.env.now)
        {
            flood::relay(&mut cx.env, &mut cx.links, (self.message)(onward), Duration::ZERO);
        }
    }
}
