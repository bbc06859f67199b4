//! Least Cluster Change (Chiang et al., 1997). Leaders change in two cases only: two of them meet
//! over a short-haul link, or a node is left without one. Energy-fair COB adds a third: a leader
//! has used half the energy that it was elected with.

use super::candidacy::{Candidacy, State};
use super::{claim_of, is_leader};
use crate::env::Env;
use crate::link::{Link, Links};
use crate::{Energy, NodeId};

/// Energy is claimed in steps of this many percent, since each change costs a report.
const ENERGY_STEP: u8 = 5;

/// Of two nodes that compete, the greater wins.
type Rank = (Energy, NodeId);

pub(crate) struct Lcc {
    /// A member has its leader. A leader has the energy that it was elected with, or recharged to since.
    pub(super) state: State<NodeId, Energy>,
    /// The energy that the node stands for election with.
    energy: Energy,
}

impl Lcc {
    pub(crate) fn new(env: &Env) -> Self {
        Self { state: State::Orphan(Candidacy::new(env, None)), energy: Energy::FULL }
    }

    /// In plain COB every node claims to be full, which leaves the choice to their IDs.
    pub(crate) fn claimed_energy(&self) -> Energy {
        Energy(self.energy.0.next_multiple_of(ENERGY_STEP))
    }

    /// The leader that the node should now have.
    pub(crate) fn elect(
        &mut self,
        env: &Env,
        links: &Links,
        battery: Option<Energy>,
    ) -> Option<NodeId> {
        self.energy =
            battery.filter(|_| env.settings.tuning.cob.energy_fair).unwrap_or(Energy::FULL);
        let (me, energy) = (env.me.node, self.energy);
        let leaders = || short_haul(links).filter(|link| is_leader(link)).map(rank);
        let (best, own) = (leaders().max(), (self.claimed_energy(), me));
        let higher = short_haul(links).filter(|link| rank(link) > own);
        self.state = match (self.state, best) {
            (State::Leader(elected), _) if best < Some(own) && 2 * energy.0 >= elected.0 => {
                State::Leader(elected.max(energy))
            }
            (State::Member(present), _) if leaders().any(|(_, it)| it == present) => self.state,
            (_, Some((_, leader))) => State::Member(leader),
            (State::Orphan(candidacy), None) => candidacy.contend(env, higher, energy),
            (_, None) => Candidacy::new(env, self.state.leader(me)).contend(env, higher, energy),
        };
        self.state.leader(me)
    }
}

fn short_haul(links: &Links) -> impl Iterator<Item = &Link> {
    links.usable().filter(|link| link.is_short_haul())
}

fn rank(link: &Link) -> Rank {
    (claim_of(link).map_or(Energy::FULL, |claim| claim.energy), link.node())
}
