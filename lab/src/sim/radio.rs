//! A simulated node's radio: what its driver can tell, and the battery that it drains.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_proto::{Energy, LinkAddress, Station};

use crate::{address, node_at};

pub(crate) fn link_address(node: usize) -> LinkAddress {
    let [a, b, c, d] = address(node).octets();
    LinkAddress([2, 0, a, b, c, d])
}

pub(super) fn node_with(LinkAddress([_, _, a, b, c, d]): LinkAddress) -> usize {
    node_at([a, b, c, d])
}

/// Linux forgets a station of an ad hoc network that has been silent for this long.
const STATION_LIFETIME: Duration = Duration::from_secs(60);

/// The weight of each frame in mac80211's average of a station's signal.
const SIGNAL_WEIGHT: f64 = 1.0 / 8.0;

/// A node that a radio has heard.
#[derive(Default)]
struct Peer {
    signal: f64,
    heard: Duration,
    /// The unicast frames for this node that were lost.
    failures: u32,
}

/// A node's radio. Its state survives a restart of the node's daemon.
#[derive(Default)]
pub(super) struct Radio {
    peers: BTreeMap<usize, Peer>,
    /// The frames that the battery still lasts for, and those that it lasted for when full.
    battery: Option<(u64, u64)>,
    /// The bytes carried since the last report of load, or `None` while no report is scheduled.
    carried: Option<usize>,
    /// A control frame has found its queue full, and the daemon has not been told.
    pub(super) has_overflowed: bool,
}

impl Radio {
    pub(super) fn hear(&mut self, node: usize, signal: f64, now: Duration) {
        let peer = self.peers.entry(node).or_default();
        (peer.signal, peer.heard) = (signal, now);
    }

    /// Does as [`hear`](Self::hear), but keeps a moving average of the signal.
    pub(super) fn hear_averaged(&mut self, node: usize, signal: f64, now: Duration) {
        let known = self.peers.get(&node).filter(|peer| now - peer.heard < STATION_LIFETIME);
        let before = known.map_or(signal, |peer| peer.signal);
        self.hear(node, before + SIGNAL_WEIGHT * (signal - before), now);
    }

    pub(super) fn fail(&mut self, node: usize) {
        self.peers.entry(node).and_modify(|peer| peer.failures += 1);
    }

    /// The stations that the driver knows. `beacon` gives the present signal of a node that is in
    /// range.
    pub(super) fn stations(
        &mut self,
        now: Duration,
        beacon: impl Fn(usize) -> Option<f64>,
    ) -> Vec<Station> {
        self.peers.retain(|&node, peer| {
            if let Some(signal) = beacon(node) {
                (peer.signal, peer.heard) = (signal, now);
            }
            now - peer.heard < STATION_LIFETIME
        });
        let station = |(&node, peer): (&usize, &Peer)| Station {
            address: link_address(node),
            signal: Some(peer.signal.round() as i8),
            failures: Some(peer.failures),
            bitrate: None,
            throughput: None,
        };
        self.peers.iter().map(station).collect()
    }

    /// Adds `bytes` to the load, and says whether a report must now be scheduled.
    pub(super) fn carry(&mut self, bytes: usize) -> bool {
        self.carried.replace(self.carried.unwrap_or_default() + bytes).is_none()
    }

    /// Takes the bytes carried since the last report. After a report of zero, no other is
    /// scheduled.
    pub(super) fn take_load(&mut self) -> usize {
        let bytes = self.carried.unwrap_or_default();
        self.carried = (bytes > 0).then_some(0);
        bytes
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
