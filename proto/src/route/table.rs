//! The route table, which alone accepts routes, and so alone keeps them free of loops.
//!
//! Order a destination's labels by the moment it issued them, then by distance. A node's label only
//! ever improves in that order, restarts included, and it is always worse than the one its next hop
//! sent. So next hops cannot form a cycle. Within one boot of the destination, its numbers give the
//! order. Everywhere else the node's own stamp does: an offer answers a message that the node
//! stamped on its way past, so the offer was issued after that stamp.

use std::collections::BTreeMap;
use std::time::Duration;

use super::usage::{IDLE_LIFETIME, Use};
use crate::collections::Deadlines;
use crate::env::Env;
use crate::wire::{Extension, Mtu};
use crate::{Cost, Instant, Label, Neighbor, NodeId, Output, RouteKey, Stamp};

/// Destinations remembered at once.
const MAX_ENTRIES: usize = 16_384;

/// The oldest stamp that an offer may bring back.
const OFFER_LIFETIME: Duration = Duration::from_secs(30);

/// How long a label outlives its route. Longer than [`OFFER_LIFETIME`], so that any offer taken
/// after it is forgotten was issued later than it.
const LABEL_LIFETIME: Duration = Duration::from_secs(60);

/// A way to a destination.
#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub(crate) label: Label,
    pub(crate) via: Neighbor,
    /// The next hop's MTU, if it is below the interface's.
    pub(crate) mtu: Option<Mtu>,
    pub(crate) hops: u8,
    /// It crosses a poor link.
    pub(crate) poor: bool,
    /// From the next hop to the destination, as the offer came. Only a hint: routes further along
    /// change without this node's knowing.
    pub(crate) path: Vec<NodeId>,
    /// The cost of the link that leads to each of those nodes.
    pub(crate) costs: Vec<Cost>,
    /// What the protocol added to the offer.
    pub(crate) extensions: Vec<Extension>,
}

pub(super) struct Entry {
    route: Route,
    works: bool,
    /// When a label with the present boot ID was first taken.
    boot_since: Instant,
    taken: Instant,
    pub(super) used: Use,
    /// When this node last sent a refresh, and how many in a row have had no reply.
    pub(super) refreshed: Option<(Instant, u8)>,
    /// Reports of this node's own traffic since the last offer or refresh.
    pub(super) own_packets: u8,
}

impl Entry {
    /// The last route, whether it still works or not.
    pub(super) fn route(&self) -> &Route {
        &self.route
    }

    pub(super) fn taken(&self) -> Instant {
        self.taken
    }

    /// Whether data or an offer has been recent enough to keep the route further on alive.
    pub(super) fn is_fresh(&self, env: &Env) -> bool {
        env.now - self.taken < IDLE_LIFETIME || self.used.keeps_until(env) > Some(env.now)
    }
}

/// What the table makes of an offer.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Taken,
    /// The node has a route that works and is at least as good, and may offer that instead.
    Outdone,
    Refused,
}

#[derive(Default)]
pub(super) struct Table {
    entries: BTreeMap<RouteKey, Entry>,
    deadlines: Deadlines<RouteKey>,
}

impl Table {
    pub(super) fn entry(&self, destination: RouteKey) -> Option<&Entry> {
        self.entries.get(&destination)
    }

    pub(super) fn working(&self, destination: RouteKey) -> Option<&Route> {
        self.entry(destination).filter(|entry| entry.works).map(Entry::route)
    }

    pub(super) fn working_mut(&mut self, destination: RouteKey) -> Option<&mut Entry> {
        self.entries.get_mut(&destination).filter(|entry| entry.works)
    }

    pub(super) fn all_working(&self) -> impl Iterator<Item = (RouteKey, &Entry)> {
        self.entries.iter().filter(|(_, entry)| entry.works).map(|(&key, entry)| (key, entry))
    }

    /// Judges an offer of `route`, whose path names this node with `stamp`.
    pub(super) fn consider(
        &mut self,
        env: &mut Env,
        destination: RouteKey,
        route: Route,
        stamp: Stamp,
    ) -> Verdict {
        let verdict = self.judge(env, destination, route.label, stamp);
        if verdict == Verdict::Refused {
            env.stats.dropped.stale += 1;
        } else if verdict == Verdict::Taken {
            if self.entries.len() >= MAX_ENTRIES && !self.entries.contains_key(&destination) {
                env.stats.dropped.over_limit += 1;
                return Verdict::Refused;
            }
            self.take(env, destination, route);
        }
        verdict
    }

    fn judge(&self, env: &Env, destination: RouteKey, label: Label, stamp: Stamp) -> Verdict {
        let Some(age) = env.age(stamp).filter(|&age| age <= OFFER_LIFETIME) else {
            return Verdict::Refused;
        };
        match self.entry(destination) {
            None => Verdict::Taken,
            Some(held) if label.boot != held.route.label.boot => {
                let held_for = env.stamp_at(env.now).since(env.stamp_at(held.boot_since));
                let stamped_since = age < held_for || env.now - held.boot_since > OFFER_LIFETIME;
                if stamped_since { Verdict::Taken } else { Verdict::Refused }
            }
            Some(held) if label.is_better_than(held.route.label) => Verdict::Taken,
            Some(held) if held.works => Verdict::Outdone,
            Some(_) => Verdict::Refused,
        }
    }

