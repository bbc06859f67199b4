//! Carries a request from a leader to the adjacent leaders. The leader's one broadcast reaches its
//! members and any leader in range, and names the gateways that must bring it to the rest.

use std::collections::BTreeMap;
use std::time::Duration;

use super::reach::{self, Ways};
use super::{is_leader, leader_of};
use crate::NodeId;
use crate::env::Env;
use crate::link::{Link, Links, RELAY_JITTER};
use crate::seen::Seen;
use crate::wire::{Admit, Errand, Extension, Message, Relaying, Request, RequestId};

/// Errands, and covered leaders, in one request. With the longest path, that still fits a frame.
const MAX_LISTED: usize = 32;

pub(crate) struct Overlay {
    /// The leaders that this node has already brought each request to, as a gateway.
    served: Seen<(RequestId, NodeId)>,
}

impl Overlay {
    pub(crate) fn new() -> Self {
        Self { served: Seen::messages() }
    }

    /// Broadcasts a request as a leader. On its last step it is for the members alone.
    pub(crate) fn spread(
        &self,
        env: &mut Env,
        links: &mut Links,
        mut request: Request,
        jitter: Duration,
    ) {
        let mut covered = take_relaying(&mut request).covered;
        let mut targets = BTreeMap::new();
        if request.steps < request.radius {
            targets = admitted(reach::leaders_ways(env.me.node, links), request.admit);
            // A report gives one end's view of a link, so the last round relies on none.
            if request.admit == Admit::Good {
                leave_to_long_haul(&mut targets, links);
            }
            targets
                .retain(|&leader, _| !covered.contains(&leader) && !request.path.contains(leader));
        }
        covered.extend(targets.keys());
        covered.drain(..covered.len().saturating_sub(MAX_LISTED));
        broadcast(env, links, &request, &errands(targets), &covered, jitter);
    }

    /// Runs the errands that a request has for this node.
    pub(crate) fn relay(&mut self, env: &mut Env, links: &mut Links, request: &Request) {
        let Some(Relaying { errands: asked, covered }) = relaying(request) else { return };
        let (me, id) = (env.me.node, request.id());
        let mine = asked.iter().filter(|errand| errand.gateway == me).map(|errand| errand.leader);
        let leaders: Vec<NodeId> =
            mine.filter(|&leader| !self.served.contains((id, leader), env.now)).collect();
        if leaders.is_empty() {
            return;
        }
        let mut targets = admitted(reach::ways(me, links, |_, _| true), request.admit);
        targets.retain(|leader, ways| ways.length.hops == 1 || leaders.contains(leader));
        targets.keys().for_each(|&leader| self.served.insert((id, leader), env.now));
        if let Some(mut onward) = request.clone().through(env.hop()) {
            take_relaying(&mut onward);
            broadcast(env, links, &onward, &errands(targets), covered, RELAY_JITTER);
        }
    }

    /// Hands a repair's request to a member that its leader, the source, has lost. That member does
    /// not know yet, so no leader covers it, and it must spread the request as if it led.
    pub(crate) fn tell_orphan(&mut self, env: &mut Env, links: &mut Links, request: &Request) {
        let id = request.id();
        let is_orphan = |&lost: &NodeId| {
            links.to(lost).is_some_and(|link| leader_of(link) == Some(id.source.node))
        };
        if let Some(orphan) = request.lost.filter(is_orphan)
            && self.served.first_time((id, orphan), env.now)
            && let Some(mut onward) = request.clone().through(env.hop())
        {
            take_relaying(&mut onward);
            links.send(env, orphan, Message::Request(onward));
        }
    }

    /// Whether `request` is under way between leaders, rather than on its way to the first.
    pub(crate) fn carries(request: &Request) -> bool {
        relaying(request).is_some()
    }
}

/// Leaves out each leader that will hear the request from a leader in this node's range.
fn leave_to_long_haul(targets: &mut BTreeMap<NodeId, Ways>, links: &Links) {
    let in_range: Vec<&Link> =
        links.usable().filter(|link| link.is_good() && is_leader(link)).collect();
    let is_reached = |leader| {
        in_range.iter().any(|link| link.report().link_to(leader).is_some_and(|onward| !onward.poor))
    };
    targets.retain(|&leader, ways| ways.gateways.is_empty() || !is_reached(leader));
}

fn admitted(mut ways: BTreeMap<NodeId, Ways>, admit: Admit) -> BTreeMap<NodeId, Ways> {
    ways.retain(|_, ways| admit == Admit::Usable || !ways.length.poor);
    ways
}

/// Picks few gateways for the leaders out of range: each time, the one that reaches the most.
fn errands(mut targets: BTreeMap<NodeId, Ways>) -> Vec<Errand> {
    let mut errands = Vec::new();
    loop {
        let mut reached = BTreeMap::<NodeId, usize>::new();
        for &gateway in targets.values().flat_map(|ways| &ways.gateways) {
            *reached.entry(gateway).or_default() += 1;
        }
        let Some((gateway, _)) = reached.into_iter().max_by_key(|&(_, count)| count) else {
            return errands;
        };
        let served = targets.extract_if(.., |_, ways| ways.gateways.contains(&gateway));
        errands.extend(served.map(|(leader, _)| Errand { gateway, leader }));
    }
}

/// One broadcast, or several if there are more errands than fit.
fn broadcast(
    env: &mut Env,
    links: &mut Links,
    request: &Request,
    errands: &[Errand],
    covered: &[NodeId],
    jitter: Duration,
) {
    let no_errands = errands.is_empty().then_some(errands);
    for errands in errands.chunks(MAX_LISTED).chain(no_errands) {
        let mut request = request.clone();
        let relaying = Relaying { errands: errands.to_vec(), covered: covered.to_vec() };
        request.extensions.push(Extension::Relaying(relaying));
        links.broadcast(env, Message::Request(request), jitter);
    }
}

fn relaying(request: &Request) -> Option<&Relaying> {
    request.extensions.iter().find_map(|extension| match extension {
        Extension::Relaying(relaying) => Some(relaying),
        _ => None,
    })
}

fn take_relaying(request: &mut Request) -> Relaying {
    let taken = relaying(request).cloned().unwrap_or_default();
    request.extensions.retain(|extension| !matches!(extension, Extension::Relaying(_)));
    taken
}
