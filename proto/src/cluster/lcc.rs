//! Least Cluster Change (Chiang et al., 1997). Leaders change in two cases only: two of them meet
//! over a short-haul link, or a node is left without one.

use std::time::Duration;

use super::{is_leader, leader_of};
use crate::env::Env;
use crate::link::{Link, Links};
use crate::{Instant, NodeId};

/// A node that has just started listens this long before it leads, so that it joins the clusters
/// that exist instead of upsetting them.
const LISTENING: Duration = Duration::from_millis(150);

/// How long a node without a leader waits for a higher neighbour to lead: a few reports' time.
const PATIENCE: Duration = Duration::from_millis(200);

pub(crate) struct Lcc {
    /// Since when the node has had no leader.
    orphaned: Option<Instant>,
    deadline: Option<Instant>,
}

impl Lcc {
    pub(crate) fn new(env: &Env) -> Self {
        Self { orphaned: None, deadline: Some(env.started + LISTENING) }
    }

    /// When to elect again, even if nothing changes.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// The leader that the node should now have, in place of `present`.
    pub(crate) fn elect(
        &mut self,
        env: &Env,
        links: &Links,
        present: Option<NodeId>,
    ) -> Option<NodeId> {
        let me = env.me.node;
        let highest_leader = short_haul(links).filter(|link| is_leader(link)).map(node_of).max();
        let leader = match present {
            Some(leader) if leader == me => highest_leader.max(Some(me)),
            Some(leader)
                if short_haul(links).any(|link| node_of(link) == leader && is_leader(link)) =>
            {
                present
            }
            _ if highest_leader.is_some() => highest_leader,
            _ => return self.contend(env, links),
        };
        *self = Self { orphaned: None, deadline: None };
        leader
    }

    /// Of the neighbours that have no leader, the highest leads.
    fn contend(&mut self, env: &Env, links: &Links) -> Option<NodeId> {
        let earliest = (env.started + LISTENING).max(*self.orphaned.get_or_insert(env.now));
        let outranked =
            short_haul(links).any(|link| node_of(link) > env.me.node && leader_of(link).is_none());
        let turn = if outranked { earliest + PATIENCE } else { earliest };
        self.deadline = (env.now < turn).then_some(turn);
        self.deadline.is_none().then_some(env.me.node)
    }
}

/// The links that clusters are made of.
fn short_haul(links: &Links) -> impl Iterator<Item = &Link> {
    links.usable().filter(|link| link.is_good())
}

fn node_of(link: &Link) -> NodeId {
    link.neighbor().node
}
