//! Adaptive Routing using Cluster Hierarchies (Belding-Royer, §5). It is ARC with AODV, and above
//! ARC's leaders a hierarchy whose groups know their nodes. A far destination is looked up there by
//! unicast, in place of the wide rings.

use std::time::Duration;

use super::arc::ArcAodv;
use super::{Attempt, Context, Engine};
use crate::cluster::member_lists_for;
use crate::collections::Seen;
use crate::route::Need;
use crate::wire::{
    Admit, Extension, Extensions, Level, Lookup, Message, Offer, Path, Request, RequestId,
};
use crate::{NodeId, RouteKey};

/// The rings that come before the lookup. They cost little, and find the shortest routes.
const NEAR_RINGS: u8 = 2;

/// A destination that was last within this many hops gets one ring first, and another gets none.
const NEAR_HOPS: u8 = 6;

#[derive(Default)]
pub(super) struct Arch {
    arc: ArcAodv,
    /// The groups within which this node has passed each lookup on.
    seen: Seen<(RequestId, Level)>,
}

impl Arch {
    fn look_up(&mut self, cx: &mut Context, attempt: Attempt) -> Duration {
        // It takes no steps, so its reply says nothing of the rings' pace.
        let request = Request { steps: 0, ..cx.request(attempt, 0, Admit::Good) };
        cx.routes.put_on_trial(&cx.env, attempt.destination);
        if !self.pass_on(cx, &request, None, Lookup { level: Level::CLUSTER, climbing: true }) {
            return Duration::ZERO;
        }
        cx.unicast_wait(Path::MAX_LEN)
    }

    /// Sends a lookup on, and says whether there was anywhere to send it.
    fn pass_on(
        &mut self,
        cx: &mut Context,
        request: &Request,
        from: Option<NodeId>,
        lookup: Lookup,
    ) -> bool {
        let onward = self.ways_on(cx, request.destination.node, from, lookup);
        for &(next, lookup) in &onward {
            let mut request = request.clone();
            request.extensions.push(Extension::Lookup(lookup));
            cx.send(next, Message::Request(request));
        }
        !onward.is_empty()
    }

    /// A lookup goes down to the destination, if a member list names it. Otherwise it goes down into each
    /// group that is too large to list, and up to the next leader.
    fn ways_on(
        &self,
        cx: &Context,
        destination: NodeId,
        from: Option<NodeId>,
        lookup: Lookup,
    ) -> Vec<(NodeId, Lookup)> {
        let down = |via, level| (via, Lookup { level, climbing: false });
        if cx.links.is_good(destination) {
            return vec![down(destination, Level::CLUSTER)];
        }

        let lists = || {
            member_lists_for(cx.env.me.node, &cx.links)
                .filter(|&(via, list)| (Some(via), list.level) != (from, lookup.level))
        };
        let listing = lists().filter(|(_, list)| {
            list.nodes.iter().flatten().any(|&node| node == destination.into())
        });
        if let Some((via, list)) = listing.min_by_key(|(_, list)| list.level) {
            return vec![down(via, list.level)];
        }
        // A leader's own groups, and its parent's, meet in it. Higher groups only pass through.
        let parents =
            cx.backbone.hierarchy.level().max(Level::CLUSTER).above().unwrap_or(Level::MAX);
        let concerns = |level: Level| level == lookup.level || level.max(lookup.level) <= parents;
        let long = lists().filter(|(_, list)| list.nodes.is_none() && concerns(list.level));
        let level = lookup.level.max(parents);
        let up = cx.backbone.hierarchy.upstream(level).filter(|_| lookup.climbing);
        long.map(|(via, list)| down(via, list.level))
            .chain(up.map(|via| (via, Lookup { level, climbing: true })))
            .collect()
    }
}

impl Engine for Arch {
    fn mend(&mut self, cx: &mut Context, destination: RouteKey, number: u8) -> Option<Duration> {
        self.arc.mend(cx, destination, number)
    }

    fn on_use(&mut self, cx: &mut Context, destination: RouteKey) {
        self.arc.on_use(cx, destination);
    }

    /// The near rings, then the lookup, and the wide rings only if the member lists were out of date.
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let near_rings = match cx.routes.last_known(attempt.destination) {
            None => NEAR_RINGS,
            Some(route) => u8::from(route.hops <= NEAR_HOPS),
        };
        if attempt.need != Need::Discovery || attempt.number < near_rings {
            self.arc.attempt(cx, attempt)
        } else if attempt.number == near_rings {
            Some(self.look_up(cx, attempt))
        } else {
            cx.routes.end_trial(attempt.destination);
            self.arc.attempt(cx, Attempt { number: attempt.number - 1, ..attempt })
        }
    }

    fn on_request(&mut self, cx: &mut Context, mut request: Request) {
        let Some(lookup) = request.extensions.take::<Lookup>() else {
            return self.arc.on_request(cx, request);
        };
        let from = request.path.last().node;
        if !cx.answers(&request)
            && self.seen.first_time((request.id(), lookup.level), cx.env.now)
            && let Some(request) = request.through(cx.env.hop())
        {
            self.pass_on(cx, &request, Some(from), lookup);
        }
    }

    fn on_offer(&mut self, cx: &mut Context, from: NodeId, offer: &mut Offer) {
        self.arc.on_offer(cx, from, offer);
    }

    fn on_message(&mut self, cx: &mut Context, from: NodeId, message: Message) {
        self.arc.on_message(cx, from, message);
    }

    fn on_undelivered(&mut self, cx: &mut Context, message: Message) {
        self.arc.on_undelivered(cx, message);
    }
}
