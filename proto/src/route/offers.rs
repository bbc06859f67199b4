//! Requests, replies and confirms. A destination's reply sets routes to it on the way back to the source,
//! and the source's confirm does the same the other way.

use std::time::Duration;

use smart_default::SmartDefault;

use super::table::Verdict;
use super::{CONFIRM_WAIT, Detour, Route, RouteNews, Routes, classes, metrics};
use crate::collections::Seen;
use crate::env::Env;
use crate::link::{Link, Links};
use crate::wire::{
    Admit, Extension, Extensions, Hop, Message, Offer, OfferKind, Path, Request, RequestId,
};
use crate::{Class, Classes, Cost, Label, Motion, NodeId, Relay, RouteKey, SeqNo, Text};

/// This node's part in the searches under way.
#[derive(SmartDefault)]
pub(super) struct Offers {
    /// The number of its latest offer, and the counter of its latest request.
    #[default(SeqNo::FIRST)]
    number: SeqNo,
    requests: u16,
    answered: Seen<RequestId>,
    /// Sources that a reply was just sent towards.
    #[default(Seen::lasting(CONFIRM_WAIT))]
    pub(super) confirms_due: Seen<RouteKey>,
    /// Where its offers say that it is.
    position: Option<Motion>,
}

impl Routes {
    /// Sets the position that path metrics begin with, if neighbours may know it.
    pub(crate) fn set_position(&mut self, position: Option<Motion>) {
        self.offers.position = position;
    }

    /// The counter of this node's latest request.
    pub(crate) fn last_request(&self) -> u16 {
        self.offers.requests
    }

    /// A new request from this node, on its first step.
    pub(crate) fn request(
        &mut self,
        env: &Env,
        destination: RouteKey,
        radius: u8,
        admit: Admit,
    ) -> Request {
        self.offers.requests = self.offers.requests.wrapping_add(1);
        Request {
            boot: env.me.boot,
            counter: self.offers.requests,
            destination,
            radius,
            steps: 1,
            admit,
            shared: env.settings.classes() == Classes::Shared,
            lost: None,
            path: Path::new(env.hop()),
            extensions: Vec::new(),
        }
    }

    /// Whether a confirm is about to bring this route, with no search.
    pub(crate) fn expects_confirm(&self, env: &Env, destination: RouteKey) -> bool {
        self.offers.confirms_due.contains(destination, env.now)
    }

    /// A reply that tried to skip ahead over a broken link takes the way its request came, if it can. A node that
    /// has moved has more such links, and each would hold the reply up.
    pub(crate) fn on_undelivered(&mut self, env: &mut Env, links: &mut Links, offer: Offer) {
        if offer.hops == 0 || self.working(offer.destination()).is_some() {
            let may_skip = !offer.ahead.first().is_some_and(|next| links.is_sound(next.node));
            self.send_offer(env, links, offer, may_skip);
        }
    }

    /// Whether this node has replied to a copy of `request`.
    pub(crate) fn has_answered(&self, env: &Env, request: &Request) -> bool {
        self.offers.answered.contains(request.id(), env.now)
    }

    /// Replies to the first copy of a request for this node.
    pub(crate) fn answer(&mut self, env: &mut Env, links: &mut Links, request: &Request) {
        if self.offers.answered.first_time(request.id(), env.now) {
            self.answer_again(env, links, request);
        }
    }

    /// Replies to a copy of a request, whatever came before it.
    pub(crate) fn answer_again(&mut self, env: &mut Env, links: &mut Links, request: &Request) {
        let reply = self.reply_to(env, request);
        self.pass_on(env, links, reply);
    }

    pub(super) fn reply_to(&mut self, env: &Env, request: &Request) -> Offer {
        Offer {
            steps: request.steps,
            after_break: request.lost.is_some(),
            shared: request.shared,
            extensions: metrics::anew(self.offers.position, &request.extensions),
            ..self.own_offer(env, OfferKind::Reply, request.destination.class, &request.path)
        }
    }

    /// A label of this node's own, newer than all before it.
    pub(super) fn new_label(&mut self, env: &Env) -> Label {
        self.offers.number = self.offers.number.next();
        Label { boot: env.me.boot, number: self.offers.number, distance: Cost(0) }
    }

    /// An offer with a new number, to go back along `path`.
    fn own_offer(&mut self, env: &Env, kind: OfferKind, class: Class, path: &Path) -> Offer {
        Offer {
            kind,
            class,
            label: self.new_label(env),
            hops: 0,
            steps: 0,
            of_refresh: false,
            after_break: false,
            poor: false,
            can_shorten: false,
            shared: false,
            behind: Path::new(env.hop()),
            costs: Vec::new(),
            ahead: path.iter().rev().take_while(|hop| hop.node != env.me.node).collect(),
            extensions: Vec::new(),
        }
    }

