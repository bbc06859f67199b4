//! Spare paths (§3.1): a destination answers the first k copies of a request, and the source keeps
//! all but the first for when its route breaks.

use std::time::Duration;

use smart_default::SmartDefault;

use crate::collections::Recent;
use crate::discovery::Context;
use crate::wire::{Message, Request, RequestId, Spare};
use crate::{NodeId, PrdsSettings, RouteKey};

/// A spare that has gone stale costs only one short wait, so they are kept long.
const LIFETIME: Duration = Duration::from_secs(600);

/// Longer than any copy of a request is under way.
const ANSWERING: Duration = Duration::from_secs(2);

/// Destinations with spares, and requests being answered.
const CAPACITY: usize = 1024;

#[derive(SmartDefault)]
pub(super) struct Spares {
    /// The copies answered of each request for this node.
    #[default(Recent::new(ANSWERING, CAPACITY))]
    answered: Recent<RequestId, u8>,
    /// For this node's own searches, each from a neighbour to the destination.
    #[default(Recent::new(LIFETIME, CAPACITY))]
    paths: Recent<RouteKey, Vec<Vec<NodeId>>>,
}

impl Spares {
    /// Answers a copy of a request for this node, if it is among the first `answers`.
    pub(super) fn answer(&mut self, cx: &mut Context, request: &Request, answers: u8) {
        if !cx.routes.has_answered(&cx.env, request) {
            cx.answers(request);
            self.answered.insert(request.id(), 1, cx.env.now);
        } else if let Some(count) = self.answered.get_mut(request.id(), cx.env.now)
            && *count < answers.min(PrdsSettings::MAX_ANSWERS)
        {
            *count += 1;
            let path = request.path.iter().map(|hop| hop.node).chain([cx.env.me.node]).collect();
            self.on_spare(cx, Spare { class: request.destination.class, path });
        }
    }

    /// Passes a spare back along its path, or keeps it at the source.
    pub(super) fn on_spare(&mut self, cx: &mut Context, spare: Spare) {
        let place = spare.path.iter().position(|&node| node == cx.env.me.node);
        match place.map(|place| spare.path.split_at(place)) {
            Some((&[.., previous], _)) => cx.send(previous, Message::Spare(spare)),
            Some(([], [_, onward @ ..])) => {
                let wanted = onward.last().map(|&node| RouteKey { node, class: spare.class });
                if let Some(paths) = wanted.and_then(|key| self.paths.get_mut(key, cx.env.now))
                    && paths.len() + 1 < cx.env.settings.tuning.prds.answers.into()
                {
                    paths.push(onward.to_vec());
                }
            }
            _ => {}
        }
    }

    /// A search begins, whose spares replace those of the last.
    pub(super) fn expect(&mut self, cx: &Context, destination: RouteKey) {
        self.paths.insert(destination, Vec::new(), cx.env.now);
    }

    /// The earliest that was answered, of those whose first link is still good.
    pub(super) fn take(&mut self, cx: &Context, destination: RouteKey) -> Option<Vec<NodeId>> {
        let paths = self.paths.get_mut(destination, cx.env.now)?;
        paths.retain(|path| path.first().is_some_and(|&first| cx.links.is_good(first)));
        (!paths.is_empty()).then(|| paths.remove(0))
    }
}
