//! The backbone: the leaders and gateways that relay for all. The node keeps it up under whichever
//! scheme its protocol needs, and lends it to the engine.

use super::arc::Election;
use super::lcc::Lcc;
use super::member_lists::own_member_lists;
use super::two_hop::TwoHop;
use super::{Clusters, Gateways, Hierarchy, Membership};
use crate::api::control::{ClusterStatus, MemberPath};
use crate::env::Env;
use crate::link::Links;
use crate::types::earliest;
use crate::wire::{Extension, Level};
use crate::{Energy, Instant, NodeId};

/// A way to form clusters.
#[derive(Clone, Copy)]
pub(crate) enum Scheme {
    /// None are formed.
    Flat,
    LeastClusterChange,
    Arc,
    /// ARC's clusters, with a hierarchy above their leaders.
    Arch,
    TwoHop,
}

enum Rule {
    Flat,
    Lcc(Lcc),
    Arc(Election),
    Arch(Election),
    TwoHop(TwoHop),
}

pub(crate) struct Backbone {
    rule: Rule,
    pub(crate) membership: Membership,
    /// It is empty except under ARCH.
    pub(crate) hierarchy: Hierarchy,
}

impl Backbone {
    pub(crate) fn new(env: &mut Env, scheme: Scheme) -> Self {
        let (rule, clusters) = match scheme {
            Scheme::Flat => (Rule::Flat, Clusters::Disjoint),
            Scheme::LeastClusterChange => (Rule::Lcc(Lcc::new(env)), Clusters::Disjoint),
            Scheme::Arc => (Rule::Arc(Election::new(env)), Clusters::Overlapping),
            Scheme::Arch => (Rule::Arch(Election::new(env)), Clusters::Overlapping),
            Scheme::TwoHop => (Rule::TwoHop(TwoHop::new(env)), Clusters::Disjoint),
        };
        Self { rule, membership: Membership::new(clusters), hierarchy: Hierarchy::default() }
    }

    fn two_hop(&self) -> Option<&TwoHop> {
        if let Rule::TwoHop(two_hop) = &self.rule { Some(two_hop) } else { None }
    }

    /// In a two-hop cluster, a member's neighbour on the way to its head.
    pub(crate) fn parent(&self) -> Option<NodeId> {
        self.two_hop()?.parent()
    }

    /// In a two-hop cluster, a head's way to each of its members.
    pub(crate) fn members(&self, env: &Env, links: &Links) -> impl Iterator<Item = MemberPath> {
        self.two_hop().into_iter().flat_map(move |two_hop| two_hop.members(env, links))
    }

    /// In a two-hop cluster, the gateways that this node knows of.
    pub(crate) fn gateways<'a>(&self, env: &Env, links: &'a Links) -> Gateways<'a> {
        Gateways { me: env.me.node, head: self.membership.leader(), links }
    }

    /// When to [`update`](Self::update), even if nothing changes.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        match &self.rule {
            Rule::Flat => None,
            Rule::Lcc(lcc) => lcc.state.deadline(),
            Rule::Arc(election) => election.state.deadline(),
            Rule::Arch(election) => {
                earliest([election.state.deadline(), self.hierarchy.deadline()])
            }
            Rule::TwoHop(two_hop) => two_hop.state.deadline(),
        }
    }

    /// Takes the node's place among the clusters, and tells its neighbours of that.
    pub(crate) fn update(&mut self, env: &mut Env, links: &mut Links, battery: Option<Energy>) {
        let Self { rule, membership, hierarchy } = self;
        let is_arch = matches!(rule, Rule::Arch(_));
        let claims = match rule {
            Rule::Flat => return,
            Rule::Lcc(lcc) => {
                let leader = lcc.elect(env, links, battery);
                membership.follow(env, links, leader, lcc.claimed_energy());
                vec![membership.claim()]
            }
            Rule::Arc(election) | Rule::Arch(election) => {
                let leader = election.elect(env, links, hierarchy.level().max(Level::CLUSTER));
                membership.follow(env, links, leader, Energy::FULL);
                if is_arch {
                    hierarchy.update(env, links, membership.leads());
                    let mut lists = own_member_lists(env, links, hierarchy);
                    lists.insert(0, hierarchy.list(env));
                    links.set_routine_extensions(env, lists);
                }
                let state =
                    election.leader_state(env, links, hierarchy.level().max(Level::CLUSTER));
                let state = state.map(Extension::LeaderState);
                [membership.claim()].into_iter().chain(state).collect()
            }
            Rule::TwoHop(two_hop) => {
                two_hop.elect(env, links);
                let gateways = Gateways { me: env.me.node, head: two_hop.head(env), links };
                let mut claims = two_hop.announce(env, links, membership, gateways.is_elected());
                claims.extend(gateways.announce());
                claims
            }
        };
        links.set_extensions(env, claims);
    }

    pub(crate) fn status(&self, env: &Env, links: &Links) -> ClusterStatus {
        let plain = || self.membership.status(env, links);
        match &self.rule {
            Rule::Flat => ClusterStatus::default(),
            Rule::Lcc(_) | Rule::Arc(_) => plain(),
            Rule::Arch(_) => {
                let mut status = ClusterStatus { level: self.hierarchy.level().0, ..plain() };
                status.leaders.extend(self.hierarchy.leaders(env));
                status
            }
            Rule::TwoHop(two_hop) => ClusterStatus {
                adjacent: self.gateways(env, links).status(),
                ..two_hop.status(env, links, plain())
            },
        }
    }
}
