//! 802.11's distributed coordination function, without RTS and CTS, as Linux runs it by default.
//!
//! A station waits for silence, counts down a random backoff and sends. It senses only the stations
//! that it hears, so two that are hidden from each other collide at a third. A unicast frame is sent
//! again until it is acknowledged.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;

use super::mac::{MacEvent, TRIES};
use crate::event_queue::EventQueue;
use crate::{Bitrate, Edge, Topology};

/// Frames that wait in each of a station's queues, as in the papers' simulators.
const QUEUE: usize = 50;

/// A frame survives a later one that is this many dB weaker.
const CAPTURE: f64 = 10.0;

#[derive(Clone)]
pub(super) struct Frame<T> {
    pub(super) to: Option<usize>,
    /// Bytes after the link-layer header.
    pub(super) size: usize,
    /// Whether the frame goes before all frames that are not urgent.
    pub(super) is_urgent: bool,
    pub(super) payload: T,
}

/// What a step needs to know of the world.
pub(super) struct World<'a> {
    pub(super) topology: &'a Topology,
    /// The chance that a node misses a frame over this edge, though nothing collides with it.
    pub(super) loss: &'a dyn Fn(usize, Edge) -> f64,
}

enum Tick {
    BackoffOver,
    Ack { to: usize },
    End,
    AckOverdue,
}

/// The frame that a station is trying to send.
struct Turn<T> {
    frame: Frame<T>,
    failures: u8,
    /// Whether the receiver has the frame already, and so takes later copies for duplicates.
    has_arrived: bool,
    /// What is left of its backoff, unless it is on the air or awaits its acknowledgement.
    slots: Option<u32>,
}

struct Emission {
    /// The station that it acknowledges, if it is not the turn's frame.
    acknowledges: Option<usize>,
    hearers: Vec<(usize, Edge)>,
}

/// The frame that a station has locked on to.
struct Reception {
    from: usize,
    signal: f64,
    is_intact: bool,
}

struct Station<T> {
    /// The urgent frames, and the others.
    queues: [VecDeque<Frame<T>>; 2],
    turn: Option<Turn<T>>,
    emission: Option<Emission>,
    reception: Option<Reception>,
    /// The transmissions that the station senses, its own included.
    sensed: u32,
    /// The station counts no slots of its backoff before this time.
    counts_from: Duration,
    /// When its backoff ends, if it is counting.
    sends_at: Option<Duration>,
}

pub(super) struct Dcf<T> {
    rate: Bitrate,
    stations: Vec<Station<T>>,
    ticks: EventQueue<(usize, Tick)>,
    /// The time that all stations have spent sending.
    pub(super) airtime: Duration,
    now: Duration,
    rng: Rng,
}

impl<T: Clone> Dcf<T> {
    pub(super) fn new(rate: Bitrate, count: usize, rng: Rng) -> Self {
        let station = |_| Station {
            queues: Default::default(),
            turn: None,
            emission: None,
            reception: None,
            sensed: 0,
            counts_from: Duration::ZERO,
            sends_at: None,
        };
        Self {
            rate,
            stations: (0..count).map(station).collect(),
            ticks: EventQueue::new(),
            airtime: Duration::ZERO,
            now: Duration::ZERO,
            rng,
        }
    }

    /// Queues `frame`, or drops it if the queue is full.
    pub(super) fn send(&mut self, now: Duration, node: usize, frame: Frame<T>) {
        self.now = now;
        let queue = &mut self.stations[node].queues[usize::from(!frame.is_urgent)];
        if queue.len() < QUEUE {
            queue.push_back(frame);
        }
        if self.stations[node].turn.is_none() {
            self.next_turn(node);
        }
    }

    /// Whether an urgent frame of this station has yet to go.
    pub(super) fn has_backlog(&self, node: usize) -> bool {
        let Station { queues: [urgent, _], turn, .. } = &self.stations[node];
        !urgent.is_empty() || turn.as_ref().is_some_and(|turn| turn.frame.is_urgent)
    }

    /// Does the next thing that is due by `limit`, and gives its time.
    pub(super) fn step(
        &mut self,
        limit: Duration,
        world: &World,
        mac_events: &mut Vec<MacEvent<T>>,
    ) -> Option<Duration> {
        let (now, (node, tick)) = self.ticks.next_by(limit)?;
        self.now = now;
        match tick {
            Tick::BackoffOver => self.on_backoff_over(node, world),
            Tick::Ack { to } => self.emit(node, Some(to), self.rate.ack_time(), world),
            Tick::End => self.on_end(node, world, mac_events),
            Tick::AckOverdue => self.on_ack_overdue(node, mac_events),
        }
        Some(now)
    }

    fn next_turn(&mut self, node: usize) {
        let station = &mut self.stations[node];
        let frame = station.queues.iter_mut().find_map(VecDeque::pop_front);
        station.turn =
            frame.map(|frame| Turn { frame, failures: 0, has_arrived: false, slots: None });
        self.back_off(node);
    }

    fn back_off(&mut self, node: usize) {
        if let Some(turn) = &mut self.stations[node].turn {
            turn.slots = Some(self.rng.u32(..self.rate.window(turn.failures)));
            self.resume(node);
        }
    }

    fn resume(&mut self, node: usize) {
        let station = &mut self.stations[node];
        if let Some(Turn { slots: Some(slots), .. }) = station.turn
            && station.sensed == 0
        {
            station.counts_from = station.counts_from.max(self.now);
            let at = station.counts_from + self.rate.slot() * slots;
            station.sends_at = Some(at);
            self.ticks.add(at, (node, Tick::BackoffOver));
        }
    }

