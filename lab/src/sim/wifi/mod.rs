//! The radio model: 802.11a with WMM and rate control, on a channel that fades.
//!
//! Every frame reaches every station near enough to matter, and its SINR there decides whether it
//! is noticed and read. So a station disturbs others that cannot hear it.

mod channel;
mod minstrel;
mod queues;
mod receiver;
mod station;
#[cfg(test)]
mod tests;

use std::time::Duration;

use fastrand::Rng;
use manet_proto::Rate;

pub(super) use self::channel::Terrain;
use self::channel::{Channel, Signal, dbm};
pub(super) use self::queues::{Category, Frame};
use self::station::{Emission, PHY, Phase, Station, Turn};
use super::mac::{MacEvent, TRIES};
use crate::Bitrate;
use crate::event_queue::EventQueue;
use crate::phy::{ACK, FRAMING};

/// What all radios of the model have done so far, with data and control frames alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RadioCounts {
    /// The time that they spent sending, acknowledgements included.
    pub airtime: Duration,
    /// Unicast frames that they sent again.
    pub retries: usize,
    /// Unicast frames that they gave up on.
    pub failures: usize,
    /// Frames that found their queue full.
    pub overflows: usize,
    /// Frames that waited in their queue for too long.
    pub expiries: usize,
}

/// What makes frames wait, besides the mesh's own traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contention {
    /// The mesh has the channel for one part in so many of the time, and other networks for the rest.
    /// So everything that a radio does takes that many times as long.
    pub networks: u32,
    /// The tries of a unicast frame. Some drivers go on after the usual seven. Voice then goes ahead
    /// between the tries, and all other frames wait.
    pub tries: u8,
}

impl Default for Contention {
    fn default() -> Self {
        Self { networks: 1, tries: TRIES }
    }
}

/// What a step needs to know of the world.
pub(super) struct World<'a> {
    pub(super) terrain: &'a Terrain,
    /// The chance that the second node misses a frame of the first, though its signal is good.
    pub(super) loss: &'a dyn Fn(usize, usize) -> f64,
}

enum Tick {
    BackoffOver,
    Ack { to: usize, rate: Bitrate },
    End,
    AckOverdue,
}

pub(super) struct Wifi<T> {
    broadcast_rate: Bitrate,
    pub(super) contention: Contention,
    channel: Channel,
    stations: Vec<Station<T>>,
    ticks: EventQueue<(usize, Tick)>,
    counts: RadioCounts,
    now: Duration,
    rng: Rng,
}

impl<T: Clone> Wifi<T> {
    pub(super) fn new(broadcast_rate: Bitrate, count: usize, mut rng: Rng) -> Self {
        Self {
            broadcast_rate,
            contention: Contention::default(),
            channel: Channel::new(count, rng.fork()),
            stations: (0..count).map(|_| Station::new()).collect(),
            ticks: EventQueue::new(),
            counts: RadioCounts::default(),
            now: Duration::ZERO,
            rng,
        }
    }

    pub(super) fn on_terrain_changed(&mut self) {
        self.channel.forget_paths();
    }

    pub(super) fn counts(&self) -> RadioCounts {
        self.counts
    }

    /// Queues `frame`, and says whether there was room.
    pub(super) fn send(&mut self, now: Duration, node: usize, frame: Frame<T>) -> bool {
        self.now = now;
        let fits = self.stations[node].queues.push(now, frame);
        self.counts.overflows += usize::from(!fits);
        if self.stations[node].turn.is_none() {
            self.next_turn(node);
        }
        fits
    }

    /// What a station has yet to send.
    pub(super) fn waiting(&self, node: usize) -> impl Iterator<Item = &T> {
        let Station { turn, put_off, queues, .. } = &self.stations[node];
        let begun = turn.iter().chain(put_off).map(|turn| &turn.frame);
        begun.chain(queues.frames()).map(|frame| &frame.payload)
    }

