//! The route table, which alone accepts routes, and so alone keeps them free of loops.
//!
//! Order a destination's labels by the moment it issued them, then by distance. A node's label only
//! ever improves in that order, restarts included, and it is always worse than the one its next hop
//! sent. So next hops cannot form a cycle. Within one boot of the destination, its numbers give the
//! order. Everywhere else the node's own clock does: an offer answers a message that the node
//! stamped on its way past, so its label was issued after that stamp. A backup's label was issued at most
//! its stated age before the stamp.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Route;
use super::usage::{IDLE_LIFETIME, Use, is_recent};
use crate::api::stats::Limit;
use crate::collections::Deadlines;
use crate::env::Env;
use crate::{Instant, Output, RouteKey, Stamp};

/// Destinations remembered at once.
const MAX_ENTRIES: usize = 16_384;

/// The oldest stamp that an offer may bring back.
const OFFER_LIFETIME: Duration = Duration::from_secs(30);

/// How long a label outlives its route. Longer than [`OFFER_LIFETIME`], so that no offer is refused for
/// being older than a label that was forgotten.
const LABEL_LIFETIME: Duration = Duration::from_secs(60);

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
    pub(super) protection: Protection,
}

/// What a node knows of the backup for one route.
#[derive(Default)]
pub(super) struct Protection {
    pub(super) asked: Option<Instant>,
    /// The route through the backup, with the backup's own label.
    pub(super) offered: Option<Route>,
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
    /// Every label that has been forgotten was issued before this.
    forgotten: Instant,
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

    /// Judges a route that a reply or a confirm offers.
    pub(super) fn consider(
        &mut self,
        env: &mut Env,
        destination: RouteKey,
        route: Route,
    ) -> Verdict {
        let verdict = match env.now - route.issued_after <= OFFER_LIFETIME {
            true => self.judge(env, destination, &route),
            false => Verdict::Refused,
        };
        self.carry_out(env, destination, route, verdict)
    }

    /// Judges a route that this node is to hold as another's backup. That replaces no route in use, and it may
    /// renew a label that the node already has.
    pub(super) fn consider_backup(
        &mut self,
        env: &mut Env,
        destination: RouteKey,
        route: Route,
    ) -> Verdict {
        let verdict = match self.entry(destination) {
            Some(held) if held.works && is_recent(held.used.last(), env.now) => Verdict::Outdone,
            Some(held) if held.route.label == route.label => Verdict::Taken,
            _ => self.judge(env, destination, &route),
        };
        self.carry_out(env, destination, route, verdict)
    }

    /// Takes a next hop that is known to hold the label of `route`, if that is better than this node's. The node
    /// keeps its own.
    pub(super) fn switch(&mut self, env: &mut Env, destination: RouteKey, route: Route) -> bool {
        let Some(&Route { label, issued_after, .. }) = self.entry(destination).map(Entry::route)
        else {
            return false;
        };
        let is_feasible = route.label.is_better_than(label);
        if is_feasible {
            self.take(env, destination, Route { label, issued_after, ..route });
        }
        is_feasible
    }

    fn judge(&self, env: &Env, destination: RouteKey, route: &Route) -> Verdict {
        let if_issued_after = |moment: Instant| match route.issued_after > moment + Stamp::TICK {
            true => Verdict::Taken,
            false => Verdict::Refused,
        };
        match self.entry(destination) {
            None => if_issued_after(self.forgotten.max(env.started)),
            Some(held) if route.label.boot != held.route.label.boot => {
                if_issued_after(held.boot_since)
            }
            Some(held) if route.label.is_better_than(held.route.label) => Verdict::Taken,
            Some(held) if held.works => Verdict::Outdone,
            Some(_) => Verdict::Refused,
        }
    }

