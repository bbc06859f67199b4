//! Refreshes: requests that follow a route, or a detour onto it. They fetch a new number without
//! a search, which lets a route change its way while data flows.

use std::time::Duration;

use super::{Detour, RouteNews, Routes, metrics};
use crate::env::Env;
use crate::link::Links;
use crate::wire::{Admit, Message, Offer, Path, Refresh, Request};
use crate::{NodeId, RouteKey};

/// A source refreshes a route in use this long after its last offer.
const PERIOD: Duration = Duration::from_secs(4);

/// The same beside heavy traffic on a fading channel, which refreshes collide with.
const PERIOD_IF_BUSY: Duration = Duration::from_secs(20);

/// Added to [`PERIOD`] at random, so that of two ends that both send, one refreshes for both.
const JITTER: Duration = Duration::from_secs(1);

/// A flow that is no stream is refreshed only after so many packets, since its refreshes would
/// otherwise cost more than its data.
const PACKETS: u8 = 200;

/// However few its packets, it is refreshed after this long.
const LONGEST_PERIOD: Duration = Duration::from_secs(120);

/// Refreshes in a row without a reply, after which the source no longer trusts the route.
const MAX_UNANSWERED: u8 = 2;

/// A refresh never passes a node twice, so only the length of a path limits it.
const RADIUS: u8 = Path::MAX_LEN as u8;

impl Routes {
    /// Refreshes a route if it is time. Returns whether its refreshes get no replies.
    pub(super) fn keep_fresh(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        destination: RouteKey,
    ) -> bool {
        let Some(entry) = self.table.working_mut(destination) else { return false };
        let (last, unanswered) = entry.refreshed.unwrap_or((entry.taken(), 0));
        entry.own_packets = entry.own_packets.saturating_add(1);
        let period = match entry.used.is_stream() || entry.own_packets >= PACKETS {
            true if links.is_busy(env) => PERIOD_IF_BUSY,
            true => PERIOD,
            false => LONGEST_PERIOD,
        };
        let due = last + period + env.jitter(JITTER) <= env.now && env.features.route.refreshes;
        if due {
            (entry.refreshed, entry.own_packets) =
                (Some((env.now, unanswered.saturating_add(1))), 0);
            self.refresh(env, links, destination);
        }
        due && self.is_doubted(destination)
    }

    /// Whether the refreshes of a route get no replies.
    pub(crate) fn is_doubted(&self, destination: RouteKey) -> bool {
        let refreshed = self.table.entry(destination).and_then(|entry| entry.refreshed);
        refreshed.is_some_and(|(_, unanswered)| unanswered > MAX_UNANSWERED)
    }

    pub(super) fn refresh(&mut self, env: &mut Env, links: &mut Links, destination: RouteKey) {
        let mut request = self.refreshing_request(env, destination);
        let way = self.way_on(env, links, &request);
        // The reply must not skip back over the link that a shortcut is to avoid.
        let via = self.working(destination).map(|route| route.via.node);
        request.lost = via.filter(|via| way.first() != Some(via));
        self.pass_refresh(env, links, request, way);
    }

    /// Refreshes a route whose next link is broken or poor, by a way round that link.
    pub(crate) fn refresh_along(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        destination: RouteKey,
        detour: Detour,
    ) {
        let request = self.mending_request(env, links, destination);
        self.pass_refresh(env, links, request, detour.nodes);
    }

    /// The request of a refresh that must get round the next link.
    pub(crate) fn mending_request(
        &mut self,
        env: &Env,
        links: &Links,
        destination: RouteKey,
    ) -> Request {
        Request {
            lost: self.lost_hop(links, destination),
            ..self.refreshing_request(env, destination)
        }
    }

    /// Relays pass it on unchanged, so it must not say where its source is.
    fn refreshing_request(&mut self, env: &Env, destination: RouteKey) -> Request {
        let extensions =
            self.last_known(destination).map(|route| metrics::anew(None, &route.extensions));
        Request {
            extensions: extensions.unwrap_or_default(),
            ..self.request(env, destination, RADIUS, Admit::Usable)
        }
    }

    pub(crate) fn on_refresh(&mut self, env: &mut Env, links: &mut Links, refresh: Refresh) {
        let Refresh { request, detour } = refresh;
        if request.path.contains(env.me.node) {
            return;
        }
        if request.destination.node == env.me.node {
            let reply = Offer { of_refresh: true, ..self.reply_to(env, &request) };
            self.pass_on(env, links, reply);
        } else if let Some(request) = request.one_step_further(env.hop()) {
            self.pass_refresh(env, links, request, detour);
        }
    }

    fn pass_refresh(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        request: Request,
        mut detour: Vec<NodeId>,
    ) {
        if detour.is_empty() {
            detour = self.way_on(env, links, &request);
        }
        match detour.split_first().filter(|&(&next, _)| links.to(next).is_some()) {
            Some((&next, rest)) => {
                links.send(env, next, Message::Refresh(Refresh { request, detour: rest.to_vec() }))
            }
            None => {
                env.stats.dropped.no_link += u64::from(!detour.is_empty());
                self.news.push_back(RouteNews::Stranded(Refresh { request, detour }));
            }
        }
    }

    /// The next hop, or a way that cuts a corner off the route.
    fn way_on(&self, env: &Env, links: &Links, request: &Request) -> Vec<NodeId> {
        let Some(route) = self.table.working(request.destination) else { return Vec::new() };
        let is_ahead = |way: &Detour| !way.nodes.iter().any(|&node| request.path.contains(node));
        Detour::shortcut(env, links, route)
            .filter(is_ahead)
            .map_or(vec![route.via.node], |way| way.nodes)
    }
}
