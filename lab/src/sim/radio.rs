//! A simulated node's radio: what its driver can tell, and the battery that it drains.

use std::collections::BTreeMap;

use manet_proto::{Energy, LinkAddress, Station};

use crate::{Medium, address, node_at};

pub(super) fn link_address(node: usize) -> LinkAddress {
    let [a, b, c, d] = address(node).octets();
    LinkAddress([2, 0, a, b, c, d])
}

pub(super) fn node_with(LinkAddress([_, _, a, b, c, d]): LinkAddress) -> usize {
    node_at([a, b, c, d])
}

/// It outlasts the node's daemon.
#[derive(Default)]
pub(super) struct Radio {
    /// For each node that it has heard: the last signal, and the frames for it that were lost.
    stations: BTreeMap<usize, (f64, u32)>,
    /// The frames that it can still send, and that it could when it was full.
    battery: Option<(u64, u64)>,
}

impl Radio {
    pub(super) fn hear(&mut self, node: usize, signal: f64) {
        self.stations.entry(node).or_default().0 = signal;
    }

    pub(super) fn fail(&mut self, node: usize) {
        self.stations.entry(node).and_modify(|(_, failures)| *failures += 1);
    }

    /// `beacon` gives the present signal of a node that is in range.
    pub(super) fn stations(
        &mut self,
        medium: &Medium,
        beacon: impl Fn(usize) -> Option<f64>,
    ) -> Vec<Station> {
        let station = |(&node, (signal, failures)): (&usize, &mut (f64, u32))| {
            *signal = beacon(node).unwrap_or(*signal);
            Station {
                address: link_address(node),
                signal: medium.signal.then_some(signal.round() as i8),
                failures: medium.feedback.then_some(*failures),
            }
        };
        self.stations.iter_mut().map(station).collect()
    }

    pub(super) fn charge(&mut self, left: u64, full: u64) {
        self.battery = Some((left, full));
    }

    pub(super) fn spend_a_frame(&mut self) {
        self.battery = self.battery.map(|(left, full)| (left.saturating_sub(1), full));
    }

    pub(super) fn is_dead(&self) -> bool {
        self.battery.is_some_and(|(left, _)| left == 0)
    }

    pub(super) fn energy(&self) -> Energy {
        self.battery.map_or(Energy::FULL, |(left, full)| {
            Energy::percent((100.0 * left as f64 / full as f64) as u8)
        })
    }
}
