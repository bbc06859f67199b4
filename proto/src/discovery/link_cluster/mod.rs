//! Link-cluster route discovery (Bein, Datta and Yellenki, 2008). A head knows the way to each of
//! its members, so a search within a cluster is a question to the head. Any other goes on by
//! unicast, through gateways, from head to head.

mod locations;

use std::collections::BTreeMap;
use std::time::Duration;

use smart_default::SmartDefault;

use self::locations::Locations;
use super::{Attempt, Context, Engine, NET_DIAMETER, Pace, PlainFlood, rings};
use crate::NodeId;
use crate::api::control::LocationStatus;
use crate::cluster::{Gateways, leader_of};
use crate::collections::{Seen, keep_latest};
use crate::route::Need;
use crate::wire::{
    Admit, Assignment, ClusterTransit, Extension, Extensions, Location, Message, Offer, Path,
    Request, RequestId,
};

/// The attempts of a discovery: the links that each admits, and the milliseconds that it waits
/// beyond its reply's time, for clusters that are changing to settle.
const ATTEMPTS: [(Admit, u64); 5] = [
    (Admit::Good, 0),
    (Admit::Good, 50),
    (Admit::Good, 150),
    (Admit::Usable, 400),
    (Admit::Usable, 700),
];

/// The same for a repair, or a search for a better route. The second goes twice as far as the first,
/// and the third three times.
const REPAIRS: [(Admit, u64); 3] = [(Admit::Good, 70), (Admit::Usable, 0), (Admit::Usable, 250)];

/// The hops between adjacent heads (Lemmas 4.3 and 4.4).
const CLUSTER_HOP: [u8; 2] = [3, 5];

/// Assignments, and covered heads, in one request. With the longest path, that still fits a frame.
const MAX_LISTED: usize = 32;

#[derive(SmartDefault)]
pub(super) struct LinkCluster {
    /// The head of the cluster that its locations are for.
    head: Option<NodeId>,
    locations: Locations,
    /// The requests that this node has searched its cluster for.
    seen: Seen<RequestId>,
    /// Each request that it has sent, to whom, and whether that was without assignments.
    sent: Seen<(RequestId, NodeId, bool)>,
    /// For a repair's last attempt.
    #[default(PlainFlood::of(Message::Request))]
    flood: PlainFlood,
}

impl LinkCluster {
    /// A.01, for a request whose path ends with this node.
    fn pass_on(&mut self, cx: &mut Context, request: Request, transit: ClusterTransit) {
        if !transit.guided {
            self.locations.forget(request.destination.node);
        }
        if let Some(next) = self.way_to_destination(cx, &request) {
            let transit = ClusterTransit { assignments: Vec::new(), ..transit };
            return self.send(cx, next, request, transit);
        }
        if !transit.assignments.is_empty() {
            return self.carry_out(cx, &request, &transit, |_, _| None);
        }
        // A node has lost its way up if its parent has sent it the request, or is repairing the link
        // between them. It then stands in for its head.
        let repairer = (request.lost == Some(cx.env.me.node)).then(|| request.path.first().node);
        let is_way_up =
            |&parent: &NodeId| ![request.path.previous(), repairer].contains(&Some(parent));
        let Some(parent) = cx.backbone.parent().filter(is_way_up) else {
            return self.search_adjacent(cx, request, transit);
        };
        // A gateway is a location server too, for a request that only passes through its cluster.
        let known = self.located(cx, &request, &transit).filter(|_| request.steps > 1);
        let across =
            known.and_then(|head| Some((head, gateways(cx).crossing(head, request.admit)?)));
        match across.zip(request.clone().one_step_further(cx.env.hop())) {
            Some(((head, next), onward)) => self.send(cx, next, onward, covering(transit, [head])),
            None => self.send(cx, parent, request, transit),
        }
    }

    /// Step 1: the head's own table. Any node that knows the destination to be near does as well, but
    /// a search leaves its first cluster only on the head's word.
    fn way_to_destination(&self, cx: &Context, request: &Request) -> Option<NodeId> {
        let (destination, head) = (request.destination.node, self.head);
        if cx.links.to(destination).is_some_and(|link| link.is_admitted(request.admit)) {
            return Some(destination);
        }
        let may_relay = |&relay: &NodeId| {
            !request.path.contains(relay)
                && (request.steps > 1 || cx.links.to(relay).and_then(leader_of) == head)
        };
        let member =
            cx.backbone.members(&cx.env, &cx.links).find(|path| path.member == destination);
        // A parent that has just sent the request up has lost its child, and its report is yet to say so.
        let via = member.map(|path| path.via).filter(|&via| request.path.previous() != Some(via));
        via.or_else(|| cx.links.relays_to(destination).find(may_relay))
    }

