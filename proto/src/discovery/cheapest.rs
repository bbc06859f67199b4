//! Finds a cheaper route for a stream or a transfer, under every protocol. The request floods with a budget, and
//! each link takes its cost from that. So it reaches only nodes that could be on a cheaper route.

use std::time::Duration;

use super::{Context, NET_DIAMETER};
use crate::flood::{self, Flood};
use crate::wire::{Admit, Budget, Extension, Extensions, Message, Request, RequestId};
use crate::{Cost, RouteKey};

/// A relay waits this long for each unit that the last link cost, so that cheap ways get ahead.
const DELAY_PER_COST: Duration = Duration::from_micros(500);

/// The copies of one request that a node acts on, each cheaper than the last.
const MAX_COPIES: u8 = 3;

#[derive(Default)]
pub(crate) struct Cheapest {
    /// Notes the most that a copy of each request had left, and the copies that were acted on.
    flood: Flood<RequestId, (Cost, u8)>,
}

impl Cheapest {
    pub(crate) fn start(&mut self, cx: &mut Context, destination: RouteKey, budget: Cost) {
        let mut request = cx.routes.request(&cx.env, destination, NET_DIAMETER, Admit::Good);
        request.extensions.push(Extension::Budget(Budget(budget)));
        flood::start(&mut cx.env, &mut cx.links, Message::FloodRequest(request));
    }

    /// Answers a copy or passes it on. `None` if it is dropped.
    pub(super) fn on_request(&mut self, cx: &mut Context, mut request: Request) -> Option<()> {
        let Budget(budget) = request.extensions.take()?;
        let link = cx.links.to(request.path.last().node);
        let cost = link.filter(|link| link.is_willing() || request.path.hops() == 0)?.cost();
        let left = Cost(budget.0.checked_sub(cost.0)?);
        let judge = |best| match best {
            None => Some((left, 1)),
            Some((most, copies)) => {
                (left > most && copies < MAX_COPIES).then(|| (left, copies + 1))
            }
        };
        if request.path.contains(cx.env.me.node)
            || !self.flood.accept(request.id(), cx.env.now, judge)
        {
            return None;
        }
        if request.destination.node == cx.env.me.node {
            cx.routes.answer_again(&mut cx.env, &mut cx.links, &request);
        } else {
            let mut onward = request.one_step_further(cx.env.hop())?;
            onward.extensions.push(Extension::Budget(Budget(left)));
            let delay = DELAY_PER_COST * cost.0.into();
            flood::relay(&mut cx.env, &mut cx.links, Message::FloodRequest(onward), delay);
        }
        Some(())
    }
}
