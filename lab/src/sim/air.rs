//! Carries frames between simulated radios: over the radio model, through 802.11's contention if the
//! medium has a bitrate, and otherwise at once, whatever else is on the air.

use std::time::Duration;

use fastrand::Rng;
use manet_proto::{Rate, Station};

use super::Sim;
use super::dcf::{self, Dcf};
use super::event::{FrameBody, SimEvent};
use super::mac::MacEvent;
use super::radio::node_with;
use super::rfc3561;
use super::wifi::{self, Category, Wifi};
use crate::{Driver, Edge, Medium};

/// How often the radio model reports an interface's load.
const LOAD_PERIOD: Duration = Duration::from_secs(1);

/// Bytes of the header that an interface's counters include.
const ETHERNET_HEADER: usize = 14;

pub(super) enum Air {
    Ideal,
    Dcf(Dcf<FrameBody>),
    Wifi(Wifi<FrameBody>),
}

impl Air {
    pub(super) fn new(medium: Medium, count: usize, rng: &mut Rng) -> Self {
        match (medium.radio, medium.bitrate) {
            (Some(radio), _) => Self::Wifi(Wifi::new(radio.broadcast_rate, count, rng.fork())),
            (None, Some(rate)) => Self::Dcf(Dcf::new(rate, count, rng.fork())),
            (None, None) => Self::Ideal,
        }
    }
}

impl Sim {
    /// Puts a frame on the air, for one node or for all.
    pub(super) fn transmit(&mut self, from: usize, to: Option<usize>, payload: FrameBody) {
        if !self.spend_energy(from) {
            return;
        }
        let (size, is_control) = (payload.size(), !matches!(payload, FrameBody::Data(_)));
        match &mut self.air {
            Air::Ideal => self.transmit_at_once(from, to, payload),
            Air::Dcf(dcf) => {
                dcf.send(self.now, from, dcf::Frame { to, size, is_urgent: is_control, payload })
            }
            Air::Wifi(wifi) => {
                let category = match payload {
                    _ if to.is_none() => Category::Broadcast,
                    FrameBody::Control(_) | FrameBody::Rfc3561(_) => Category::Voice,
                    FrameBody::Data(ref datagram) => datagram.class.into(),
                };
                if wifi.send(self.now, from, wifi::Frame { to, size, category, payload }) {
                    self.add_load(from, size);
                } else {
                    self.radios[from].has_overflowed |= is_control;
                }
            }
        }
    }

    fn transmit_at_once(&mut self, from: usize, to: Option<usize>, body: FrameBody) {
        let Medium { duplication, delay, jitter, signal, feedback, .. } = self.medium;
        let (mut arrived, mut on_time) = (false, Vec::new());
        let is_addressed = |&(hearer, _): &(usize, Edge)| to.is_none_or(|to| to == hearer);
        for (hearer, edge) in self.topology.hearers(from).filter(is_addressed) {
            if self.rng.f64() < self.medium.loss_with(edge.loss) || self.is_dead(hearer) {
                continue;
            }
            arrived = true;
            if signal || feedback {
                self.radios[hearer].hear(from, edge.signal, self.now);
            }
            for _ in 0..=u8::from(self.rng.f64() < duplication) {
                // Nodes count whole microseconds.
                let late = Duration::from_micros(self.rng.u64(..=jitter.as_micros() as u64));
                if late.is_zero() {
                    on_time.push(hearer);
                } else {
                    let arrival = SimEvent::Arrival(vec![hearer], body.clone());
                    self.events.add(self.now + delay + late, (from, arrival));
                }
            }
        }
        if !on_time.is_empty() {
            self.events.add(self.now + delay, (from, SimEvent::Arrival(on_time, body)));
        }
        // The MAC's acknowledgement needs the way back too.
        if let Some(to) = to.filter(|&to| !arrived || self.topology.edge(to, from).is_none()) {
            self.on_give_up(from, to);
        }
    }

    /// The MAC of `from` has given up on a frame for `to`.
    pub(super) fn on_give_up(&mut self, from: usize, to: usize) {
        self.radios[from].fail(to);
        if self.has_feedback() {
            self.input_to_baseline(from, rfc3561::Input::LinkFailed(to));
        }
    }