    /// Step 2: the cluster that the inter-cluster table points to.
    fn located(&self, cx: &Context, request: &Request, transit: &ClusterTransit) -> Option<NodeId> {
        let head = self.locations.head_for(request.destination.node, cx.env.now);
        head.filter(|head| transit.guided && !transit.covered.contains(head))
    }

    /// Step 3: a head sends the request to that cluster, or else to each adjacent one that does not
    /// have it yet.
    fn search_adjacent(&mut self, cx: &mut Context, request: Request, transit: ClusterTransit) {
        if request.steps >= request.radius || !self.seen.first_time(request.id(), cx.env.now) {
            return;
        }
        let me = cx.env.me.node;
        let came_by = |node| request.lost.is_some() && node != me && request.path.contains(node);
        let mut assignments = gateways(cx).exits(request.admit, came_by);
        assignments.retain(|assignment| !transit.covered.contains(&assignment.leader));
        let is_adjacent = |&head: &NodeId| assignments.iter().any(|it| it.leader == head);
        if let Some(known) = self.located(cx, &request, &transit).filter(is_adjacent) {
            assignments.retain(|assignment| assignment.leader == known);
        }
        // A break may have cut members off the repairer's cluster that do not know it yet. Only a gateway
        // that the request has not come by can lead back in to them. So that cluster counts as covered
        // only once such a gateway has been sent the request.
        let reached = assignments.iter().filter(|assignment| !came_by(assignment.gateway));
        let own = (request.lost.is_none() || request.steps > 1).then_some(me);
        let heads: Vec<NodeId> = reached.map(|assignment| assignment.leader).chain(own).collect();
        let Some(request) = request.one_step_further(cx.env.hop()) else { return };
        let transit = covering(ClusterTransit { assignments, ..transit }, heads);
        let members: BTreeMap<NodeId, NodeId> =
            cx.backbone.members(&cx.env, &cx.links).map(|path| (path.member, path.via)).collect();
        // A node that stands in for its head has no members, but the reports show the same ways.
        let way_to = |cx: &Context, gateway| {
            members.get(&gateway).copied().or_else(|| cx.links.relays_to(gateway).next())
        };
        self.carry_out(cx, &request, &transit, way_to);
    }

    /// Sends a request across each border that this node is the gateway for, and on towards the
    /// other gateways. `way_to` knows those that are not in range.
    fn carry_out(
        &mut self,
        cx: &mut Context,
        request: &Request,
        transit: &ClusterTransit,
        way_to: impl Fn(&Context, NodeId) -> Option<NodeId>,
    ) {
        let mut onward = BTreeMap::<NodeId, Vec<Assignment>>::new();
        for &assignment @ Assignment { gateway, leader } in &transit.assignments {
            if gateway == cx.env.me.node {
                let next = gateways(cx).crossing(leader, request.admit);
                onward.extend(next.map(|next| (next, Vec::new())));
            } else if let Some(next) =
                cx.links.is_good(gateway).then_some(gateway).or_else(|| way_to(cx, gateway))
            {
                onward.entry(next).or_default().push(assignment);
            }
        }
        for (next, mut assignments) in onward {
            assignments.truncate(MAX_LISTED);
            self.send(cx, next, request.clone(), ClusterTransit { assignments, ..transit.clone() });
        }
    }

    /// Stale tables can lead in a circle, so a request takes each link once: once with assignments, and
    /// once without.
    fn send(
        &mut self,
        cx: &mut Context,
        to: NodeId,
        mut request: Request,
        transit: ClusterTransit,
    ) {
        if self.sent.first_time((request.id(), to, transit.assignments.is_empty()), cx.env.now) {
            request.extensions.push(Extension::ClusterTransit(transit));
            cx.send(to, Message::Request(request));
        }
    }