    fn take(&mut self, env: &mut Env, destination: RouteKey, route: Route) {
        if self.working(destination).map(|old| (old.via, old.mtu)) != Some((route.via, route.mtu)) {
            env.emit(Output::SetRoute { destination, via: route.via, mtu: route.mtu });
        }
        let old = self.entry(destination);
        let same_boot = old.filter(|old| old.route.label.boot == route.label.boot);
        let entry = Entry {
            route,
            works: true,
            boot_since: same_boot.map_or(env.now, |old| old.boot_since),
            taken: env.now,
            used: old.map(|old| old.used).unwrap_or_default(),
            refreshed: None,
            own_packets: 0,
        };
        self.entries.insert(destination, entry);
        self.deadlines.set(destination, env.now + IDLE_LIFETIME);
    }

    /// Ends a route but keeps its label, and says how it was used.
    pub(super) fn withdraw(&mut self, env: &mut Env, destination: RouteKey) -> Use {
        let Some(entry) = self.working_mut(destination) else { return Use::default() };
        entry.works = false;
        let used = entry.used;
        self.deadlines.set(destination, env.now + LABEL_LIFETIME);
        env.emit(Output::RemoveRoute(destination));
        used
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadlines.next()
    }

    pub(super) fn expire(&mut self, env: &mut Env) {
        while let Some(destination) = self.deadlines.pop_due(env.now) {
            let Some(entry) = self.working_mut(destination) else {
                self.entries.remove(&destination);
                continue;
            };
            match entry.used.keeps_until(env) {
                Some(later) if later > env.now => self.deadlines.set(destination, later),
                _ => drop(self.withdraw(env, destination)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{BootId, InterfaceId, LinkAddress, SeqNo};

    const TARGET: RouteKey = RouteKey { node: NodeId(9), class: crate::Class::BEST_EFFORT };

    struct Bench {
        env: Env,
        table: Table,
    }

    impl Bench {
        fn new() -> Self {
            Self { env: Env::of_host(1, 1), table: Table::default() }
        }

        /// Stamps a request that passes, and lets a moment go by.
        fn stamp(&mut self) -> Stamp {
            self.wait(Duration::from_millis(1));
            let stamp = self.env.hop().stamp;
            self.wait(Duration::from_millis(1));
            stamp
        }

        fn wait(&mut self, span: Duration) {
            self.env.now = self.env.now + span;
            self.table.expire(&mut self.env);
        }

        fn offer(&mut self, (boot, number, distance): (u32, u32, u16), stamp: Stamp) -> Verdict {
            let label =
                Label { boot: BootId(boot), number: SeqNo(number), distance: Cost(distance) };
            let via = Neighbor {
                node: NodeId(2),
                interface: InterfaceId(0),
                address: LinkAddress([2; 6]),
            };
            let route = Route {
                label,
                via,
                hops: 1,
                poor: false,
                path: Vec::new(),
                costs: Vec::new(),
                mtu: None,
                extensions: Vec::new(),
            };
            self.table.consider(&mut self.env, TARGET, route, stamp)
        }
    }

    #[test]
    fn a_label_never_gets_worse_even_after_its_route_is_gone() {
        let mut bench = Bench::new();
        let stamp = bench.stamp();
        assert_eq!(bench.offer((1, 5, 20), stamp), Verdict::Taken);
        assert_eq!(bench.offer((1, 5, 30), stamp), Verdict::Outdone);
        bench.wait(IDLE_LIFETIME);
        assert!(bench.table.working(TARGET).is_none());
        assert_eq!(bench.offer((1, 4, 10), stamp), Verdict::Refused);
        assert_eq!(bench.offer((1, 6, 90), stamp), Verdict::Taken);
    }

    #[test]
    fn an_offer_for_a_request_from_before_a_restart_is_refused() {
        let stamp = Bench::new().stamp();
        let mut restarted = Bench { env: Env::of_host(1, 2), table: Table::default() };
        restarted.wait(Duration::from_secs(1));
        assert_eq!(restarted.offer((1, 5, 20), stamp), Verdict::Refused);
    }

    #[test]
    fn a_restarted_destination_is_believed_and_its_former_self_is_not() {
        let mut bench = Bench::new();
        let (first, delayed) = (bench.stamp(), bench.stamp());
        assert_eq!(bench.offer((1, 100, 20), first), Verdict::Taken);
        let after_restart = bench.stamp();
        assert_eq!(bench.offer((2, 1, 20), after_restart), Verdict::Taken);
        assert_eq!(bench.offer((1, 101, 20), delayed), Verdict::Refused);
    }

    #[test]
    fn an_offer_as_old_as_a_forgotten_label_is_refused() {
        let mut bench = Bench::new();
        let stamp = bench.stamp();
        bench.offer((1, 5, 20), stamp);
        bench.wait(IDLE_LIFETIME);
        bench.wait(LABEL_LIFETIME);
        assert!(bench.table.entry(TARGET).is_none());
        assert_eq!(bench.offer((1, 4, 20), stamp), Verdict::Refused);
    }
}
