//! Who leads, and how leaders reach each other. Nodes learn both from the claims in their
//! neighbours' reports, and send no other messages for it.

mod arc;
mod backbone;
mod candidacy;
mod gateways;
mod hierarchy;
mod lcc;
mod member_lists;
mod overlay;
mod reach;
mod two_hop;

pub(crate) use self::backbone::{Backbone, Scheme};
pub(crate) use self::gateways::Gateways;
use self::hierarchy::Hierarchy;
pub(crate) use self::member_lists::member_lists_for;
pub(crate) use self::overlay::{Audience, Overlay};
pub(crate) use self::reach::first_hops;
use crate::api::control::{ClusterStatus, LeaderAtLevel, Role};
use crate::env::Env;
use crate::link::{Link, Links};
use crate::wire::{Claim, Extension, Extensions};
use crate::{Energy, Event, NodeId};

/// How many clusters a node can be in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Clusters {
    /// Only that of the leader which it names.
    Disjoint,
    /// That of every leader in its range.
    Overlapping,
}

/// This node's place among the clusters, whichever rule elects the leaders.
pub(crate) struct Membership {
    clusters: Clusters,
    role: Role,
    claim: Claim,
}

impl Membership {
    pub(crate) fn new(clusters: Clusters) -> Self {
        let claim = Claim { leader: None, energy: Energy::FULL, reach: Vec::new() };
        Self { clusters, role: Role::None, claim }
    }

    pub(crate) fn leader(&self) -> Option<NodeId> {
        self.claim.leader
    }

    pub(crate) fn leads(&self) -> bool {
        self.role == Role::Leader
    }

    /// The leader of each cluster that the node is in, its first one first.
    fn leaders(&self) -> impl Iterator<Item = NodeId> {
        named_by(&self.claim).take(if self.clusters == Clusters::Disjoint { 1 } else { usize::MAX })
    }

    /// The leaders that it can relay to, from the nearest. A leader has none.
    pub(crate) fn within_reach(&self) -> impl Iterator<Item = NodeId> {
        self.claim.reach.iter().map(|way| way.leader)
    }

    /// What the node tells its neighbours.
    pub(crate) fn claim(&self) -> Extension {
        Extension::Claim(self.claim.clone())
    }

    /// Follows `leader`, which may be this node.
    pub(crate) fn follow(
        &mut self,
        env: &mut Env,
        links: &Links,
        leader: Option<NodeId>,
        energy: Energy,
    ) {
        let leads = leader == Some(env.me.node);
        let reach =
            if leads { Vec::new() } else { reach::to_claim(env.me.node, links, self.clusters) };
        let role = match leader {
            None => Role::None,
            Some(_) if leads => Role::Leader,
            Some(own) if reach.iter().any(|other| other.leader != own) => Role::Gateway,
            Some(_) => Role::Member,
        };
        self.assume(env, role, Claim { leader, energy, reach });
    }

    fn assume(&mut self, env: &mut Env, role: Role, claim: Claim) {
        let (leader, leads) = (claim.leader, role == Role::Leader);
        if (role, leader) != (self.role, self.leader()) {
            env.tell(Event::RoleChanged { role, leader });
        }
        env.stats.leadership.gained += u64::from(leads && !self.leads());
        env.stats.leadership.yielded += u64::from(!leads && self.leads());
        (self.role, self.claim) = (role, claim);
    }

    pub(crate) fn status(&self, env: &Env, links: &Links) -> ClusterStatus {
        let members: Vec<&Link> = match self.clusters {
            _ if !self.leads() => Vec::new(),
            Clusters::Disjoint => followers(env, links).collect(),
            Clusters::Overlapping => members(links).collect(),
        };
        let mut adjacent = reach::adjacent(env.me.node, links);
        adjacent.retain(|other| Some(other.leader) != self.leader());
        let at_level_1 = |leader| LeaderAtLevel { level: 1, leader, cluster_hops: 0 };
        ClusterStatus {
            role: self.role,
            joint: self.role == Role::Gateway && adjacent.iter().all(|other| other.hops > 1),
            leader: self.leader(),
            level: self.leads().into(),
            leaders: self.leaders().map(at_level_1).collect(),
            members: members.iter().map(|link| link.node()).collect(),
            adjacent,
            ..ClusterStatus::default()
        }
    }
}

fn claim_of(link: &Link) -> Option<&Claim> {
    link.report().extensions.one()
}

/// The leader that a neighbour names.
pub(crate) fn leader_of(link: &Link) -> Option<NodeId> {
    claim_of(link)?.leader
}

/// The leaders of the overlapping clusters that a neighbour is in.
pub(crate) fn leaders_of(link: &Link) -> impl Iterator<Item = NodeId> {
    claim_of(link).into_iter().flat_map(named_by)
}

/// A claim's leader, and then the others that it has a good link to.
fn named_by(claim: &Claim) -> impl Iterator<Item = NodeId> {
    let in_range = claim.reach.iter().filter(|way| way.hops == 1 && !way.poor);
    let others = in_range.map(|way| way.leader).filter(|&other| Some(other) != claim.leader);
    claim.leader.into_iter().chain(others)
}

pub(crate) fn is_leader(link: &Link) -> bool {
    leader_of(link) == Some(link.node())
}

/// The neighbours that name this node as their leader.
fn followers<'a>(env: &Env, links: &'a Links) -> impl Iterator<Item = &'a Link> {
    let me = env.me.node;
    links.usable().filter(move |link| leader_of(link) == Some(me))
}

/// This node's cluster if it leads, where clusters overlap.
fn members(links: &Links) -> impl Iterator<Item = &Link> {
    links.good().filter(|link| !is_leader(link))
}