    /// Freezes the backoff, unless it ends `too_soon` for the station to sense anything.
    fn freeze(&mut self, node: usize, too_soon: Duration) {
        let station = &mut self.stations[node];
        station.sensed += 1;
        if station.sends_at.take_if(|at| *at >= self.now + too_soon).is_some()
            && let Some(Turn { slots: Some(slots), .. }) = &mut station.turn
        {
            let counted = self.now.saturating_sub(station.counts_from);
            *slots -= (counted.as_nanos() / self.rate.slot().as_nanos()) as u32;
        }
    }

    /// Ends one transmission that a station senses. The station then waits for `silence`.
    fn thaw(&mut self, node: usize, silence: Duration) {
        let station = &mut self.stations[node];
        station.sensed -= 1;
        station.counts_from = station.counts_from.max(self.now + silence);
        self.resume(node);
    }

    fn on_backoff_over(&mut self, node: usize, world: &World) {
        let station = &mut self.stations[node];
        if station.sends_at.take_if(|at| *at == self.now).is_some()
            && let Some(Turn { frame, slots, .. }) = &mut station.turn
        {
            *slots = None;
            let time = match frame.to {
                Some(to) => {
                    self.rate.unicast_time(frame.size)
                        + slowness(self.rate, world.topology, (node, to)).mul_f64(frame.size as f64)
                }
                None => self.rate.broadcast_time(frame.size),
            };
            self.emit(node, None, time, world);
        }
    }

    fn emit(&mut self, node: usize, acknowledges: Option<usize>, time: Duration, world: &World) {
        let hearers: Vec<_> = world.topology.hearers(node).collect();
        self.airtime += time;
        self.freeze(node, Duration::ZERO);
        self.stations[node].reception = None;
        for &(hearer, Edge { signal, .. }) in &hearers {
            let Station { reception, sensed, .. } = &mut self.stations[hearer];
            match reception {
                Some(first) => first.is_intact &= first.signal - signal >= CAPTURE,
                None if *sensed == 0 => {
                    *reception = Some(Reception { from: node, signal, is_intact: true })
                }
                None => {}
            }
            self.freeze(hearer, self.rate.slot());
        }
        self.stations[node].emission = Some(Emission { acknowledges, hearers });
        self.ticks.add(self.now + time, (node, Tick::End));
    }

    fn on_end(&mut self, node: usize, world: &World, mac_events: &mut Vec<MacEvent<T>>) {
        let Some(Emission { acknowledges, hearers }) = self.stations[node].emission.take() else {
            return;
        };
        let (difs, reply) = (self.rate.difs(), self.rate.sifs() + self.rate.ack_time());
        let turn = self.stations[node].turn.as_ref().filter(|_| acknowledges.is_none());
        let awaits_ack = turn.is_some_and(|turn| turn.frame.to.is_some());
        for (hearer, edge) in hearers {
            let reception =
                self.stations[hearer].reception.take_if(|reception| reception.from == node);
            let is_read = reception.is_some_and(|reception| reception.is_intact)
                && self.rng.f64() >= (world.loss)(hearer, edge);
            // A frame that could not be read may have an acknowledgement to come too.
            self.thaw(hearer, if awaits_ack || !is_read { reply + difs } else { difs });
            match acknowledges {
                _ if !is_read => {}
                Some(to) if to == hearer => self.next_turn(hearer),
                Some(_) => {}
                None => mac_events.extend(self.receive(hearer, node, edge.signal)),
            }
        }
        self.thaw(node, if awaits_ack { reply + difs } else { difs });
        if awaits_ack {
            self.ticks.add(self.now + reply + self.rate.slot(), (node, Tick::AckOverdue));
        } else if acknowledges.is_none() {
            self.next_turn(node);
        }
    }

    fn receive(&mut self, node: usize, from: usize, signal: f64) -> Option<MacEvent<T>> {
        let turn = self.stations[from].turn.as_mut()?;
        let is_new = match turn.frame.to {
            Some(to) if to == node => {
                self.ticks.add(self.now + self.rate.sifs(), (node, Tick::Ack { to: from }));
                !std::mem::replace(&mut turn.has_arrived, true)
            }
            to => to.is_none(),
        };
        is_new.then(|| MacEvent::Heard { node, from, signal, payload: turn.frame.payload.clone() })
    }

    /// An acknowledgement has begun the next turn by now, which is still in its backoff.
    fn on_ack_overdue(&mut self, node: usize, mac_events: &mut Vec<MacEvent<T>>) {
        let Some(turn @ Turn { slots: None, .. }) = &mut self.stations[node].turn else { return };
        turn.failures += 1;
        if turn.failures < TRIES {
            self.back_off(node);
        } else {
            mac_events.extend(turn.frame.to.map(|to| MacEvent::GaveUp { from: node, to }));
            self.next_turn(node);
        }
    }
}

/// The time that each byte takes longer on a link that was measured, so that it carries no more than it did then.
fn slowness(rate: Bitrate, topology: &Topology, (from, to): (usize, usize)) -> Duration {
    let Some(mbit) = topology.edge(from, to).and_then(|edge| edge.mbit) else {
        return Duration::ZERO;
    };
    Duration::from_secs_f64(8e-6 * (1.0 / f64::from(mbit) - 1.0 / rate.capacity()).max(0.0))
}
