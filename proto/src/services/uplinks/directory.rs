//! What each exit node has announced, and which of them each flow goes through.

use std::cmp::Reverse;
use std::time::Duration;

use ipnet::IpNet;

use smart_default::SmartDefault;

use super::flow::Flow;
use super::inquiries::STALE_AFTER;
use super::keepalive::Keepalive;
use super::longest_match;
use crate::api::control::PrefixStatus;
use crate::collections::{Backoff, Recent, Retry, Seen};
use crate::env::Env;
use crate::wire::{Ends, ExitPriority, Extensions, Flooded, MAX_PREFIXES};
use crate::{BootId, Cost, Event, Instant, NodeId, overlap};

/// Exit nodes known at once.
const MAX_EXITS: usize = 1024;

/// How long after it was last heard an exit node gets new flows. That outlasts the inquiry that found it.
/// It is known for as long as its old flows are.
const EXIT_FRESH: Duration = STALE_AFTER.saturating_add(Duration::from_secs(20));

/// Flows that are remembered, and for how long after their last packet.
const MAX_FLOWS: usize = 8192;
const FLOW_LIFETIME: Duration = Duration::from_secs(600);

/// How long new flows avoid an exit node that brought no answers.
const DOUBT: Duration = Duration::from_secs(300);

/// How long after each of its silences an exit node's priority draws no flow from another. A move ends
/// connections, and its announcements may well arrive while its tunnel is closed.
const HOLD_DOWNS: Backoff = Backoff::doubling(Duration::from_secs(60), Duration::from_secs(3600));

#[derive(Clone)]
struct Exit {
    boot: BootId,
    counter: u16,
    prefixes: Vec<IpNet>,
    priority: ExitPriority,
    distance: Cost,
}

#[derive(SmartDefault)]
pub(super) struct Directory {
    #[default(Recent::new(FLOW_LIFETIME, MAX_EXITS))]
    exits: Recent<NodeId, Exit>,
    /// Each pair of addresses, as it is on the way out. Behind NAT, another exit node ends its connections.
    #[default(Recent::new(FLOW_LIFETIME, MAX_FLOWS))]
    flows: Recent<Ends, Flow>,
    /// Exit nodes that have lost a flow to another, and have brought no answer since.
    #[default(Seen::lasting(DOUBT))]
    doubted: Seen<NodeId>,
    /// Exit nodes that have fallen silent. This outlasts what they have announced.
    #[default(Recent::new(HOLD_DOWNS.longest * 2, MAX_EXITS))]
    silences: Recent<NodeId, Retry>,
}

impl Directory {
    /// Takes a copy of an announcement.
    pub(super) fn learn(&mut self, env: &mut Env, flooded: &Flooded, prefixes: &[IpNet]) {
        let (node, boot, counter) = (flooded.origin.node, flooded.origin.boot, flooded.counter);
        if let Some(known) = self.exits.get_mut(node, env.now).filter(|known| known.boot == boot) {
            match counter.wrapping_sub(known.counter).cast_signed() {
                ..0 => return,
                0 => return known.distance = known.distance.min(flooded.distance),
                1.. => {}
            }
        }
        let prefixes: Vec<IpNet> = prefixes.iter().copied().take(MAX_PREFIXES).collect();
        self.tell_changes(env, node, &prefixes);
        let priority = flooded.extensions.one().copied().unwrap_or_default();
        let exit = Exit { boot, counter, prefixes, priority, distance: flooded.distance };
        self.exits.insert(node, exit, env.now);
    }

    pub(super) fn forget(&mut self, env: &mut Env, node: NodeId) {
        self.tell_changes(env, node, &[]);
        self.exits.remove(node);
    }

    fn tell_changes(&self, env: &mut Env, node: NodeId, new: &[IpNet]) {
        let old = self.exits.get(node, env.now).map_or(&[][..], |known| &known.prefixes);
        let is_wanted = |it: &&IpNet| env.settings.reach.iter().any(|&reach| overlap(reach, **it));
        let found = new.iter().filter(|prefix| is_wanted(prefix) && !old.contains(prefix));
        let lost = old.iter().filter(|prefix| is_wanted(prefix) && !new.contains(prefix));
        let found = found.map(|&prefix| Event::ExitFound(node, prefix));
        let events: Vec<_> =
            found.chain(lost.map(|&prefix| Event::ExitLost(node, prefix))).collect();
        events.into_iter().for_each(|event| env.tell(event));
    }

