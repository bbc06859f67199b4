//! Carries frames between simulated radios: through 802.11's contention if the medium has a bitrate,
//! and otherwise at once, whatever else is on the air.

use std::rc::Rc;
use std::time::Duration;

use super::Sim;
use super::dcf::{Frame, News, World};
use super::driver::Happening;
use super::kernel::Datagram;
use crate::{Edge, Medium};

/// Bytes of a test packet's IP and UDP headers.
const HEADERS: usize = 20 + 8;

#[derive(Clone)]
pub(super) enum Cargo {
    Control(Rc<[u8]>),
    Data(Datagram),
}

impl Sim {
    /// Puts a frame on the air, for one node or for all.
    pub(super) fn transmit(&mut self, from: usize, to: Option<usize>, cargo: Cargo) {
        if !self.spend_energy(from) {
            return;
        }
        let Some(dcf) = &mut self.dcf else { return self.transmit_at_once(from, to, cargo) };
        let (size, is_urgent) = match &cargo {
            Cargo::Control(bytes) => (bytes.len(), true),
            Cargo::Data(datagram) => (HEADERS + usize::from(datagram.size), false),
        };
        dcf.send(self.now, from, Frame { to, size, is_urgent, payload: cargo });
    }

    fn transmit_at_once(&mut self, from: usize, to: Option<usize>, cargo: Cargo) {
        let Medium { duplication, delay, jitter, signal, feedback, .. } = self.medium;
        let (mut arrived, mut on_time) = (false, Vec::new());
        for (hearer, edge) in
            self.topology.hearers(from).filter(|&(hearer, _)| to.is_none_or(|to| to == hearer))
        {
            if self.rng.f64() < self.medium.loss_with(edge.loss) || self.radios[hearer].is_dead() {
                continue;
            }
            arrived = true;
            if signal || feedback {
                self.radios[hearer].hear(from, edge.signal, self.now);
            }
            for _ in 0..=u8::from(self.rng.f64() < duplication) {
                // Nodes count whole microseconds.
                match Duration::from_micros(self.rng.u64(..=jitter.as_micros() as u64)) {
                    Duration::ZERO => on_time.push(hearer),
                    late => self.agenda.add(
                        self.now + delay + late,
                        (from, Happening::Arrival(vec![hearer], cargo.clone())),
                    ),
                }
            }
        }
        if !on_time.is_empty() {
            self.agenda.add(self.now + delay, (from, Happening::Arrival(on_time, cargo)));
        }
        // The MAC's acknowledgement needs the way back too.
        if let Some(to) = to.filter(|&to| !arrived || self.topology.edge(to, from).is_none()) {
            self.radios[from].fail(to);
        }
    }

    /// Does the next thing that 802.11 has to do by `limit`, and says whether there was one.
    pub(super) fn step_dcf(&mut self, limit: Duration) -> bool {
        let loss = |node: usize, edge: Edge| {
            if self.radios[node].is_dead() { 1.0 } else { self.medium.loss_with(edge.loss) }
        };
        let (world, mut news) = (World { topology: &self.topology, loss: &loss }, Vec::new());
        let Some(now) = self.dcf.as_mut().and_then(|dcf| dcf.step(limit, &world, &mut news)) else {
            return false;
        };
        self.now = now;
        for news in news {
            match news {
                News::GaveUp { from, to } => self.radios[from].fail(to),
                News::Heard { node, from, signal, payload } => {
                    if self.medium.signal || self.medium.feedback {
                        self.radios[node].hear(from, signal, now);
                    }
                    self.receive(node, from, &payload);
                }
            }
        }
        true
    }

    /// Takes one frame's energy from a node's battery, unless that is empty.
    fn spend_energy(&mut self, node: usize) -> bool {
        let radio = &mut self.radios[node];
        let (alive, before) = (!radio.is_dead(), radio.energy());
        radio.spend_a_frame();
        let died = alive && radio.is_dead();
        if radio.energy() != before || died {
            self.agenda.add(self.now, (node, Happening::Energy(radio.energy())));
        }
        self.deaths.extend(died.then_some((node, self.now)));
        alive
    }
}
