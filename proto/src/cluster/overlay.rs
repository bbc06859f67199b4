//! Carries a request from a leader to the adjacent leaders. The leader's one broadcast reaches its
//! members and any leader in range, and names the gateways that must bring it to the rest.

use std::collections::BTreeMap;
use std::time::Duration;

use super::reach::{self, Length, Ways};
use super::{Membership, is_leader, leader_of};
use crate::NodeId;
use crate::collections::{Seen, keep_latest};
use crate::env::Env;
use crate::link::{Link, Links, RELAY_JITTER};
use crate::wire::{
    Admit, Assignment, Extension, Extensions, Message, Relaying, Request, RequestId,
};

/// Assignments, and covered leaders, in one request. With the longest path, that still fits a frame.
const MAX_LISTED: usize = 32;

/// Links from one leader to the next, through joint gateways.
const LONGEST_STEP: usize = 3;

/// Whom a leader passes a request to, besides the adjacent leaders.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Audience {
    /// All its members.
    Members,
    /// The destination, if the leader knows that it is near. With nobody to tell, it stays silent.
    Destination,
}

pub(crate) struct Overlay {
    audience: Audience,
    /// The requests that this node has spread.
    seen: Seen<RequestId>,
    /// The leaders that it has already brought each request to, as a gateway.
    served: Seen<(RequestId, NodeId)>,
}

impl Overlay {
    pub(crate) fn new(audience: Audience) -> Self {
        Self { audience, seen: Seen::default(), served: Seen::default() }
    }

    /// Hands a request of this node's own to its leader. A node that has none acts as its own.
    pub(crate) fn start(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        cluster: &Membership,
        request: Request,
    ) {
        match cluster.leader().filter(|_| !cluster.leads()) {
            Some(leader) => links.send(env, leader, Message::Request(request)),
            None => self.launch(env, links, request),
        }
    }

    /// Does this node's part for a request that is not for it. A leader passes each on once, while
    /// its radius lasts.
    pub(crate) fn carry(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        cluster: &Membership,
        request: Request,
    ) {
        if request.extensions.one::<Relaying>().is_none() {
            return self.launch(env, links, request);
        }
        if !self.is_relayed_by_all(env) {
            self.relay(env, links, &request);
        } else if !cluster.leads() {
            self.rebroadcast(env, links, request.clone());
        }
        self.tell_orphan(env, links, &request);
        if cluster.leads()
            && let Some(onward) = request.one_step_further(env.hop())
            && self.seen.first_time(onward.id(), env.now)
        {
            self.spread(env, links, onward, RELAY_JITTER);
        }
    }

    /// In ARC's paper a leader names no gateways, and every member passes a request on.
    fn is_relayed_by_all(&self, env: &Env) -> bool {
        self.audience == Audience::Destination && !env.features.cluster.named_gateways
    }

    /// Does that once, for as far as the request's steps could reach.
    fn rebroadcast(&mut self, env: &mut Env, links: &mut Links, request: Request) {
        if request.steps < request.radius
            && request.path.hops() < LONGEST_STEP * usize::from(request.radius)
            && self.seen.first_time(request.id(), env.now)
            && let Some(onward) = request.through(env.hop())
        {
            links.broadcast(env, Message::Request(onward), RELAY_JITTER);
        }
    }

    /// Sends a request on its first step, as the source's leader.
    fn launch(&mut self, env: &mut Env, links: &mut Links, request: Request) {
        if self.seen.first_time(request.id(), env.now)
            && let Some(request) = request.through(env.hop())
        {
            self.spread(env, links, request, Duration::ZERO);
        }
    }

    /// Broadcasts a request as a leader. On its last step it is for no other leader.
    fn spread(&self, env: &mut Env, links: &mut Links, mut request: Request, jitter: Duration) {
        let Relaying { mut covered, .. } = request.extensions.take().unwrap_or_default();
        let mut targets = BTreeMap::new();
        if request.steps < request.radius && !self.is_relayed_by_all(env) {
            targets = admitted(reach::leaders_ways(env.me.node, links), request.admit);
            // A report gives one end's view of a link, so the last round relies on none.
            if request.admit == Admit::Good {
                leave_to_long_haul(&mut targets, links);
            }
            targets
                .retain(|&leader, _| !covered.contains(&leader) && !request.path.contains(leader));
        }
        if env.features.cluster.named_gateways {
            keep_latest(&mut covered, targets.keys().copied(), MAX_LISTED);
        }
        if self.audience == Audience::Destination && env.features.cluster.named_gateways {
            let destination = request.destination.node;
            targets.extend(ways_to_node(env, links, destination).map(|ways| (destination, ways)));
            // After a break, and in the last round, someone it does not know of may need to hear.
            if targets.is_empty() && request.lost.is_none() && request.admit == Admit::Good {
                return;
            }
        }
        broadcast(env, links, &request, targets, &covered, jitter);
    }

