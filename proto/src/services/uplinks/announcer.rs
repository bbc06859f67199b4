//! An exit node's side: it tells the mesh its prefixes when they change, and when it is asked.

use std::collections::BTreeSet;
use std::time::Duration;

use ipnet::IpNet;

use crate::api::control::PrefixStatus;
use crate::discovery::Context;
use crate::env::Env;
use crate::link::RELAY_JITTER;
use crate::wire::Extension;
use crate::{Event, Instant, Outage};

/// When a change is told. No flood reaches every node.
const REPEATS: [Duration; 3] =
    [Duration::ZERO, Duration::from_millis(300), Duration::from_millis(1500)];

/// The least time between answers, however many ask.
const SPACING: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Announcer {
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
        for &(prefix, outage) in uplinks.iter().filter(|uplink| !self.uplinks.contains(uplink)) {
            env.tell(outage.map_or(Event::Announcing(prefix), |why| Event::Withdrawn(prefix, why)));
        }
        let before: Vec<IpNet> = self.prefixes().collect();
        self.uplinks = uplinks;
        if !self.prefixes().eq(before) {
            self.due = REPEATS.map(|delay| env.now + delay).into();
        }
    }

    /// Tells the mesh soon, for a node that lacks the news.
    pub(super) fn answer(&mut self, env: &mut Env) {
        let soon = env.now.max(self.last + SPACING);
        if self.deadline().is_none_or(|due| due > soon + RELAY_JITTER) {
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
        self.due.first().copied()
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context) {
        if self.deadline().is_some_and(|due| due <= cx.env.now) {
            self.due.retain(|&due| due > cx.env.now);
            self.last = cx.env.now;
            cx.publish(Extension::Prefixes(self.prefixes().collect()));
        }
    }

    pub(super) fn status(&self, env: &Env) -> impl Iterator<Item = PrefixStatus> {
        self.uplinks.iter().map(|(prefix, outage)| PrefixStatus {
            prefix: prefix.to_string(),
            gateway: env.me.node,
            distance: 0,
            flows: 0,
            problem: outage.map(|why| why.to_string()),
        })
    }
}
