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

#[derive(Clone, Copy)]
pub(super) struct Candidacy {
    /// When it leads if no neighbour comes before it.
    earliest: Instant,
    /// How much longer it waits for one that does.
    patience: Duration,
    /// The leader that it has lost.
    former: Option<NodeId>,
}

impl Candidacy {
    pub(super) fn new(
        env: &Env,
        wait: Duration,
        patience: Duration,
        former: Option<NodeId>,
    ) -> Self {
        Self { earliest: (env.now + wait).max(env.started + LISTENING), patience, former }
    }

    /// When the node should lead, given the neighbours that are `higher` than it. Those that still
    /// name the leader it has lost are about to have none.
    pub(super) fn turn<'a>(&self, higher: impl Iterator<Item = &'a Link>) -> Instant {
        let outranked =
            higher.map(leader_of).any(|theirs| theirs.is_none() || theirs == self.former);
        if outranked { self.earliest + self.patience } else { self.earliest }
    }
}
