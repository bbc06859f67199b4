//! Finds a cheaper route for a heavy flow, under every protocol. The request floods with a budget, and
//! each link takes its cost from that. So it reaches only nodes that could be on a cheaper route.

use std::time::Duration;

use super::{Context, NET_DIAMETER};
use crate::link::RELAY_JITTER;
use crate::recent::Recent;
use crate::wire::{Admit, Budget, Extension, Extensions, Message, Request, RequestId};
use crate::{Cost, RouteKey};

/// A relay waits this long for each unit that the last link cost, so that cheap ways get ahead.
const DELAY_PER_COST: Duration = Duration::from_micros(500);

/// Longer than any copy of a request is under way.
const LIFETIME: Duration = Duration::from_secs(10);

/// Requests remembered at once.
const CAPACITY: usize = 1024;

/// The copies of one request that a node acts on, each cheaper than the last.
const MAX_COPIES: u8 = 3;

pub(crate) struct Cheapest {
    /// The most that a copy of each request had left, and the copies that were acted on.
    seen: Recent<RequestId, (Cost, u8)>,
}

impl Cheapest {
    pub(super) fn new() -> Self {
        Self { seen: Recent::new(LIFETIME, CAPACITY) }
    }

    pub(crate) fn start(&mut self, cx: &mut Context, destination: RouteKey, budget: Cost) {
        let mut request = cx.routes.request(&cx.env, destination, NET_DIAMETER, Admit::Good);
        request.extensions.push(Extension::Budget(Budget(budget)));
        cx.links.broadcast(&mut cx.env, Message::FloodRequest(request), Duration::ZERO);
    }

    pub(super) fn on_request(&mut self, cx: &mut Context, request: Request) {
        self.take(cx, request);
    }

    fn take(&mut self, cx: &mut Context, mut request: Request) -> Option<()> {
        let Budget(budget) = request.extensions.take()?;
        let cost = cx.links.to(request.path.last().node)?.cost();
        let left = Cost(budget.0.checked_sub(cost.0)?);
        let before = self.seen.get(request.id(), cx.env.now).copied();
        if request.path.contains(cx.env.me.node)
            || before.is_some_and(|(most, copies)| left <= most || copies >= MAX_COPIES)
        {
            return None;
        }
        self.seen.insert(
            request.id(),
            (left, before.map_or(1, |(_, copies)| copies + 1)),
            cx.env.now,
        );
        if request.destination.node == cx.env.me.node {
            cx.routes.answer_again(&mut cx.env, &mut cx.links, &request);
        } else {
            let mut onward = request.one_step_further(cx.env.hop())?;
            onward.extensions.push(Extension::Budget(Budget(left)));
            let delay = DELAY_PER_COST * cost.0.into() + cx.env.jitter(RELAY_JITTER);
            cx.links.broadcast_after(&mut cx.env, Message::FloodRequest(onward), delay);
        }
        Some(())
    }
}
