//! The plain flood that follows when a protocol's own attempts are used up. Papers assume ideal
//! radios and fresh neighbour tables; this finds the destination when those fail them.

use std::time::Duration;

use super::{Attempt, Context};
use crate::link::RELAY_JITTER;
use crate::seen::Seen;
use crate::wire::{Admit, Message, Request, RequestId};

/// The hops that an IP packet lives for.
const RADIUS: u8 = 64;

pub(crate) struct Flood {
    seen: Seen<RequestId>,
}

impl Flood {
    pub(crate) fn new() -> Self {
        Self { seen: Seen::messages() }
    }

    /// Starts a flood, and says how long it takes to go out to its radius and back.
    pub(super) fn start(&mut self, cx: &mut Context, attempt: Attempt) -> Duration {
        let request = cx.request(attempt, RADIUS, Admit::Usable);
        self.seen.insert(request.id(), cx.env.now);
        cx.links.broadcast(&mut cx.env, Message::Flood(request), Duration::ZERO);
        RELAY_JITTER * 2 * RADIUS.into()
    }

    pub(crate) fn on_request(&mut self, cx: &mut Context, request: Request) {
        if cx.answers(&request) || !self.seen.first_time(request.id(), cx.env.now) {
            return;
        }
        if let Some(onward) = request.one_step_further(cx.env.hop()) {
            cx.links.broadcast(&mut cx.env, Message::Flood(onward), RELAY_JITTER);
        }
    }
}
