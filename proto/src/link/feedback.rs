//! Watches links through the Wi-Fi driver where it can, and by probes where it cannot.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::state::PROBE_SPACING;
use super::{Key, Links, key};
use crate::env::Env;
use crate::{Instant, InterfaceId, Neighbor, NodeId, Output, Station};

/// An ack this soon after a break shows that the neighbour was only slow.
const LATE_ACK: Duration = Duration::from_secs(1);

/// What a driver's count of failures is known to be worth. Some have one, but never count.
#[derive(Clone, Copy)]
enum Trust {
    /// It has counted a failure.
    Proven,
    /// It let the link to this node die at this time without counting any.
    Lost(NodeId, Instant),
}

/// The dealings with each interface's driver.
#[derive(Default)]
pub(super) struct Feedback {
    wanted: BTreeSet<InterfaceId>,
    last_read: BTreeMap<InterfaceId, Instant>,
    trust: BTreeMap<InterfaceId, Trust>,
}

impl Feedback {
    pub(super) fn read(&mut self, interface: InterfaceId) {
        self.wanted.insert(interface);
    }

    fn trusts(&self, interface: InterfaceId) -> bool {
        !matches!(self.trust.get(&interface), Some(Trust::Lost(..)))
    }

    pub(super) fn on_silent_break(&mut self, (node, interface): Key, now: Instant) {
        self.trust.entry(interface).or_insert(Trust::Lost(node, now));
    }

    pub(super) fn on_ack(&mut self, (node, interface): Key, now: Instant) {
        if matches!(self.trust.get(&interface), Some(&Trust::Lost(lost, at)) if lost == node && now - at < LATE_ACK)
        {
            self.trust.remove(&interface);
        }
    }

    /// Asks for the readings that are wanted.
    pub(super) fn flush(&mut self, env: &mut Env) {
        while let Some(interface) = self.wanted.pop_first() {
            self.last_read.insert(interface, env.now);
            env.emit(Output::ReadStations(interface));
        }
    }
}

impl Links {
    /// Data went to `neighbor`, so a break must be found fast.
    pub(crate) fn watch(&mut self, env: &mut Env, neighbor: Neighbor) {
        let interface = neighbor.interface;
        if self
            .feedback
            .last_read
            .get(&interface)
            .is_none_or(|&last| env.now - last >= PROBE_SPACING)
        {
            self.feedback.read(interface);
        }
        let trusted = self.feedback.trusts(interface);
        self.update(env, key(neighbor), |link, env, _| {
            link.on_data(env.now);
            if !(trusted && link.has_feedback()) {
                link.watch(env.now);
            }
        });
    }

    pub(crate) fn on_stations(
        &mut self,
        env: &mut Env,
        interface: InterfaceId,
        stations: &[Station],
    ) {
        let stations: BTreeMap<_, _> =
            stations.iter().map(|station| (station.address, station)).collect();
        let trusted = self.feedback.trusts(interface);
        for key in self.keys_on(interface) {
            let failing = self.update(env, key, |link, env, _| {
                link.on_station(env, stations.get(&link.neighbor().address).copied(), trusted)
            });
            if failing == Some(true) {
                self.feedback.trust.insert(interface, Trust::Proven);
            }
        }
    }
}
