//! An exit node's side: it tells the mesh its prefixes when they change, and when it is asked.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use crate::api::control::PrefixStatus;
use crate::collections::{Backoff, Retry};
use crate::discovery::Context;
use crate::env::Env;
use crate::link::RELAY_JITTER;
use crate::wire::{ExitPriority, Extension};
use crate::{Event, Instant, Outage};

/// When a change is told. No flood reaches every node.
const REPEATS: [Duration; 3] =
    [Duration::ZERO, Duration::from_millis(300), Duration::from_millis(1500)];

/// The least time between answers, however many ask.
const SPACING: Duration = Duration::from_millis(100);

/// How long a prefix is withdrawn after each loop. Only traffic can show that the loop has gone.
const LOOP_WAITS: Backoff = Backoff::doubling(Duration::from_secs(30), Duration::from_secs(600));

/// After so long without a loop, the next wait is the shortest again.
const LOOP_MEMORY: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct Announcer {
    /// What the driver has said, and the prefixes whose packets have come back all the same.
    told: Vec<(IpNet, Option<Outage>)>,
    looped: BTreeMap<IpNet, Retry>,
    /// What follows from both.
    uplinks: Vec<(IpNet, Option<Outage>)>,
    due: BTreeSet<Instant>,
    last: Instant,
}

impl Announcer {
    /// Those that it leads to now.
    pub(super) fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.uplinks.iter().filter(|(_, outage)| outage.is_none()).map(|&(prefix, _)| prefix)
    }

    pub(super) fn is_exit(&self) -> bool {
        !self.uplinks.is_empty()
    }

    pub(super) fn on_uplinks(&mut self, env: &mut Env, uplinks: Vec<(IpNet, Option<Outage>)>) {
        // An uplink that has gone may come back by another way.
        self.looped.retain(|&prefix, _| uplinks.contains(&(prefix, None)));
        self.told = uplinks;
        self.update(env);
    }

    /// Withdraws the prefix that holds `destination` for a while.
    pub(super) fn on_loop(&mut self, env: &mut Env, destination: IpAddr) {
        let holders = self.prefixes().filter(|prefix| prefix.contains(&destination));
        let Some(prefix) = holders.max_by_key(IpNet::prefix_len) else { return };
        self.looped.retain(|_, wait| env.now < wait.due() + LOOP_MEMORY);
        let wait = Retry::after(self.looped.get(&prefix).copied(), LOOP_WAITS, env.now);
        self.looped.insert(prefix, wait);
        self.update(env);
    }

    fn update(&mut self, env: &mut Env) {
        let loops = |prefix| self.looped.get(&prefix).is_some_and(|wait| env.now < wait.due());
        let with_loops = |&(prefix, outage): &(_, Option<_>)| {
            (prefix, outage.or(loops(prefix).then_some(Outage::Loop)))
        };
        let uplinks: Vec<_> = self.told.iter().map(with_loops).collect();
        for &(prefix, outage) in uplinks.iter().filter(|uplink| !self.uplinks.contains(uplink)) {
            env.tell(outage.map_or(Event::Announcing(prefix), |why| Event::Withdrawn(prefix, why)));
        }
        let before: Vec<IpNet> = self.prefixes().collect();
        self.uplinks = uplinks;
        if !self.prefixes().eq(before) {
            self.on_change(env.now);
        }
    }

    pub(super) fn on_change(&mut self, now: Instant) {
        self.due = REPEATS.map(|delay| now + delay).into();
    }

    /// Tells the mesh soon, for a node that lacks the news.
    pub(super) fn answer(&mut self, env: &mut Env) {
        let soon = env.now.max(self.last + SPACING);
        if self.due.first().is_none_or(|&due| due > soon + RELAY_JITTER) {
            self.due.insert(soon + env.jitter(RELAY_JITTER));
        }
    }

    /// Withdraws everything at once.
    pub(super) fn stop(&mut self, cx: &mut Context) {
        if self.prefixes().next().is_some() {
            cx.publish(Extension::Prefixes(Vec::new()));
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let withdrawn = self.uplinks.iter().filter(|uplink| uplink.1 == Some(Outage::Loop));
        let ends = withdrawn.filter_map(|(prefix, _)| Some(self.looped.get(prefix)?.due()));
        self.due.first().copied().into_iter().chain(ends).min()
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context) {
        if !self.looped.is_empty() {
            self.update(&mut cx.env);
        }
        if self.due.first().is_some_and(|&due| due <= cx.env.now) {
            self.due.retain(|&due| due > cx.env.now);
            self.last = cx.env.now;
            let mut news = vec![Extension::Prefixes(self.prefixes().collect())];
            let priority = cx.env.settings.announce_priority;
            news.extend(
                (priority != ExitPriority::default()).then_some(Extension::ExitPriority(priority)),
            );
            cx.flooder.publish_all(&mut cx.env, &mut cx.links, news);
        }
    }

    pub(super) fn status(&self, env: &Env) -> impl Iterator<Item = PrefixStatus> {
        self.uplinks.iter().map(|(prefix, outage)| PrefixStatus {
            prefix: prefix.to_string(),
            gateway: env.me.node,
            distance: 0,
            priority: Some(env.settings.announce_priority.0),
            flows: 0,
            problem: outage.map(|why| why.to_string()),
        })
    }
}
