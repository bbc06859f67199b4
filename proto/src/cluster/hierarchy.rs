//! ARCH's hierarchy (§5.2 and §5.3). Every node passes on a short list of the leaders nearest to it
//! at each level, and from that list alone a leader decides whether to go up a level or down.

use std::cmp::Reverse;
use std::time::Duration;

use crate::api::control::LeaderAtLevel;
use crate::env::Env;
use crate::link::Links;
use crate::wire::{Distance, Extension, Extensions, Landmark, Level};
use crate::{Event, Instant, NodeId};

/// The leaders of each level that a list names for being near. With two, a leader hears of the
/// nearest besides itself.
const NEAREST: usize = 2;

/// Entries that are read from one neighbour's list: as many as an honest one can hold.
const MAX_LISTED: usize = (NEAREST + 1) * Level::MAX.0 as usize;

/// The time that news takes for one cluster hop: three reports.
const NEWS_PER_HOP: Duration = Duration::from_millis(100);

/// The same while nodes move, and the lists wait for other news.
const HELD_NEWS_PER_HOP: Duration = Duration::from_secs(2);

impl Level {
    /// The cluster hops that a group of this level reaches from its leader.
    fn radius(self) -> u16 {
        (1 << self.0.saturating_sub(1)) - 1
    }

    /// The cluster hops over which a leader of this level is made known: twice the longest way up
    /// from a cluster to it, and one more. So any two whose groups touch hear of each other.
    fn sight(self) -> u16 {
        let way_up = (1 << self.0) - 1 - u16::from(self.0);
        2 * way_up + 1
    }
}

impl Distance {
    /// A neighbour's distance, from one link further on. At most two gateways lie within a cluster
    /// hop, and a third is past the second one's own leader.
    fn onward(self, leads: bool) -> Option<Self> {
        Some(match self.gateways {
            _ if leads => Self { cluster_hops: self.cluster_hops.checked_add(1)?, gateways: 0 },
            0 | 1 => Self { gateways: self.gateways + 1, ..self },
            _ => Self { cluster_hops: self.cluster_hops.checked_add(1)?, ..self },
        })
    }

    fn is_within(self, cluster_hops: u16) -> bool {
        u16::from(self.cluster_hops) <= cluster_hops
    }
}

#[derive(Default)]
pub(crate) struct Hierarchy {
    level: Level,
    /// The other leaders in sight, from the nearest, each with the neighbour that told of it.
    heard: Vec<(Landmark, NodeId)>,
    /// The level that the node will take, and when, unless its reason goes away first.
    pending: Option<(Level, Instant)>,
}

impl Hierarchy {
    pub(crate) fn level(&self) -> Level {
        self.level
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.pending.map(|(_, at)| at)
    }

    /// Reads the neighbours' lists, and changes level if that has been called for long enough for
    /// the news of other changes to arrive.
    pub(crate) fn update(&mut self, env: &mut Env, links: &Links, leads: bool) {
        self.level = if leads { self.level.max(Level::CLUSTER) } else { Level::NONE };
        let peer_was = self.nearest_peer();
        self.heard = listen(env.me.node, links, leads);
        // Word of a leader that is gone recedes until it is out of sight, and is no reason to rise.
        let level = self.level;
        if peer_was.is_some() && self.nearest_peer() > peer_was {
            self.pending.take_if(|&mut (pending, _)| pending > level);
        }
        if let Some((level, at)) = self.pending
            && at <= env.now
            && self.wanted_level(env) == Some(level)
        {
            self.level = level;
            env.tell(Event::LevelChanged(level.0));
        }
        let per_hop = if links.holds_routine_news(env) { HELD_NEWS_PER_HOP } else { NEWS_PER_HOP };
        self.pending = self.wanted_level(env).map(|level| {
            let wait = per_hop * u32::from(self.level.sight() + 1);
            self.pending.filter(|&(pending, _)| pending == level).unwrap_or((level, env.now + wait))
        });
    }

    fn wanted_level(&self, env: &Env) -> Option<Level> {
        let above = self.level.above().filter(|&above| self.should_rise(env, above));
        let below = || self.level.below().filter(|&below| self.is_needless(env, below));
        above.or_else(below).filter(|_| self.level > Level::NONE)
    }

    /// Promotion: a leader without a parent, which is not alone at the top, rises. Of those that one
    /// parent would serve, only the one with the greatest ID does.
    fn should_rise(&self, env: &Env, above: Level) -> bool {
        let is_greater_rival = |other: &Landmark| {
            other.parentless && other.level == self.level && other.leader > env.me.node
        };
        self.is_parentless()
            && self.nearest_peer().is_some()
            && !self.within(above.radius()).any(is_greater_rival)
    }

    /// Demotion: a leader steps down if it is alone at the top even then. Or if a higher one can be
    /// its parent, and it has no child at the level below or that parent is close enough to take
    /// most of them.
    fn is_needless(&self, env: &Env, below: Level) -> bool {
        let radius = self.level.radius();
        let is_higher = |other: &Landmark| (other.level, other.leader) > (self.level, env.me.node);
        let childless = self.within(radius).all(|other| other.level != below);
        self.others().all(|other| other.level < below)
            || (childless && self.within(radius).any(is_higher))
            || (env.features.cluster.thinning && self.within(radius.div_ceil(4)).any(is_higher))
    }

