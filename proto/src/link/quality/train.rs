//! Packet trains: a few full-size probes, sent back to back. Their spacing on arrival is the airtime
//! of a packet. They find what hellos cannot: a link that is slow, or that loses only large frames.

use std::collections::VecDeque;
use std::time::Duration;

use super::airtime::Airtime;
use super::driver::LEARNING_TIME;
use crate::Instant;
use crate::wire::TrainResult;

/// Probes in one train.
pub(crate) const LENGTH: u8 = 4;

/// Trains that a verdict rests on. Other traffic can only slow a train, so the best of them counts.
const TRAINS: usize = 3;

/// Between trains while the verdict is open.
const SHORT_PAUSE: Duration = Duration::from_millis(300);

/// Between trains after that.
const LONG_PAUSE: Duration = Duration::from_secs(30);

/// How long results count. Routes avoid a slow link, so nothing may call for it to be measured again.
const LIFETIME: Duration = Duration::from_secs(120);

/// A train whose result has not come after this long is given up.
const LONGEST_WAIT: Duration = Duration::from_secs(20);

/// What a train of which fewer than two probes arrive counts as.
const LOST: Airtime = Airtime(10.0);

/// The trains that this node sends over one link.
#[derive(Default)]
pub(crate) struct Trains {
    number: u8,
    is_under_way: bool,
    next: Option<Instant>,
    latest: VecDeque<Airtime>,
    measured: Instant,
}

impl Trains {
    /// Gives the number of a train to send now, if one is due. On a channel that `fades`, the first
    /// waits until rate control has learnt the link.
    pub(crate) fn start(&mut self, now: Instant, fades: bool) -> Option<u8> {
        let next = *self.next.get_or_insert(if fades { now + LEARNING_TIME } else { now });
        (next <= now).then(|| {
            (self.number, self.is_under_way) = (self.number.wrapping_add(1), true);
            self.next = Some(now + LONGEST_WAIT);
            self.number
        })
    }

    /// Takes a result. One above `expected` is soon checked by another train.
    pub(crate) fn on_result(&mut self, result: TrainResult, expected: Airtime, now: Instant) {
        if result.number != self.number || !std::mem::take(&mut self.is_under_way) {
            return;
        }
        let airtime = match result.arrived.min(LENGTH) {
            0 | 1 => LOST,
            arrived => Airtime::of_packet(result.spacing * LENGTH.into() / arrived.into()),
        };
        if self.latest.len() == TRAINS {
            self.latest.pop_front();
        }
        self.latest.push_back(airtime);
        self.measured = now;
        let is_open = airtime > expected && self.verdict().is_none_or(|best| best <= expected);
        self.next = Some(now + if is_open { SHORT_PAUSE } else { LONG_PAUSE });
    }

    pub(crate) fn expire(&mut self, now: Instant) {
        if now - self.measured > LIFETIME {
            self.latest.clear();
        }
    }

    /// The airtime of the best of the latest trains.
    pub(crate) fn best(&self) -> Option<Airtime> {
        self.latest.iter().map(|airtime| airtime.0).reduce(f64::min).map(Airtime)
    }

    /// The same, once there have been enough to rule out bad luck.
    pub(crate) fn verdict(&self) -> Option<Airtime> {
        self.best().filter(|_| self.latest.len() == TRAINS)
    }

    pub(crate) fn loses_large_frames(&self) -> bool {
        self.verdict() == Some(LOST)
    }
}

/// The latest train that came over one link.
#[derive(Default)]
pub(crate) struct TrainArrivals {
    number: u8,
    times: Vec<Instant>,
}

impl TrainArrivals {
    pub(crate) fn on_probe(&mut self, number: u8, now: Instant) {
        if std::mem::replace(&mut self.number, number) != number {
            self.times.clear();
        }
        if self.times.len() < LENGTH.into() {
            self.times.push(now);
        }
    }

    /// The median spacing ignores one pause of the sender, and one burst that a shaper lets through.
    pub(crate) fn result(&mut self, number: u8) -> TrainResult {
        let times = std::mem::take(&mut self.times);
        let times = if number == self.number { times.as_slice() } else { &[] };
        let mut gaps: Vec<_> =
            times.iter().zip(times.iter().skip(1)).map(|(&a, &b)| b - a).collect();
        gaps.sort_unstable();
        let spacing = gaps.get(gaps.len() / 2).copied().unwrap_or_default();
        TrainResult { number, arrived: times.len() as u8, spacing }
    }
}
