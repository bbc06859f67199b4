//! Least Cluster Change (Chiang et al., 1997). Leaders change in two cases only: two of them meet
//! over a short-haul link, or a node is left without one. Energy-fair COB adds a third: a leader
//! has used half the energy that it was elected with.

use std::time::Duration;

use super::candidacy::Candidacy;
use super::{claim_of, is_leader};
use crate::env::Env;
use crate::link::{Link, Links};
use crate::{Energy, Instant, NodeId};

/// How long a node without a leader waits for a higher neighbour to lead: a few reports' time.
const PATIENCE: Duration = Duration::from_millis(200);

/// Energy is claimed in steps of this many percent, since each change costs a report.
const ENERGY_STEP: u8 = 5;

/// Of two nodes that compete, the greater wins.
type Rank = (Energy, NodeId);

#[derive(Clone, Copy)]
enum State {
    Orphan(Candidacy),
    Member,
    /// Elected with this energy, or recharged to it since.
    Leader(Energy),
}

pub(crate) struct Lcc {
    state: State,
    /// The energy that the node stands for election with.
    energy: Energy,
    deadline: Option<Instant>,
}

impl Lcc {
    pub(crate) fn new(env: &Env) -> Self {
        let candidacy = Candidacy::new(env, Duration::ZERO, PATIENCE, None);
        Self { state: State::Orphan(candidacy), energy: Energy::FULL, deadline: Some(env.now) }
    }

    /// When to elect again, even if nothing changes.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// In plain COB every node claims to be full, which leaves the choice to their IDs.
    pub(crate) fn claimed_energy(&self) -> Energy {
        Energy(self.energy.0.next_multiple_of(ENERGY_STEP))
    }

    /// The leader that the node should now have, in place of `present`.
    pub(crate) fn elect(
        &mut self,
        env: &Env,
        links: &Links,
        battery: Option<Energy>,
        present: Option<NodeId>,
    ) -> Option<NodeId> {
        self.energy =
            battery.filter(|_| env.settings.tuning.cob.energy_fair).unwrap_or(Energy::FULL);
        let leaders = || short_haul(links).filter(|link| is_leader(link)).map(rank);
        let (best, own) = (leaders().max(), self.own_rank(env));
        self.deadline = None;
        let (state, leader) = match (self.state, best) {
            (State::Leader(elected), _) if best < Some(own) && 2 * self.energy.0 >= elected.0 => {
                (State::Leader(elected.max(self.energy)), Some(env.me.node))
            }
            (State::Member, _) if leaders().any(|(_, leader)| Some(leader) == present) => {
                (State::Member, present)
            }
            (_, Some((_, leader))) => (State::Member, Some(leader)),
            (State::Orphan(candidacy), None) => self.contend(env, links, candidacy),
            (_, None) => {
                self.contend(env, links, Candidacy::new(env, Duration::ZERO, PATIENCE, present))
            }
        };
        self.state = state;
        leader
    }

    fn own_rank(&self, env: &Env) -> Rank {
        (self.claimed_energy(), env.me.node)
    }

    fn contend(
        &mut self,
        env: &Env,
        links: &Links,
        candidacy: Candidacy,
    ) -> (State, Option<NodeId>) {
        let turn = candidacy.turn(short_haul(links).filter(|link| rank(link) > self.own_rank(env)));
        if env.now >= turn {
            return (State::Leader(self.energy), Some(env.me.node));
        }
        self.deadline = Some(turn);
        (State::Orphan(candidacy), None)
    }
}

fn short_haul(links: &Links) -> impl Iterator<Item = &Link> {
    links.usable().filter(|link| link.is_short_haul())
}

fn rank(link: &Link) -> Rank {
    (claim_of(link).map_or(Energy::FULL, |claim| claim.energy), link.neighbor().node)
}
