//! What every layer needs: the time, who this node is, chance, and a place for its results.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use fastrand::Rng;

use crate::names::Names;
use crate::sensors::Sensors;
use crate::stats::Stats;
use crate::wire::Hop;
use crate::{
    Addition, BootId, Cost, Event, Identity, Instant, InterfaceId, NodeId, Output, Settings, Stamp,
};

pub(crate) struct Env {
    pub(crate) now: Instant,
    pub(crate) started: Instant,
    pub(crate) me: Identity,
    pub(crate) settings: Settings,
    pub(crate) sensors: Sensors,
    pub(crate) names: Names,
    pub(crate) stats: Stats,
    rng: Rng,
    outputs: VecDeque<Output>,
}

impl Env {
    pub(crate) fn new(settings: Settings, seed: u64, now: Instant) -> Self {
        let mut rng = Rng::with_seed(seed);
        let me = Identity { node: settings.addresses.node(), boot: BootId(rng.u32(..)) };
        Self {
            now,
            started: now,
            me,
            settings,
            sensors: Sensors::default(),
            names: Names::new(),
            stats: Stats::default(),
            rng,
            outputs: VecDeque::new(),
        }
    }

    pub(crate) fn emit(&mut self, output: Output) {
        self.outputs.push_back(output);
    }

    pub(crate) fn tell(&mut self, event: Event) {
        self.emit(Output::Event(event));
    }

    pub(crate) fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub(crate) fn stamp_at(&self, moment: Instant) -> Stamp {
        Stamp(self.me.boot.0).advanced(self.started, moment)
    }

    /// How long ago this run of the node made `stamp`, or `None` if it cannot have.
    pub(crate) fn age(&self, stamp: Stamp) -> Option<Duration> {
        Some(self.stamp_at(self.now).since(stamp)).filter(|&age| age <= self.now - self.started)
    }

    /// This node, now, as a path names it.
    pub(crate) fn hop(&self) -> Hop {
        Hop { node: self.me.node, stamp: self.stamp_at(self.now) }
    }

    /// A random time from zero up to `most`.
    pub(crate) fn jitter(&mut self, most: Duration) -> Duration {
        most.mul_f64(self.chance())
    }

    /// A random number from 0 up to 1.
    pub(crate) fn chance(&mut self) -> f64 {
        self.rng.f64()
    }

    /// A random number, to break a tie with.
    pub(crate) fn lot(&mut self) -> u32 {
        self.rng.u32(..)
    }

    /// A number that no run of any node will draw again.
    pub(crate) fn nonce(&mut self) -> u64 {
        self.rng.u64(..)
    }

    pub(crate) fn uses(&self, addition: Addition) -> bool {
        !self.settings.tuning.without.contains(&addition)
    }

    pub(crate) fn in_mesh(&self, node: NodeId) -> bool {
        self.settings.addresses.address.contains(&Ipv4Addr::from(node))
    }

    pub(crate) fn interface_name(&self, interface: InterfaceId) -> String {
        self.settings.interfaces.get(&interface).map(|own| own.name.clone()).unwrap_or_default()
    }

    pub(crate) fn interface_cost(&self, interface: InterfaceId) -> Cost {
        self.settings.interfaces.get(&interface).map_or(Cost::RADIO, |own| own.cost)
    }
}

#[cfg(test)]
impl Env {
    /// The surroundings of node 10.0.0.`host`, for testing one layer alone.
    pub(crate) fn of_host(host: u8, seed: u64) -> Self {
        let address = ipnet::Ipv4Net::new(Ipv4Addr::new(10, 0, 0, host), 16).unwrap();
        let settings = Settings::with_radio(crate::Protocol::Cob, address, "wlan0");
        Self::new(settings, seed, Instant::ZERO)
    }
}