    /// Carries out the assignments that a request has for this node.
    fn relay(&mut self, env: &mut Env, links: &mut Links, request: &Request) {
        let Some(Relaying { assignments: asked, covered }) = request.extensions.one() else {
            return;
        };
        let (me, id) = (env.me.node, request.id());
        let mine = asked.iter().filter(|task| task.gateway == me).map(|task| task.leader);
        let leaders: Vec<NodeId> =
            mine.filter(|&leader| !self.served.contains((id, leader), env.now)).collect();
        if leaders.is_empty() {
            return;
        }
        let mut targets = admitted(reach::ways(me, links, |_, _| true), request.admit);
        targets.retain(|leader, ways| ways.length.hops == 1 || leaders.contains(leader));
        for &leader in targets.keys().chain(&leaders) {
            self.served.insert((id, leader), env.now);
        }
        if let Some(mut onward) = request.clone().through(env.hop()) {
            onward.extensions.take::<Relaying>();
            broadcast(env, links, &onward, targets, covered, RELAY_JITTER);
        }
    }

    /// Hands a repair's request to a member that its leader, the source, has lost. That member does
    /// not know yet, so no leader covers it, and it must spread the request as if it led.
    fn tell_orphan(&mut self, env: &mut Env, links: &mut Links, request: &Request) {
        let id = request.id();
        let is_orphan = |&lost: &NodeId| {
            links.to(lost).is_some_and(|link| leader_of(link) == Some(id.source.node))
        };
        if let Some(orphan) = request.lost.filter(is_orphan)
            && self.served.first_time((id, orphan), env.now)
            && let Some(mut onward) = request.clone().through(env.hop())
        {
            onward.extensions.take::<Relaying>();
            links.send(env, orphan, Message::Request(onward));
        }
    }
}

/// The good ways to a node that is in range, or that a neighbour can let overhear.
fn ways_to_node(env: &Env, links: &Links, node: NodeId) -> Option<Ways> {
    let ways = |hops, gateways| Ways { length: Length { poor: false, hops }, gateways };
    if links.is_good(node) {
        return Some(ways(1, Vec::new()));
    }
    let gateways: Vec<NodeId> = links.relays_to(node).collect();
    (env.features.cluster.overhear && !gateways.is_empty()).then(|| ways(2, gateways))
}

/// Leaves out each leader that will hear the request from a leader in this node's range.
fn leave_to_long_haul(targets: &mut BTreeMap<NodeId, Ways>, links: &Links) {
    let in_range: Vec<&Link> = links.good().filter(|link| is_leader(link)).collect();
    let is_reached = |leader| {
        in_range
            .iter()
            .any(|link| link.report().link_to(leader).is_some_and(|onward| onward.is_good()))
    };
    targets.retain(|&leader, ways| ways.gateways.is_empty() || !is_reached(leader));
}

fn admitted(mut ways: BTreeMap<NodeId, Ways>, admit: Admit) -> BTreeMap<NodeId, Ways> {
    ways.retain(|_, ways| admit == Admit::Usable || !ways.length.poor);
    ways
}

/// Picks few gateways for the leaders out of range: each time, the one that reaches the most.
fn assignments(env: &Env, mut targets: BTreeMap<NodeId, Ways>) -> Vec<Assignment> {
    let mut assignments = Vec::new();
    if !env.features.cluster.named_gateways {
        for (leader, ways) in targets {
            assignments
                .extend(ways.gateways.into_iter().map(|gateway| Assignment { gateway, leader }));
        }
        return assignments;
    }
    loop {
        let mut reached = BTreeMap::<NodeId, usize>::new();
        for &gateway in targets.values().flat_map(|ways| &ways.gateways) {
            *reached.entry(gateway).or_default() += 1;
        }
        let Some((gateway, _)) = reached.into_iter().max_by_key(|&(_, count)| count) else {
            return assignments;
        };
        let served = targets.extract_if(.., |_, ways| ways.gateways.contains(&gateway));
        assignments.extend(served.map(|(leader, _)| Assignment { gateway, leader }));
    }
}

/// One broadcast, or several if there are more assignments than fit.
fn broadcast(
    env: &mut Env,
    links: &mut Links,
    request: &Request,
    targets: BTreeMap<NodeId, Ways>,
    covered: &[NodeId],
    jitter: Duration,
) {
    let is_in_range =
        |(&leader, ways): (&NodeId, &Ways)| ways.gateways.is_empty().then_some(leader);
    let in_range: Vec<_> = targets.iter().filter_map(is_in_range).collect();
    let assignments = assignments(env, targets);
    let no_assignments = assignments.is_empty().then_some(assignments.as_slice());
    for assignments in assignments.chunks(MAX_LISTED).chain(no_assignments) {
        let mut request = request.clone();
        let relaying = Relaying { assignments: assignments.to_vec(), covered: covered.to_vec() };
        request.extensions.push(Extension::Relaying(relaying));
        let gateways = assignments.iter().map(|assignment| assignment.gateway);
        let all = [request.destination.node].into_iter().chain(gateways).chain(in_range.clone());
        let mut receivers = Vec::new();
        for node in all.filter(|&node| links.to(node).is_some() && !request.path.contains(node)) {
            if !receivers.contains(&node) {
                receivers.push(node);
            }
        }
        links.multicast(env, Message::Request(request), &receivers, jitter);
    }
}