    /// Records a location, and passes any news in it on towards the head.
    fn on_location(&mut self, cx: &mut Context, location: Location) {
        if self.head.is_some_and(|own| own != location.head)
            && cx.env.in_mesh(location.node)
            && self.locations.record(location, cx.env.now)
            && let Some(parent) = cx.backbone.parent()
        {
            cx.send(parent, Message::Location(location));
        }
    }

    /// E.07: a node that has left a cluster tells its old head where it went, if it still can.
    fn leave(&mut self, cx: &mut Context, old: Option<NodeId>) {
        self.locations = Locations::default();
        let (node, gateways) = (cx.env.me.node, gateways(cx));
        let mate =
            old.filter(|&old| old != node).and_then(|old| gateways.crossing(old, Admit::Good));
        if let Some((mate, head)) = mate.zip(gateways.head) {
            cx.send(mate, Message::Location(Location { node, head, hops: 0 }));
        }
    }
}

impl Engine for LinkCluster {
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let [least, most] = CLUSTER_HOP;
        let number = usize::from(attempt.number);
        let (radius, admit, wait) = match (attempt.need, REPAIRS.get(number)) {
            (Need::Discovery, _) => {
                let &(admit, pause) = ATTEMPTS.get(number)?;
                (NET_DIAMETER, admit, cx.unicast_wait(Path::MAX_LEN) + Duration::from_millis(pause))
            }
            (need, Some(&(admit, pause))) => {
                let hops = cx.routes.last_known(attempt.destination).map_or(0, |route| route.hops);
                let radius = (hops / least + 2).saturating_mul(attempt.number + 1);
                let wait = cx.unicast_wait(usize::from(radius) * usize::from(most));
                let admit = if need == Need::Repair { admit } else { Admit::Good };
                (radius, admit, wait + Duration::from_millis(pause))
            }
            // The tables have not caught up with the break, so ordinary nodes pass the request on too.
            (Need::Repair, None) => {
                let is_next = number == REPAIRS.len();
                let widest =
                    is_next.then_some(Attempt { number: rings::WIDEST_LOCAL, ..attempt })?;
                let (request, wait) = rings::request(cx, Pace::BY_HOP, widest)?;
                self.flood.start(cx, request);
                return Some(wait);
            }
            (Need::Improvement, None) => return None,
        };
        let request = cx.request(attempt, radius, admit);
        let guided = attempt.need == Need::Discovery && attempt.number == 0;
        self.pass_on(cx, request, ClusterTransit { guided, ..ClusterTransit::default() });
        Some(wait)
    }

    fn on_request(&mut self, cx: &mut Context, mut request: Request) {
        let Some(transit) = request.extensions.take() else {
            return self.flood.on_request(cx, request);
        };
        if !cx.answers(&request)
            && let Some(request) = request.through(cx.env.hop())
        {
            self.pass_on(cx, request, transit);
        }
    }

    /// A.04: an offer that crosses the border tells which cluster its owner lies in or beyond.
    fn on_offer(&mut self, cx: &mut Context, from: NodeId, offer: &mut Offer) {
        if let Some(head) = cx.links.to(from).and_then(leader_of) {
            let (node, hops) = (offer.destination().node, offer.hops);
            self.on_location(cx, Location { node, head, hops });
        }
    }

    fn on_message(&mut self, cx: &mut Context, _from: NodeId, message: Message) {
        if let Message::Location(location) = message {
            self.on_location(cx, location);
        }
    }

    /// A node that has lost its parent, or its way to a destination nearby, may have another by now.
    fn on_undelivered(&mut self, cx: &mut Context, message: Message) {
        if let Message::Request(mut request) = message
            && let Some(transit) = request.extensions.take::<ClusterTransit>()
        {
            self.pass_on(cx, request, transit);
        }
    }

    fn on_change(&mut self, cx: &mut Context) {
        let old = std::mem::replace(&mut self.head, cx.backbone.membership.leader());
        if self.head != old {
            self.leave(cx, old);
        }
    }

    fn locations(&self, cx: &Context) -> Vec<LocationStatus> {
        self.locations.status(cx.env.now)
    }
}

fn gateways(cx: &Context) -> Gateways<'_> {
    cx.backbone.gateways(&cx.env, &cx.links)
}

fn covering(
    mut transit: ClusterTransit,
    heads: impl IntoIterator<Item = NodeId>,
) -> ClusterTransit {
    keep_latest(&mut transit.covered, heads, MAX_LISTED);
    transit
}
