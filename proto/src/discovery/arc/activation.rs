//! RTAct (§6.3). A route is recorded from leader to leader, so any gateway between two of them will do. An RTAct
//! tells another gateway the destination and the next leader. While a route is in use, one goes ahead of any
//! break, and makes that gateway a backup. After a break that has none, it fetches a new route.
//!
//! Claims can be older than the loss. So a gateway that turns out to have no way on sends the RTAct
//! back, and the node before it tries the next.

use std::time::Duration;

use crate::cluster::{first_hops, leaders_of};
use crate::discovery::Context;
use crate::link::BREAK_TIME;
use crate::wire::{
    Activation, Backup, BackupWanted, Breaks, Extension, Extensions, Message, Refresh, Request,
};
use crate::{NodeId, RouteKey};

/// Leaders that an offer records: those of its last five nodes or so.
const MAX_LEADERS: usize = 12;

/// Nodes of the route that an RTAct may join: enough for three cluster hops.
const MAX_REJOIN: usize = 9;

/// Nodes that one RTAct tries at a break before it gives up, at a cost of two frames each.
const MAX_TRIED: usize = 24;

/// The same for one that asks for a backup, which may never be needed.
const MAX_TRIED_FOR_BACKUP: usize = 4;

/// Breaks that one RTAct goes round.
const MAX_BREAKS: u8 = 3;

/// What an RTAct takes to be gone.
enum Suspect {
    /// The next hop.
    Node,
    /// Only the link to it.
    Link,
}

/// Adds the leaders of the node that an offer comes from to those that it has passed.
pub(super) fn record_leaders(cx: &Context, from: NodeId, extensions: &mut Vec<Extension>) {
    let mut leaders: Vec<NodeId> = extensions.take().unwrap_or_default();
    for leader in cx.links.to(from).into_iter().flat_map(leaders_of) {
        if !leaders.contains(&leader) {
            leaders.push(leader);
        }
    }
    leaders.drain(..leaders.len().saturating_sub(MAX_LEADERS));
    extensions.insert(0, Extension::Leaders(leaders));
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
    activate(cx, request, Extension::Breaks(Breaks(1)), tried);
    Some(cx.unicast_wait(hops + MAX_TRIED) + patience)
}

/// Sends an RTAct round the next link of a route that still works.
pub(super) fn ask_for_backup(cx: &mut Context, destination: RouteKey) {
    let request = cx.routes.mending_request(&cx.env, &cx.links, destination);
    activate(cx, request, Extension::BackupWanted(BackupWanted), Vec::new());
}

/// Makes an RTAct again of a refresh that was one, and has met another break here.
pub(super) fn resume(cx: &mut Context, mut request: Request) {
    if let Some(Breaks(breaks @ ..MAX_BREAKS)) = request.extensions.take() {
        activate(cx, request, Extension::Breaks(Breaks(breaks + 1)), Vec::new());
    }
}

/// Sends `request` as an RTAct towards what this node knows of the rest of the route.
fn activate(cx: &mut Context, mut request: Request, purpose: Extension, tried: Vec<NodeId>) {
    request.extensions.push(purpose);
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

/// Back on the route, an RTAct goes on as a refresh, whose reply sets the route through its gateways. One for
/// a backup is answered there.
pub(super) fn on_activation(cx: &mut Context, activation: Activation) {
    let (me, destination) = (cx.env.me.node, activation.request.destination);
    let has_route = me == destination.node || cx.routes.working(destination).is_some();
    if !(has_route && activation.rejoin.contains(&me)) {
        if let Some(request) = activation.request.through(cx.env.hop()) {
            try_next(cx, Activation { request, ..activation });
        }
    } else if is_for_backup(&activation) {
        cx.routes.offer_backup(&mut cx.env, &mut cx.links, &activation.request);
    } else {
        let refresh = Refresh { request: activation.request, detour: Vec::new() };
        cx.routes.on_refresh(&mut cx.env, &mut cx.links, refresh);
    }
}

fn is_for_backup(activation: &Activation) -> bool {
    activation.request.extensions.one::<BackupWanted>().is_some()
}

pub(super) fn try_next(cx: &mut Context, mut activation: Activation) {
    let most = if is_for_backup(&activation) { MAX_TRIED_FOR_BACKUP } else { MAX_TRIED };
    let onward = (activation.tried.len() < most).then(|| next_hop(cx, &activation)).flatten();
    activation.tried.extend(onward);
    match onward.or(activation.request.path.previous()) {
        Some(next) => cx.send(next, Message::Activation(activation)),
        None if is_for_backup(&activation) => {}
        None => cx.dead_end(&activation.request, Duration::ZERO),
    }
}

/// The route itself if it is in range. Or else one gateway to the furthest of its nodes, or gateways to the
/// furthest of its leaders.
fn next_hop(cx: &Context, activation: &Activation) -> Option<NodeId> {
    let Activation { request, rejoin, leaders, tried } = activation;
    let began_here = request.path.previous().is_none();
    let present = cx.routes.working(request.destination).map(|route| route.via.node);
    let shunned = present.filter(|_| began_here && is_for_backup(activation));
    let is_new = |node| !tried.contains(&node) && !request.path.contains(node);
    let allowed = |node| cx.links.is_good(node) && is_new(node) && Some(node) != shunned;
    // A gateway has one joint gateway after it at most.
    let longest = match is_for_backup(activation) {
        true => Backup::MAX_AHEAD.saturating_sub(request.path.hops()),
        false if began_here || cx.backbone.membership.leads() => 3,
        false => 2,
    };
    let cheapest_relay = |&node: &NodeId| {
        let cost = |relay| Some(cx.links.to(relay)?.cost() + cx.links.reported_cost(relay, node)?);
        cx.links.relays_to(node).filter(|&relay| allowed(relay)).min_by_key(|&relay| cost(relay))
    };
    let single =
        || rejoin.iter().filter(|&&node| longest > 1 && is_new(node)).find_map(cheapest_relay);
    let to_leader = || {
        let ways = first_hops(cx.env.me.node, &cx.links, allowed);
        let towards = leaders.iter().filter(|&&leader| is_new(leader));
        let mut gateways = towards.filter_map(|leader| ways.get(leader));
        gateways.find(|&&(_, hops)| usize::from(hops) <= longest).map(|&(first, _)| first)
    };
    rejoin
        .iter()
        .copied()
        .find(|&node| longest > 0 && allowed(node))
        .or_else(single)
        .or_else(to_leader)
}
