//! Watches links through the Wi-Fi driver where it can, and by probes where it cannot.

use std::collections::{BTreeMap, BTreeSet};

use super::state::PROBE_SPACING;
use super::{Links, key};
use crate::env::Env;
use crate::{Instant, InterfaceId, Neighbor, Output, Station};

/// The dealings with each interface's driver.
#[derive(Default)]
pub(super) struct Feedback {
    wanted: BTreeSet<InterfaceId>,
    last_read: BTreeMap<InterfaceId, Instant>,
    /// Drivers that let a link die without reporting it. Some have a counter, but never count.
    distrusted: BTreeSet<InterfaceId>,
}

impl Feedback {
    pub(super) fn read(&mut self, interface: InterfaceId) {
        self.wanted.insert(interface);
    }

    pub(super) fn distrust(&mut self, interface: InterfaceId) {
        self.distrusted.insert(interface);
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
        let trusted = !self.feedback.distrusted.contains(&interface);
        self.update(env, key(neighbor), |link, env, _| {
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
        for key in self.keys_on(interface) {
            let failing = self.update(env, key, |link, env, _| {
                link.on_station(env, stations.get(&link.neighbor().address).copied())
            });
            if failing == Some(true) {
                self.feedback.distrusted.remove(&interface);
            }
        }
    }
}
