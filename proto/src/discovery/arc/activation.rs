//! RTAct (§6.3). A route is recorded from leader to leader, so when a gateway is lost, another is
//! activated in its place: it is told the destination and the next leader.
//!
//! Claims can be older than the loss. So a gateway that turns out to have no way on sends the RTAct
//! back, and the node before it tries the next.

use std::time::Duration;

use crate::cluster::{first_hops, leaders_of};
use crate::discovery::Context;
use crate::link::BREAK_TIME;
use crate::wire::{Activation, Extension, Extensions, Message, Offer, Refresh, Request};
use crate::{NodeId, RouteKey};

/// Leaders that an offer records: those of its last five nodes or so.
const MAX_LEADERS: usize = 12;

/// Nodes of the route that an RTAct may join: enough for three cluster hops.
const MAX_REJOIN: usize = 9;

/// Nodes that one RTAct tries at a break before it gives up, at a cost of two frames each.
const MAX_TRIED: usize = 24;

/// Breaks that one RTAct goes round.
const MAX_BREAKS: usize = 3;

/// What an RTAct takes to be gone.
enum Suspect {
    /// The next hop.
    Node,
    /// Only the link to it.
    Link,
}

/// Adds the leaders of the node that an offer comes from to those that it has passed.
pub(super) fn record_leaders(cx: &Context, from: NodeId, offer: &mut Offer) {
    let mut leaders: Vec<NodeId> = offer.extensions.take().unwrap_or_default();
    for leader in cx.links.to(from).into_iter().flat_map(leaders_of) {
        if !leaders.contains(&leader) {
            leaders.push(leader);
        }
    }
    leaders.drain(..leaders.len().saturating_sub(MAX_LEADERS));
    offer.extensions.insert(0, Extension::Leaders(leaders));
}

/// Sends the RTAct that comes after `number` others, and says how long to wait for it.
pub(super) fn start(cx: &mut Context, destination: RouteKey, number: u8) -> Option<Duration> {
    let route = cx.routes.last_known(destination)?;
    let (lost, hops) = (route.via.node, usize::from(route.hops));
    let suspects: &[Suspect] =
        if lost == destination.node { &[Suspect::Link] } else { &[Suspect::Node, Suspect::Link] };
    // Another gateway may be gone too, which takes a while to show. A dead end ends the wait early.
    let (tried, patience) = match suspects.get(usize::from(number))? {
        Suspect::Node => (vec![lost], BREAK_TIME),
        Suspect::Link => (Vec::new(), Duration::ZERO),
    };
    let request = cx.routes.mending_request(&cx.env, &cx.links, destination);
    activate(cx, request, Vec::new(), tried);
    Some(cx.unicast_wait(hops + MAX_TRIED) + patience)
}

/// Makes an RTAct again of a refresh that was one, and has met a second break here.
pub(super) fn resume(cx: &mut Context, mut request: Request) {
    let menders: Option<Vec<NodeId>> = request.extensions.take();
    if let Some(menders) = menders.filter(|menders| menders.len() < MAX_BREAKS) {
        activate(cx, request, menders, Vec::new());
    }
}

/// Sends `request` as an RTAct towards what this node knows of the rest of the route. The request lists
/// its `menders`, the nodes that have done so, and by that a refresh is known to have been an RTAct.
fn activate(cx: &mut Context, mut request: Request, mut menders: Vec<NodeId>, tried: Vec<NodeId>) {
    menders.push(cx.env.me.node);
    request.extensions.push(Extension::Leaders(menders));
    let (mut rejoin, mut leaders) = (Vec::new(), Vec::<NodeId>::new());
    if let Some(route) = cx.routes.last_known(request.destination) {
        rejoin.extend(route.path.iter().take(MAX_REJOIN).rev());
        leaders
            .extend(route.extensions.one::<Vec<NodeId>>().into_iter().flatten().take(MAX_LEADERS));
    }
    // A gateway that knows no way to those turns to the leaders beside it, one of which chose it.
    let beside = cx.backbone.membership.within_reach().filter(|near| !leaders.contains(near));
    leaders.extend(beside.take(MAX_LEADERS).collect::<Vec<_>>());
    try_next(cx, Activation { request, rejoin, leaders, tried });
}

/// Back on the route, an RTAct goes on as a refresh, whose reply sets the route through its gateways.
pub(super) fn on_activation(cx: &mut Context, activation: Activation) {
    let (me, destination) = (cx.env.me.node, activation.request.destination);
    let has_route = me == destination.node || cx.routes.working(destination).is_some();
    if has_route && activation.rejoin.contains(&me) {
        let refresh = Refresh { request: activation.request, detour: Vec::new() };
        cx.routes.on_refresh(&mut cx.env, &mut cx.links, refresh);
    } else if let Some(request) = activation.request.through(cx.env.hop()) {
        try_next(cx, Activation { request, ..activation });
    }
}

pub(super) fn try_next(cx: &mut Context, mut activation: Activation) {
    let onward = next_hop(cx, &activation).filter(|_| activation.tried.len() < MAX_TRIED);
    activation.tried.extend(onward);
    match onward.or(activation.request.path.previous()) {
        Some(next) => cx.send(next, Message::Activation(activation)),
        None => cx.dead_end(&activation.request, Duration::ZERO),
    }
}

/// The route itself if it is in range, or else a gateway to the furthest of its leaders.
fn next_hop(cx: &Context, activation: &Activation) -> Option<NodeId> {
    let Activation { request, rejoin, leaders, tried } = activation;
    let is_new = |node| !tried.contains(&node) && !request.path.contains(node);
    let allowed = |node| cx.links.is_good(node) && is_new(node);
    let began_here = request.path.previous().is_none();
    // A gateway has one joint gateway after it at most.
    let longest = if began_here || cx.backbone.membership.leads() { 3 } else { 2 };
    let ways = first_hops(cx.env.me.node, &cx.links, allowed);
    let towards = leaders.iter().filter(|&&leader| is_new(leader));
    let gateways =
        towards.filter_map(|leader| ways.get(leader)).filter(|&&(_, hops)| hops <= longest);

    rejoin.iter().copied().chain(gateways.map(|&(first, _)| first)).find(|&node| allowed(node))
}