    /// The bitrate and the expected throughput from one station to another, once it has sent there.
    pub(super) fn rates(&self, from: usize, to: usize) -> (Option<Rate>, Option<Rate>) {
        let link = self.stations[from].links.get(&to);
        link.map_or((None, None), |link| (Some(link.bitrate()), link.throughput()))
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
            Tick::Ack { to, rate } => {
                let signals = self.channel.signals(now, node, world.terrain);
                self.emit(node, Emission { acknowledges: Some(to), rate, bytes: ACK, signals });
            }
            Tick::End => self.on_end(node, world, mac_events),
            Tick::AckOverdue => mac_events.extend(self.end_try(node, false)),
        }
        Some(now)
    }

    /// When the mesh will have had the channel for `span`.
    fn after(&self, span: Duration) -> Duration {
        self.now + span * self.contention.networks
    }

    fn next_turn(&mut self, node: usize) {
        let station = &mut self.stations[node];
        self.counts.expiries += station.queues.expire(self.now);
        station.turn = station.put_off.take_if(|_| !station.queues.has_voice()).or_else(|| {
            let frame = station.queues.pop()?;
            let phase = Phase::Deferring(self.rng.u32(..frame.category.window(0)));
            Some(Turn { frame, failures: 0, has_arrived: false, phase })
        });
        self.sense(node);
    }

    fn sense(&mut self, node: usize) {
        if let Some(at) = self.stations[node].sense(self.now, self.contention.networks) {
            self.ticks.add(at, (node, Tick::BackoffOver));
        }
    }

    fn on_backoff_over(&mut self, node: usize, world: &World) {
        let Station { turn: Some(turn), links, .. } = &mut self.stations[node] else { return };
        if matches!(turn.phase, Phase::Counting { until, .. } if until == self.now) {
            turn.phase = Phase::Sending;
            // More tries make each step of the fall back to surer rates longer.
            let stage = turn.failures / self.contention.tries.div_ceil(TRIES);
            let rate = turn.frame.to.map_or(self.broadcast_rate, |to| {
                links.entry(to).or_default().choose(self.now, stage, &mut self.rng)
            });
            let bytes = FRAMING + turn.frame.size;
            let signals = self.channel.signals(self.now, node, world.terrain);
            self.emit(node, Emission { acknowledges: None, rate, bytes, signals });
        }
    }

    fn emit(&mut self, node: usize, emission: Emission) {
        let airtime = emission.rate.airtime(emission.bytes);
        for &Signal { hearer, power } in &emission.signals {
            let station = &mut self.stations[hearer];
            station.receiver.on_start(node, power, station.emission.is_none());
            self.sense(hearer);
        }
        self.stations[node].receiver.drop_frame();
        self.stations[node].emission = Some(emission);
        self.sense(node);
        self.counts.airtime += airtime;
        self.ticks.add(self.after(airtime), (node, Tick::End));
    }

    fn on_end(&mut self, node: usize, world: &World, mac_events: &mut Vec<MacEvent<T>>) {
        let Some(emission) = self.stations[node].emission.take() else { return };
        let Emission { acknowledges, rate, bytes, signals } = emission;
        for Signal { hearer, power } in signals {
            let sinr = self.stations[hearer].receiver.on_end(node, power);
            let is_read =
                sinr.filter(|_| acknowledges.is_none_or(|to| to == hearer)).is_some_and(|sinr| {
                    let unharmed = 1.0 - (world.loss)(node, hearer);
                    self.rng.f64() < unharmed * receiver::chance(rate, bytes, sinr)
                });
            if is_read && acknowledges.is_some() {
                self.end_try(hearer, true);
            } else if is_read && let Some(payload) = self.receive(hearer, node, rate) {
                let signal = dbm(power);
                mac_events.push(MacEvent::Heard { node: hearer, from: node, signal, payload });
            }
            self.sense(hearer);
        }
        match &mut self.stations[node].turn {
            _ if acknowledges.is_some() => self.sense(node),
            Some(Turn { frame: Frame { to: Some(_), .. }, phase, .. }) => {
                *phase = Phase::AwaitingAck;
                let wait = PHY.sifs() + PHY.ack_time() + PHY.slot();
                self.ticks.add(self.after(wait), (node, Tick::AckOverdue));
            }
            _ => self.next_turn(node),
        }
    }

    /// Takes a frame that `node` has read, and gives its payload if that is new and for this node.
    fn receive(&mut self, node: usize, from: usize, rate: Bitrate) -> Option<T> {
        if let Some(to) = self.stations[from].turn.as_ref()?.frame.to {
            self.stations[node].reserved_until = self.after(PHY.sifs() + rate.ack_time());
            if to != node {
                return None;
            }
            let ack = Tick::Ack { to: from, rate: rate.ack_rate() };
            self.ticks.add(self.after(PHY.sifs()), (node, ack));
        }
        let Turn { frame, has_arrived, .. } = self.stations[from].turn.as_mut()?;
        let is_new = !std::mem::replace(has_arrived, true) || frame.to.is_none();
        is_new.then(|| frame.payload.clone())
    }

    /// Ends a station's wait for an acknowledgement, if it still waits.
    fn end_try(&mut self, node: usize, is_acknowledged: bool) -> Option<MacEvent<T>> {
        let station = &mut self.stations[node];
        let turn = station.turn.as_mut().filter(|turn| turn.phase == Phase::AwaitingAck)?;
        let to = turn.frame.to?;
        station.links.get_mut(&to)?.on_outcome(is_acknowledged);
        turn.failures += u8::from(!is_acknowledged);
        if is_acknowledged || turn.failures >= self.contention.tries {
            self.counts.failures += usize::from(!is_acknowledged);
            self.next_turn(node);
            return (!is_acknowledged).then_some(MacEvent::GaveUp { from: node, to });
        }
        self.counts.retries += 1;
        turn.phase = Phase::Deferring(self.rng.u32(..turn.frame.category.window(turn.failures)));
        if turn.failures >= TRIES && turn.frame.category != Category::Voice {
            station.put_off = station.turn.take();
            self.next_turn(node);
        } else {
            self.sense(node);
        }
        None
    }
}
