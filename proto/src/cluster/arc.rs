//! ARC's election (§4.1 and §4.3). Every node in a leader's range that does not lead is its member,
//! and a leader yields only when its cluster has become a subset of another. So a change of leader
//! never ripples.
//!
//! Reports can be late, so yielding takes a handshake: the leader asks an heir, which agrees only
//! while it asks nobody itself. Two leaders can thus never yield to each other, and an heir stays
//! until it counts the other among its own members.

use std::time::Duration;

use super::candidacy::{Candidacy, State};
use super::{is_leader, leaders_of, members};
use crate::env::Env;
use crate::link::{Link, Links};
use crate::wire::{Extensions, Hop, LeaderState, Level};
use crate::{NodeId, Revocation};

/// The paper's discovery period: the time for a hello to find a leader in range, and for its report.
const DISCOVERY_PERIOD: Duration = Duration::from_millis(100);

/// The least that a node waits for a higher neighbour to lead, and the most that is added at random.
/// Neighbours that lead at once may both stay for good, so those that tire of waiting must not tire
/// together.
const PATIENCE: [Duration; 2] = [Duration::from_millis(200), Duration::from_millis(400)];

/// Leaders that one heir takes over from at once. Others wait for their turn.
const MAX_INHERITED: usize = 16;

/// A leader, as the rules of revocation see it.
#[derive(Clone, Copy)]
struct Standing {
    node: NodeId,
    level: Level,
    members: u16,
}

impl Standing {
    /// Whether this leader yields to `other`, with which it has `shared` members in common.
    fn yields_to(self, other: Self, shared: u16, rule: Revocation) -> bool {
        let rank = |Self { node, level, members }| match rule {
            Revocation::Subset | Revocation::Weight => (level, members, node),
            Revocation::LeastId => (level, 0, node),
        };
        rank(self) < rank(other) && (rule != Revocation::Subset || shared >= self.members)
    }
}

pub(crate) struct Election {
    /// A member has its leader, and a leader the heir that it has asked.
    pub(super) state: State<NodeId, Option<Hop>>,
}

impl Election {
    pub(crate) fn new(env: &mut Env) -> Self {
        Self { state: State::Orphan(candidacy(env, None)) }
    }

    /// The leader that the node should now have. If it leads, it does so at `level`.
    pub(crate) fn elect(&mut self, env: &mut Env, links: &Links, level: Level) -> Option<NodeId> {
        let leaders = || links.good().filter(|link| is_leader(link)).map(|link| link.node());
        let me = env.me.node;
        let higher = links.good().filter(|link| link.node() > me);
        self.state = match (self.state, leaders().last()) {
            (State::Leader(heir), _) => lead_or_yield(env, links, level, heir),
            (State::Member(own), _) if leaders().any(|leader| leader == own) => State::Member(own),
            (_, Some(highest)) => State::Member(highest),
            (State::Member(former), None) => {
                candidacy(env, Some(former)).contend(env, higher, None)
            }
            (State::Orphan(candidacy), None) => candidacy.contend(env, higher, None),
        };
        self.state.leader(me)
    }

    /// What a leader at `level` tells the leaders in its range.
    pub(crate) fn leader_state(
        &self,
        env: &Env,
        links: &Links,
        level: Level,
    ) -> Option<LeaderState> {
        let State::Leader(heir) = self.state else { return None };
        let own = own_standing(env, links, level);
        let agreed = rivals(links).filter_map(|(link, rival, state)| {
            let asked = state.heir.filter(|asked| asked.node == own.node && heir.is_none())?;
            let hears = |member: &&Link| link.report().link_to(member.node()).is_some();
            rival
                .yields_to(own, count(members(links).filter(hears)), env.settings.tuning.revocation)
                .then_some(Hop { node: rival.node, ..asked })
        });
        let inherits = agreed.take(MAX_INHERITED).collect();
        Some(LeaderState { level, members: own.members, heir, inherits })
    }
}

/// Asks an heir if there is one, and yields once that has agreed.
fn lead_or_yield(
    env: &Env,
    links: &Links,
    level: Level,
    asked: Option<Hop>,
) -> State<NodeId, Option<Hop>> {
    let own = own_standing(env, links, level);
    let heirs = rivals(links).filter(|&(_, rival, _)| {
        let shared =
            members(links).filter(|member| leaders_of(member).any(|its| its == rival.node));
        own.yields_to(rival, count(shared), env.settings.tuning.revocation)
    });
    let was_asked = |rival: Standing| asked.filter(|asked| asked.node == rival.node);
    let Some((_, heir, state)) =
        heirs.max_by_key(|&(_, rival, _)| (was_asked(rival).is_some(), rival.members))
    else {
        return State::Leader(None);
    };
    match was_asked(heir) {
        Some(asked) if state.inherits.contains(&Hop { node: own.node, ..asked }) => {
            State::Member(heir.node)
        }
        Some(asked) => State::Leader(Some(asked)),
        // One that asks this node may have yielded already, and be a member that its report hides.
        None if rivals(links)
            .any(|(.., its)| its.heir.is_some_and(|heir| heir.node == own.node)) =>
        {
            State::Leader(None)
        }
        None => State::Leader(Some(Hop { node: heir.node, ..env.hop() })),
    }
}

fn candidacy(env: &mut Env, former: Option<NodeId>) -> Candidacy {
    let [least, more] = PATIENCE;
    let patience = least + env.jitter(more);
    Candidacy::new(env, former).with_waits(env, DISCOVERY_PERIOD, patience)
}

fn own_standing(env: &Env, links: &Links, level: Level) -> Standing {
    Standing { node: env.me.node, level, members: count(members(links)) }
}

/// The leaders in range.
fn rivals(links: &Links) -> impl Iterator<Item = (&Link, Standing, &LeaderState)> {
    links.good().filter(|link| is_leader(link)).filter_map(|link| {
        let state @ &LeaderState { level, members, .. } = link.report().extensions.one()?;
        Some((link, Standing { node: link.node(), level, members }, state))
    })
}

fn count<'a>(links: impl Iterator<Item = &'a Link>) -> u16 {
    u16::try_from(links.count()).unwrap_or(u16::MAX)
}