    fn carry_out(
        &mut self,
        env: &mut Env,
        destination: RouteKey,
        route: Route,
        verdict: Verdict,
    ) -> Verdict {
        if verdict == Verdict::Refused {
            env.stats.dropped.stale += 1;
        } else if verdict == Verdict::Taken {
            if self.entries.len() >= MAX_ENTRIES && !self.entries.contains_key(&destination) {
                env.stats.refuse(Limit::Routes);
                return Verdict::Refused;
            }
            self.take(env, destination, route);
        }
        verdict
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
            protection: Protection::default(),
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
                let taken = self.entries.remove(&destination).map(|entry| entry.taken);
                self.forgotten = self.forgotten.max(taken.unwrap_or_default());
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
    use crate::{BootId, Cost, InterfaceId, Label, LinkAddress, Neighbor, NodeId, SeqNo};

    const TARGET: RouteKey = RouteKey { node: NodeId(9), class: crate::Class::BEST_EFFORT };

    struct Bench {
        env: Env,
        table: Table,
    }

    impl Bench {
        fn new() -> Self {
            Self { env: Env::of_host(1, 1), table: Table::default() }
        }

        /// The moment at which a request passes, a little after the last and before the next.
        fn stamp(&mut self) -> Instant {
            self.wait(Duration::from_millis(1));
            let stamp = self.env.now;
            self.wait(Duration::from_millis(1));
            stamp
        }

        fn wait(&mut self, span: Duration) {
            self.env.now = self.env.now + span;
            self.table.expire(&mut self.env);
        }

        fn offer(&mut self, label: (u32, u32, u16), stamp: Instant) -> Verdict {
            self.table.consider(&mut self.env, TARGET, route(2, label, stamp))
        }

        fn backup(&mut self, label: (u32, u32, u16), issued_after: Instant) -> Verdict {
            self.table.consider_backup(&mut self.env, TARGET, route(3, label, issued_after))
        }
    }

    fn route(via: u8, (boot, number, distance): (u32, u32, u16), issued_after: Instant) -> Route {
        let (node, address) = (NodeId(via.into()), LinkAddress([via; 6]));
        Route {
            label: Label { boot: BootId(boot), number: SeqNo(number), distance: Cost(distance) },
            issued_after,
            via: Neighbor { node, interface: InterfaceId(0), address },
            hops: 1,
            poor: false,
            path: Vec::new(),
            costs: Vec::new(),
            mtu: None,
            extensions: Vec::new(),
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
    fn a_label_that_may_be_from_before_a_restart_is_refused() {
        let mut bench = Bench::new();
        let before = bench.stamp();
        bench.env.started = bench.stamp();
        assert_eq!(bench.backup((1, 5, 20), before), Verdict::Refused);
        assert_eq!(bench.offer((1, 5, 20), before), Verdict::Refused);
    }

    #[test]
    fn a_backup_may_be_old_but_not_older_than_a_forgotten_label() {
        let mut bench = Bench::new();
        let first = bench.stamp();
        bench.offer((1, 5, 20), first);
        let second = bench.stamp();
        bench.wait(IDLE_LIFETIME);
        bench.wait(LABEL_LIFETIME);
        assert_eq!(bench.backup((1, 4, 20), first), Verdict::Refused);
        assert_eq!(bench.backup((1, 6, 20), second), Verdict::Taken);
    }

    #[test]
    fn a_node_switches_only_to_a_next_hop_with_a_better_label_and_keeps_its_own() {
        let mut bench = Bench::new();
        let stamp = bench.stamp();
        bench.offer((1, 5, 20), stamp);
        let Bench { env, table } = &mut bench;
        for label in [(1, 5, 20), (1, 4, 1), (2, 9, 1)] {
            assert!(!table.switch(env, TARGET, route(3, label, stamp)));
        }
        assert!(table.switch(env, TARGET, route(3, (1, 5, 19), stamp)));
        let held = table.working(TARGET).unwrap();
        assert_eq!((held.via.node, held.label.distance), (NodeId(3), Cost(20)));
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
