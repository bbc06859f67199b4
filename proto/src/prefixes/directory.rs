//! What each gateway has announced, and which of them each flow goes through.

use std::cmp::Reverse;
use std::time::Duration;

use ipnet::IpNet;

use super::inquiries::STALE_AFTER;
use super::longest_match;
use super::pulses::Pulses;
use crate::control::PrefixStatus;
use crate::env::Env;
use crate::recent::Recent;
use crate::wire::{Ends, Flooded, MAX_PREFIXES};
use crate::{BootId, Cost, Event, Instant, NodeId};

/// Gateways known at once.
const MAX_GATEWAYS: usize = 1024;

/// How long after it was last heard a gateway gets new flows. That outlasts the inquiry that found it.
/// It is known for as long as its old flows are.
const GATEWAY_FRESH: Duration = STALE_AFTER.saturating_add(Duration::from_secs(20));

/// Flows that are remembered, and for how long after their last packet.
const MAX_FLOWS: usize = 8192;
const FLOW_LIFETIME: Duration = Duration::from_secs(600);

#[derive(Clone)]
struct Gateway {
    boot: BootId,
    counter: u16,
    prefixes: Vec<IpNet>,
    distance: Cost,
}

pub(super) struct Directory {
    gateways: Recent<NodeId, Gateway>,
    /// Each pair of addresses, as it is on the way out. Behind NAT, another gateway ends its connections.
    flows: Recent<Ends, NodeId>,
}

impl Directory {
    pub(super) fn new() -> Self {
        Self {
            gateways: Recent::new(FLOW_LIFETIME, MAX_GATEWAYS),
            flows: Recent::new(FLOW_LIFETIME, MAX_FLOWS),
        }
    }

    /// Takes a copy of an announcement.
    pub(super) fn learn(&mut self, env: &mut Env, notice: &Flooded, prefixes: &[IpNet]) {
        let (node, boot, counter) = (notice.origin.node, notice.origin.boot, notice.counter);
        if let Some(known) = self.gateways.get_mut(node, env.now).filter(|known| known.boot == boot)
        {
            match counter.wrapping_sub(known.counter).cast_signed() {
                ..0 => return,
                0 => return known.distance = known.distance.min(notice.distance),
                1.. => {}
            }
        }
        let prefixes: Vec<IpNet> = prefixes.iter().copied().take(MAX_PREFIXES).collect();
        self.tell_changes(env, node, &prefixes);
        self.gateways.insert(
            node,
            Gateway { boot, counter, prefixes, distance: notice.distance },
            env.now,
        );
    }

    pub(super) fn forget(&mut self, env: &mut Env, node: NodeId) {
        self.tell_changes(env, node, &[]);
        self.gateways.remove(node);
    }

    fn tell_changes(&self, env: &mut Env, node: NodeId, new: &[IpNet]) {
        let old = self.gateways.get(node, env.now).map_or(&[][..], |known| &known.prefixes);
        let only_in = |these: &[IpNet], not: &[IpNet]| -> Vec<IpNet> {
            let is_wanted = |prefix: &IpNet| {
                env.settings.reach.iter().any(|&reach| crate::overlap(reach, *prefix))
            };
            these
                .iter()
                .copied()
                .filter(|prefix| !not.contains(prefix) && is_wanted(prefix))
                .collect()
        };
        let (found, lost) = (only_in(new, old), only_in(old, new));
        found.into_iter().for_each(|prefix| env.tell(Event::ExitFound(node, prefix)));
        lost.into_iter().for_each(|prefix| env.tell(Event::ExitLost(node, prefix)));
    }

    /// Of the gateways that answer, the one with the longest prefix; of those the flow's own, and
    /// else the nearest. The prefix must be longer than `own`, or two gateways could pass a packet
    /// back and forth.
    pub(super) fn choose(
        &self,
        flow: Ends,
        own: Option<u8>,
        pulses: &Pulses,
        now: Instant,
    ) -> Option<NodeId> {
        let present = self.flows.get(flow, now).copied();
        let eligible = self
            .gateways
            .iter(now)
            .filter(|&(node, _, age)| age < GATEWAY_FRESH || present == Some(node));
        let ranks = eligible.filter_map(|(node, gateway, _)| {
            let length = longest_match(gateway.prefixes.iter().copied(), flow.destination)
                .filter(|&length| Some(length) > own)?;
            Some((
                pulses.is_silent(node),
                Reverse(length),
                present != Some(node),
                gateway.distance,
                node,
            ))
        });
        ranks.min().map(|(.., node)| node)
    }

    pub(super) fn on_sent(&mut self, flow: Ends, gateway: NodeId, now: Instant) {
        self.flows.insert(flow, gateway, now);
    }

    /// A flow that begins outside is answered the way it came.
    pub(super) fn on_received(&mut self, flow: Ends, gateway: NodeId, now: Instant) {
        if self.flows.get(flow, now).is_none_or(|&present| present == gateway) {
            self.flows.insert(flow, gateway, now);
        }
    }

    /// A gateway that answers is not forgotten, though its announcements be lost.
    pub(super) fn on_heard(&mut self, gateway: NodeId, now: Instant) {
        self.gateways.renew(gateway, now);
    }

    pub(super) fn status(&self, pulses: &Pulses, now: Instant) -> Vec<PrefixStatus> {
        let mut rows = Vec::new();
        for (node, gateway, _) in self.gateways.iter(now) {
            let flows: Vec<Ends> = self
                .flows
                .iter(now)
                .filter(|&(_, &via, _)| via == node)
                .map(|(flow, ..)| flow)
                .collect();
            rows.extend(gateway.prefixes.iter().map(|prefix| PrefixStatus {
                prefix: prefix.to_string(),
                gateway: node,
                distance: gateway.distance.0,
                flows: flows.iter().filter(|flow| prefix.contains(&flow.destination)).count(),
                problem: pulses.is_silent(node).then(|| "it does not answer".into()),
            }));
        }
        rows
    }
}