    /// Of the exit nodes that answer, the one with the longest prefix; of those that are not in doubt, the one
    /// with the highest priority; of those the flow's own, and else the nearest. The prefix must be longer than
    /// `own`, or two exit nodes could pass a packet back and forth.
    pub(super) fn choose(
        &self,
        flow: Ends,
        own: Option<u8>,
        keepalive: &Keepalive,
        now: Instant,
    ) -> Option<NodeId> {
        let known = self.flows.get(flow, now);
        let present = known.map(|flow| flow.exit);
        let is_held_down = |node| self.silences.get(node, now).is_some_and(|wait| now < wait.due());
        let may_move_to = |node| known.is_none_or(|flow| !flow.is_pinned && !is_held_down(node));
        let eligible = self
            .exits
            .iter(now)
            .filter(|&(node, _, age)| age < EXIT_FRESH || present == Some(node));
        let ranks = eligible.filter_map(|(node, exit, _)| {
            let length = longest_match(exit.prefixes.iter().copied(), flow.destination)
                .filter(|&length| Some(length) > own)?;
            let is_new = present != Some(node);
            let is_doubted = is_new && self.doubted.contains(node, now);
            Some((
                keepalive.is_silent(node),
                Reverse(length),
                is_new && !may_move_to(node),
                is_doubted,
                Reverse(exit.priority),
                is_new,
                exit.distance,
                node,
            ))
        });
        ranks.min().map(|(.., node)| node)
    }

    /// Notes a packet for `exit`, and names another exit node if that is to get a copy.
    pub(super) fn on_sent(
        &mut self,
        ends: Ends,
        exit: NodeId,
        packet: &[u8],
        now: Instant,
    ) -> Option<NodeId> {
        let known = self.flows.get(ends, now).copied().filter(|flow| flow.exit == exit);
        let is_any_doubted = || self.exits.iter(now).any(|it| self.doubted.contains(it.0, now));
        let mut flow = known.unwrap_or_else(|| Flow::through(exit, is_any_doubted()));
        let copies = flow.on_sent(packet, now);
        self.flows.insert(ends, flow, now);
        let copies = copies?;
        // A shorter prefix leads to another network, which must not see the packet.
        let length = |exit: &Exit| longest_match(exit.prefixes.iter().copied(), ends.destination);
        let own = length(self.exits.get(exit, now)?);
        let others = self
            .exits
            .iter(now)
            .filter(|&(node, other, age)| node != exit && age < EXIT_FRESH && length(other) == own);
        let mut others: Vec<_> =
            others.map(|(node, it, _)| (Reverse(it.priority), it.distance, node)).collect();
        others.sort_unstable();
        others.get(copies.checked_rem(others.len())?).map(|&(.., node)| node)
    }

    /// A flow that begins outside is answered the way it came.
    pub(super) fn on_received(&mut self, env: &mut Env, ends: Ends, through: NodeId) {
        if let Some(flow) = self.flows.get_mut(ends, env.now).filter(|flow| flow.exit != through) {
            if !flow.on_other_answer() {
                return;
            }
            if self.doubted.first_time(flow.exit, env.now) {
                env.tell(Event::ExitDoubted {
                    exit: flow.exit,
                    address: ends.destination,
                    through,
                });
            }
        }
        self.doubted.remove(through);
        let known = self.flows.get(ends, env.now);
        let is_pinned = known.is_none_or(|flow| flow.is_pinned || flow.exit != through);
        self.flows.insert(ends, Flow::answered_through(through, is_pinned), env.now);
    }

    pub(super) fn on_silent(&mut self, exit: NodeId, now: Instant) {
        let wait = Retry::after(self.silences.get(exit, now).copied(), HOLD_DOWNS, now);
        self.silences.insert(exit, wait, now);
    }

    /// An exit node that answers is not forgotten, though its announcements be lost.
    pub(super) fn on_heard(&mut self, exit: NodeId, now: Instant) {
        self.exits.renew(exit, now);
    }

    pub(super) fn status(&self, keepalive: &Keepalive, now: Instant) -> Vec<PrefixStatus> {
        let mut rows = Vec::new();
        for (node, exit, _) in self.exits.iter(now) {
            let flows = self.flows.iter(now).filter(|(_, flow, _)| flow.exit == node);
            let addresses: Vec<_> = flows.map(|(flow, ..)| flow.destination).collect();
            let doubt =
                self.doubted.contains(node, now).then_some("packets through it got no answer");
            let problem = keepalive.is_silent(node).then_some("it does not answer").or(doubt);
            rows.extend(exit.prefixes.iter().map(|prefix| PrefixStatus {
                prefix: prefix.to_string(),
                gateway: node,
                distance: exit.distance.0,
                priority: Some(exit.priority.0),
                flows: addresses.iter().filter(|&address| prefix.contains(address)).count(),
                problem: problem.map(String::from),
            }));
        }
        rows
    }
}
