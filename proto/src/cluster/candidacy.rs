//! How a node without a leader comes to lead. It lets higher neighbours that have none go first, so
//! that neighbours seldom lead at once.

use std::time::Duration;

use super::leader_of;
use crate::env::Env;
use crate::link::Link;
use crate::{Instant, NodeId};

/// A node that has just started listens this long before it leads, so that it joins the clusters
/// that exist instead of upsetting them.
const LISTENING: Duration = Duration::from_millis(150);

/// How long a node without a leader waits for a higher neighbour to lead: a few reports' time.
const PATIENCE: Duration = Duration::from_millis(200);

/// Where a node stands in an election, with what its rule keeps for a member and for a leader.
#[derive(Clone, Copy)]
pub(super) enum State<M, L> {
    Orphan(Candidacy),
    Member(M),
    Leader(L),
}

impl<M, L> State<M, L> {
    /// When to elect again, even if nothing changes.
    pub(super) fn deadline(&self) -> Option<Instant> {
        if let Self::Orphan(candidacy) = self { Some(candidacy.turn) } else { None }
    }
}

impl<L> State<NodeId, L> {
    /// The leader of the node `me`, where that is all that a member keeps.
    pub(super) fn leader(&self, me: NodeId) -> Option<NodeId> {
        match *self {
            Self::Orphan(_) => None,
            Self::Member(leader) => Some(leader),
            Self::Leader(_) => Some(me),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Candidacy {
    /// When it leads if no neighbour comes before it.
    earliest: Instant,
    /// How much longer it waits for one that does.
    patience: Duration,
    /// The leader that it has lost.
    former: Option<NodeId>,
    /// When it leads, as things last stood.
    turn: Instant,
}

impl Candidacy {
    /// That of a node which has lost its `former` leader, or has just started.
    pub(super) fn new(env: &Env, former: Option<NodeId>) -> Self {
        let earliest = env.now.max(env.started + LISTENING);
        Self { earliest, patience: PATIENCE, former, turn: env.now }
    }

    /// The same with a `wait` before anything else, and another `patience`.
    pub(super) fn with_waits(self, env: &Env, wait: Duration, patience: Duration) -> Self {
        Self { earliest: self.earliest.max(env.now + wait), patience, ..self }
    }

    /// Makes the node this `leader` once its turn has come, given the neighbours that are `higher` than
    /// it. Those that still name the leader it has lost are about to have none.
    pub(super) fn contend<'a, M, L>(
        self,
        env: &Env,
        higher: impl Iterator<Item = &'a Link>,
        leader: L,
    ) -> State<M, L> {
        let outranked =
            higher.map(leader_of).any(|theirs| theirs.is_none() || theirs == self.former);
        let turn = if outranked { self.earliest + self.patience } else { self.earliest };
        if env.now >= turn { State::Leader(leader) } else { State::Orphan(Self { turn, ..self }) }
    }
}