    pub(crate) fn on_offer(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        from: NodeId,
        mut offer: Offer,
    ) {
        let destination = offer.destination();
        let Some(Hop { stamp, .. }) = skip_to(&mut offer.ahead, env.me.node) else { return };
        if env.settings.relay == Relay::Never && !offer.ahead.is_empty() {
            return;
        }
        let Some(age) = env.age(stamp) else {
            env.stats.dropped.stale += 1;
            return;
        };
        let offered = offered_route(env, links, from, &offer, age);
        let Some(offered) = offered.filter(|_| env.in_mesh(destination.node)) else { return };
        let before = self.table.working(destination).map(|route| route.label.distance);
        let wanted = classes::offered(env, &offer);
        let mut accepted = !wanted.is_empty();
        for &key in &wanted {
            match self.table.consider(env, key, offered.clone()) {
                Verdict::Taken => self.news.push_back(RouteNews::Taken(key)),
                Verdict::Outdone => {}
                Verdict::Refused => accepted = false,
            }
        }
        let Some(held) = self.table.working(destination).filter(|_| accepted) else { return };
        // A better label of one class says nothing of the others'.
        let route = if wanted.len() > 1 { &offered } else { held };

        let can_shorten = offer.kind == OfferKind::Reply
            && (offer.can_shorten || Detour::shortcut(env, links, route).is_some());
        let offer =
            Offer { label: route.label, hops: route.hops, poor: route.poor, can_shorten, ..offer };

        if !offer.ahead.is_empty() {
            if let Some(behind) = offer.behind.clone().to(env.hop()) {
                let costs = offered.costs.iter().rev().map(|cost| cost.byte()).collect();
                self.pass_on(env, links, Offer { behind, costs, ..offer });
            }
        } else if offer.kind == OfferKind::Reply {
            if !offer.of_refresh || self.needs_way_back(env, links, destination) {
                self.confirm(env, links, &offer);
            }
            if !offer.of_refresh {
                self.news.push_back(RouteNews::Answered { steps: offer.steps, took: age });
            }
            // Each such refresh must have shortened the route for another to follow, so they end.
            if can_shorten
                && !(offer.of_refresh && self.is_sparse(destination))
                && before.is_none_or(|before| offer.label.distance < before)
            {
                self.refresh(env, links, destination);
            }
        }
    }

    /// Whether a refresh should renew the routes to this node too. Nobody needs them to a relay that has
    /// only mended its part, and for a sparse flow that gets no answers they cost more than its data.
    fn needs_way_back(&self, env: &Env, links: &Links, destination: RouteKey) -> bool {
        let link = self.working(destination).and_then(|route| links.to(route.via.node));
        self.is_source(env, destination)
            && (!self.is_sparse(destination) || link.is_some_and(|link| link.brings_data(env)))
    }

    fn confirm(&mut self, env: &mut Env, links: &mut Links, reply: &Offer) {
        let confirm = self.own_offer(env, OfferKind::Confirm, reply.class, &reply.behind);
        let &Offer { of_refresh, shared, .. } = reply;
        let extensions = metrics::anew(self.offers.position, &reply.extensions);
        self.pass_on(env, links, Offer { of_refresh, shared, extensions, ..confirm });
    }

    /// Sends an offer to the next node ahead. A reply skips to the furthest neighbour whose link is
    /// sound, and is the cheapest way to it.
    pub(super) fn pass_on(&mut self, env: &mut Env, links: &mut Links, offer: Offer) {
        self.send_offer(env, links, offer, true);
    }

    fn send_offer(&mut self, env: &mut Env, links: &mut Links, mut offer: Offer, may_skip: bool) {
        if offer.hops == 0 && !offer.of_refresh && offer.extensions.one::<Text>().is_none() {
            offer.extensions.extend(env.settings.name.clone().map(Extension::Name));
        }
        let Some((recipient, relays)) = offer.ahead.split_last() else { return };
        let mut next = relays.first().unwrap_or(recipient);
        if offer.kind == OfferKind::Reply {
            if !offer.of_refresh {
                let source = RouteKey { node: recipient.node, class: offer.class };
                self.offers.confirms_due.insert(source, env.now);
            }
            if may_skip
                && env.features.route.skip_ahead
                && !metrics::is_deliberate(&offer.extensions)
            {
                let candidates = if offer.after_break { relays } else { &offer.ahead };
                let is_no_worse = |link: &Link| {
                    link.is_sound() && links.tree(env).distance(link.node()) == Some(link.cost())
                };
                let is_fit = |hop: &&Hop| links.to(hop.node).is_some_and(is_no_worse);
                next = candidates.iter().rfind(is_fit).unwrap_or(next);
            }
        }
        links.send(env, next.node, Message::Offer(offer));
    }
}

/// Removes the hops up to `node`'s own, and returns that one.
fn skip_to(ahead: &mut Vec<Hop>, node: NodeId) -> Option<Hop> {
    let place = ahead.iter().position(|hop| hop.node == node)?;
    ahead.drain(..=place).next_back()
}

/// The next hop is always the neighbour that sent the offer, never one read from a path. `age` is that of this
/// node's stamp in it.
fn offered_route(
    env: &Env,
    links: &Links,
    from: NodeId,
    offer: &Offer,
    age: Duration,
) -> Option<Route> {
    let (link, owner) = (links.to(from)?, offer.destination().node);
    let label = offer.label.across(link.cost_towards(owner))?;
    let path = offer.behind.iter().rev().map(|hop| hop.node).collect();
    let costs = offer.costs.iter().take(offer.behind.hops()).rev().copied();
    let route = Route::over(env, link, label, env.now.before(age), path, costs, &offer.extensions)?;
    Some(Route { hops: offer.hops.checked_add(1)?, poor: route.poor || offer.poor, ..route })
}
