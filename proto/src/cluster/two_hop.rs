//! Link-cluster's clusterhead election (§3.1). Clusters are disjoint, every member is within two
//! hops of its head, and of two heads within two hops of each other the higher stays.
//!
//! A report does the work of the paper's announce, accept, reject and leave messages: it names the
//! sender's head, its parent on the way there, and its children.

use super::candidacy::{Candidacy, State};
use super::{Membership, is_leader, leader_of};
use crate::api::control::{ClusterStatus, MemberPath, Role};
use crate::env::Env;
use crate::link::{Link, Links};
use crate::wire::{Claim, Extension, Extensions, TreePosition};
use crate::{Energy, NodeId};

/// Children in one report, so that it fits a frame.
const MAX_CHILDREN: usize = 250;

/// A member's way to its head.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Upstream {
    head: NodeId,
    parent: NodeId,
}

pub(crate) struct TwoHop {
    pub(super) state: State<Upstream, ()>,
}

impl TwoHop {
    pub(crate) fn new(env: &Env) -> Self {
        Self { state: State::Orphan(Candidacy::new(env, None)) }
    }

    pub(crate) fn head(&self, env: &Env) -> Option<NodeId> {
        match self.state {
            State::Orphan(_) => None,
            State::Member(way) => Some(way.head),
            State::Leader(()) => Some(env.me.node),
        }
    }

    /// A member's neighbour on the shortest way to its head: the paper's `n.i`.
    pub(crate) fn parent(&self) -> Option<NodeId> {
        if let State::Member(way) = self.state { Some(way.parent) } else { None }
    }

    /// E.01 to E.05. A node in range of a head joins it, so a parent is in its child's cluster. One
    /// that is two hops from several stays where it is.
    pub(crate) fn elect(&mut self, env: &Env, links: &Links) {
        let (me, present) = (env.me.node, self.head(env));
        let ways = links.good().filter(|link| depth(link) < 2).filter_map(|link| {
            let way = Upstream { head: leader_of(link)?, parent: link.node() };
            (way.head != me && (present != Some(me) || way.head > me)).then_some(way)
        });
        let best = ways.max_by_key(|&Upstream { head, parent }| {
            let stays = (Some(head) == present, Some(parent) == self.parent());
            ((head == parent).then_some(head), stays, head, parent)
        });
        let higher = links.good().filter(|link| link.node() > me);
        self.state = match (best, self.state) {
            (Some(way), _) => State::Member(way),
            (None, State::Leader(())) => State::Leader(()),
            (None, State::Orphan(candidacy)) => candidacy.contend(env, higher, ()),
            (None, State::Member(_)) => Candidacy::new(env, present).contend(env, higher, ()),
        };
    }

    /// Takes the role that follows, and gives what the node tells its neighbours of it.
    pub(crate) fn announce(
        &mut self,
        env: &mut Env,
        links: &Links,
        membership: &mut Membership,
        is_gateway: bool,
    ) -> Vec<Extension> {
        let role = match self.state {
            State::Orphan(_) => Role::None,
            State::Member(_) if is_gateway => Role::Gateway,
            State::Member(_) => Role::Member,
            State::Leader(()) => Role::Leader,
        };
        let claim = Claim { leader: self.head(env), energy: Energy::FULL, reach: Vec::new() };
        membership.assume(env, role, claim);
        let children = children(env, links).take(MAX_CHILDREN).map(|link| link.node());
        let position = self.parent().map(|parent| {
            Extension::TreePosition(TreePosition { parent, children: children.collect() })
        });
        [membership.claim()].into_iter().chain(position).collect()
    }

    /// A head's routing table: each member, with the neighbour that the shortest way to it starts at.
    pub(crate) fn members<'a>(
        &self,
        env: &Env,
        links: &'a Links,
    ) -> impl Iterator<Item = MemberPath> + use<'a> {
        let leads = matches!(self.state, State::Leader(()));
        children(env, links).filter(move |_| leads).flat_map(|link| {
            let via = link.node();
            let beyond = position_of(link)
                .into_iter()
                .flat_map(|position| position.children.iter().copied());
            beyond.chain([via]).map(move |member| MemberPath { member, via })
        })
    }

    /// Adds the ways to its members to the `plain` status of a cluster.
    pub(crate) fn status(&self, env: &Env, links: &Links, plain: ClusterStatus) -> ClusterStatus {
        let mut paths: Vec<MemberPath> = self.members(env, links).collect();
        paths.sort_by_key(|path| (path.member, path.member != path.via));
        paths.dedup_by_key(|path| path.member);
        let members = paths.iter().map(|path| path.member).collect();
        paths.retain(|path| path.member != path.via);
        ClusterStatus { members, paths, joint: false, ..plain }
    }
}

fn position_of(link: &Link) -> Option<&TreePosition> {
    link.report().extensions.one()
}

/// The neighbours that name this node as their parent.
fn children<'a>(env: &Env, links: &'a Links) -> impl Iterator<Item = &'a Link> + use<'a> {
    let me = env.me.node;
    links.good().filter(move |link| position_of(link).is_some_and(|position| position.parent == me))
}

/// A neighbour's hops to its head, if it has one.
pub(super) fn depth(link: &Link) -> u8 {
    match position_of(link) {
        _ if is_leader(link) => 0,
        Some(position) if Some(position.parent) == leader_of(link) => 1,
        _ => 2,
    }
}