    /// The distance to the nearest other leader of this level or a higher one.
    fn nearest_peer(&self) -> Option<Distance> {
        self.others().find(|other| other.level >= self.level).map(|other| other.distance)
    }

    fn is_parentless(&self) -> bool {
        self.level
            .above()
            .is_none_or(|above| self.within(above.radius()).all(|other| other.level < above))
    }

    fn others(&self) -> impl Iterator<Item = &Landmark> {
        self.heard.iter().map(|(landmark, _)| landmark)
    }

    fn within(&self, cluster_hops: u16) -> impl Iterator<Item = &Landmark> {
        self.others().take_while(move |other| other.distance.is_within(cluster_hops))
    }

    /// The hierarchy list: for each level the nearest leaders, and the greatest that competes.
    pub(crate) fn list(&self, env: &Env) -> Extension {
        let own = (self.level > Level::NONE).then(|| Landmark {
            leader: env.me.node,
            level: self.level,
            distance: Distance::default(),
            parentless: self.is_parentless(),
        });
        let mut list = Vec::new();
        for level in (1..=Level::MAX.0).map(Level) {
            // One at the very end of its sight would be of use to no neighbour's leader.
            let passed_on = |other: &&Landmark| {
                other.level == level && other.distance.is_within(level.sight() - 1)
            };
            let all = || own.iter().chain(self.others()).filter(passed_on);
            let reach = level.above().map_or(0, Level::radius);
            let competing = all()
                .filter(|other| other.parentless && u16::from(other.distance.cluster_hops) < reach);
            let greatest = competing.max_by_key(|other| other.leader);
            let listed = all()
                .enumerate()
                .filter(|&(place, other)| place < NEAREST || Some(other) == greatest);
            list.extend(listed.map(|(_, other)| *other));
        }
        Extension::Hierarchy(list)
    }

    /// The leader of this node's group at `level`, if that is another node, and the way to it.
    fn superior(&self, level: Level) -> Option<&(Landmark, NodeId)> {
        self.heard.iter().find(|(other, _)| other.level >= level).filter(|_| level > self.level)
    }

    /// The neighbour on the way to the leader of this node's group at `level`.
    pub(crate) fn upstream(&self, level: Level) -> Option<NodeId> {
        self.superior(level).map(|&(_, via)| via)
    }

    /// The highest level in sight, which is the root's once the hierarchy has settled.
    pub(crate) fn depth(&self) -> Level {
        self.others().map(|other| other.level).fold(self.level, Level::max)
    }

    /// The levels of the groups that this node is in, above its cluster.
    pub(crate) fn group_levels(&self) -> impl Iterator<Item = Level> + use<> {
        (2..=self.depth().0).map(Level)
    }

    /// The leader of each of those groups.
    pub(crate) fn leaders(&self, env: &Env) -> impl Iterator<Item = LeaderAtLevel> {
        self.group_levels().map(|level| {
            let superior = self.superior(level).map(|(other, _)| (other.leader, other.distance));
            let (leader, far) = superior.unwrap_or((env.me.node, Distance::default()));
            let cluster_hops = far.cluster_hops.saturating_add(far.gateways / 2);
            LeaderAtLevel { level: level.0, leader, cluster_hops }
        })
    }
}

/// The leaders in the neighbours' lists, each by its nearest way. A distance grows with every link,
/// so word of a leader that is gone passes out of sight, however it circles.
fn listen(me: NodeId, links: &Links, leads: bool) -> Vec<(Landmark, NodeId)> {
    // Ties go as they do at the neighbour, so that all nodes on a way mean the same leader.
    let rank = |&(distance, theirs, via): &(Distance, &Landmark, NodeId)| {
        (distance, theirs.distance, Reverse(theirs.level), theirs.leader, via)
    };
    let mut told = Vec::<(Distance, &Landmark, NodeId)>::new();
    for link in links.good() {
        let list = link.report().extensions.one::<Vec<Landmark>>().into_iter().flatten();
        for theirs in list.take(MAX_LISTED).filter(|theirs| theirs.leader != me) {
            let distance =
                theirs.distance.onward(leads).filter(|far| far.is_within(theirs.level.sight()));
            let Some(distance) = distance else { continue };
            let way = (distance, theirs, link.node());
            let place = told.partition_point(|(_, known, _)| known.leader < theirs.leader);
            match told.get_mut(place).filter(|(_, known, _)| known.leader == theirs.leader) {
                Some(best) => *best = std::cmp::min_by_key(*best, way, rank),
                None => told.insert(place, way),
            }
        }
    }
    told.sort_unstable_by_key(rank);
    told.into_iter()
        .map(|(distance, &theirs, via)| (Landmark { distance, ..theirs }, via))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_reach_as_far_as_in_the_papers_example() {
        assert_eq!([2, 3, 4].map(|level| Level(level).radius()), [1, 3, 7]);
        assert_eq!([1, 2, 3, 4].map(|level| Level(level).sight()), [1, 3, 9, 23]);
    }

    #[test]
    fn a_cluster_hop_is_one_link_or_two_or_three() {
        let across = |gateways| {
            let last = (0..gateways).try_fold(Distance::default(), |far, _| far.onward(false));
            last.and_then(|far| far.onward(true)).map(|far| far.cluster_hops)
        };
        assert_eq!([0, 1, 2, 3].map(across), [1, 1, 1, 2].map(Some));
    }
}
