//! The example engine of `docs/adding-a-protocol.md`: gossip (Haas, Halpern and Li, 2002). A relay
//! passes a request on only with some chance, which in a dense mesh still reaches nearly all.

use std::time::Duration;

use super::{Attempt, Context, Engine, NET_DIAMETER};
use crate::flood::{self, Flood};
use crate::wire::{Admit, Message, Request, RequestId};

/// The chance that a relay passes a request on.
const CHANCE: f64 = 0.65;

/// Relays within this many hops of the source always do, so that gossip does not die young.
const SURE_HOPS: usize = 1;

/// The hops that the wait for a reply allows for. A later reply still counts.
const EXPECTED_HOPS: u8 = 16;

#[derive(Default)]
pub(super) struct Gossip {
    flood: Flood<RequestId>,
}

impl Engine for Gossip {
    /// Gossip can miss the only bridge to a node. So the last try admits every link and every relay.
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let admit = *[Admit::Good, Admit::Good, Admit::Usable].get(usize::from(attempt.number))?;
        let request = cx.request(attempt, NET_DIAMETER, admit);
        self.flood.accept_first(request.id(), cx.env.now);
        flood::start(&mut cx.env, &mut cx.links, Message::Request(request));
        Some(cx.pace.wait(cx, EXPECTED_HOPS))
    }

    fn on_request(&mut self, cx: &mut Context, request: Request) {
        if cx.answers(&request) || !self.flood.accept_first(request.id(), cx.env.now) {
            return;
        }
        let is_sure = request.path.hops() < SURE_HOPS || request.admit == Admit::Usable;
        if (is_sure || cx.env.chance() < CHANCE)
            && let Some(onward) = request.one_step_further(cx.env.hop())
        {
            flood::relay(&mut cx.env, &mut cx.links, Message::Request(onward), Duration::ZERO);
        }
    }
}