    /// Runs the next step of 802.11, if one is due by `limit`, and gives what the hosts learn from
    /// it.
    pub(super) fn step_air(&mut self, limit: Duration) -> Option<Vec<MacEvent<FrameBody>>> {
        let loss_at = |node: usize, loss: f64| {
            if self.radios[node].is_dead() { 1.0 } else { self.medium.loss_with(loss) }
        };
        let mut mac_events = Vec::new();
        self.now = match &mut self.air {
            Air::Ideal => None,
            Air::Dcf(dcf) => {
                let loss = &|node, edge: Edge| loss_at(node, edge.loss);
                dcf.step(limit, &dcf::World { topology: &self.topology, loss }, &mut mac_events)
            }
            Air::Wifi(wifi) => {
                let fault = |link| self.terrain.faults.get(&link).copied().flatten();
                let loss = &|from, to| loss_at(to, fault((from, to)).unwrap_or_default());
                wifi.step(limit, &wifi::World { terrain: &self.terrain, loss }, &mut mac_events)
            }
        }?;
        Some(mac_events)
    }

    /// Records the signal and the size of a frame that 802.11 has delivered.
    pub(super) fn hear(&mut self, node: usize, from: usize, signal: f64, size: usize) {
        if self.medium.radio.is_some() {
            self.radios[node].hear_averaged(from, signal, self.now);
            self.add_load(node, size);
        } else if self.medium.signal || self.medium.feedback {
            self.radios[node].hear(from, signal, self.now);
        }
    }

    fn add_load(&mut self, node: usize, size: usize) {
        if self.radios[node].carry(ETHERNET_HEADER + size) {
            self.events.add(self.now + LOAD_PERIOD, (node, SimEvent::Load));
        }
    }

    /// The bits a second that a node's interface has carried since its last report of load.
    pub(super) fn take_load(&mut self, node: usize) -> f64 {
        let bytes = self.radios[node].take_load();
        if bytes > 0 {
            self.events.add(self.now + LOAD_PERIOD, (node, SimEvent::Load));
        }
        8.0 * bytes as f64 / LOAD_PERIOD.as_secs_f64()
    }

    /// Whether a node's driver says that control frames still wait, or found their queue full.
    pub(super) fn reports_backlog(&mut self, node: usize) -> bool {
        match &self.air {
            Air::Dcf(dcf) => dcf.has_backlog(node),
            Air::Wifi(wifi) if self.has_mac80211() => {
                std::mem::take(&mut self.radios[node].has_overflowed)
                    || wifi.waiting(node).any(|body| matches!(body, FrameBody::Control(_)))
            }
            Air::Wifi(_) | Air::Ideal => false,
        }
    }

    /// What a node's driver knows of other radios, or `None` if that driver reports nothing.
    pub(super) fn stations(&mut self, node: usize) -> Option<Vec<Station>> {
        if let Air::Wifi(wifi) = &self.air {
            let with_rates = |station: Station| {
                let (bitrate, throughput) = wifi.rates(node, node_with(station.address));
                Station { bitrate, throughput, ..station }
            };
            return self.has_mac80211().then(|| {
                self.radios[node].stations(self.now, |_| None).into_iter().map(with_rates).collect()
            });
        }
        let Medium { signal, feedback, .. } = self.medium;
        let beacon = |other| self.topology.edge(other, node).map(|edge| edge.signal);
        let measured =
            |other| Some(Rate((1e3 * self.topology.throughput(node, other)?).ceil() as u32));
        let as_told = |station: Station| Station {
            signal: station.signal.filter(|_| signal),
            failures: station.failures.filter(|_| feedback),
            throughput: measured(node_with(station.address)).filter(|_| feedback),
            ..station
        };
        (signal || feedback).then(|| {
            self.radios[node].stations(self.now, beacon).into_iter().map(as_told).collect()
        })
    }

    /// Whether the MAC tells of the frames that it gives up on.
    pub(super) fn has_feedback(&self) -> bool {
        self.medium.feedback || self.has_mac80211()
    }

    fn has_mac80211(&self) -> bool {
        self.medium.radio.is_some_and(|radio| radio.driver == Driver::Mac80211)
    }

    /// Whether a node's battery is empty. Among thousands of nodes, each look at a radio misses the processor's cache.
    pub(super) fn is_dead(&self, node: usize) -> bool {
        self.has_batteries && self.radios[node].is_dead()
    }

    /// Takes one frame's energy from a node's battery, unless that is empty.
    fn spend_energy(&mut self, node: usize) -> bool {
        let radio = &mut self.radios[node];
        let (alive, before) = (!radio.is_dead(), radio.energy());
        radio.spend_a_frame();
        let died = alive && radio.is_dead();
        if radio.energy() != before || died {
            self.events.add(self.now, (node, SimEvent::Energy(radio.energy())));
        }
        self.history.deaths.extend(died.then_some((node, self.now)));
        alive
    }
}
