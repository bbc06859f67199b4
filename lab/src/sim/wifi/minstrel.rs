//! Rate control in the manner of Linux's Minstrel: send at the rate that has lately carried most, and
//! now and then try a faster one.

use std::time::Duration;

use fastrand::Rng;
use manet_proto::Rate;

use crate::Bitrate;

/// The rates to choose from. 9 Mbit/s is left out, since it needs as good a signal as 12.
const RATES: [Bitrate; 7] = {
    let [lowest, _, a, b, c, d, e, f] = Bitrate::OFDM;
    [lowest, a, b, c, d, e, f]
};

/// How often the tries are added to the averages, and with what weight.
const INTERVAL: Duration = Duration::from_millis(100);
const WEIGHT: f64 = 0.25;

/// The share of frames whose first try samples a faster rate.
const SAMPLING: f64 = 0.1;

/// Rates are compared by frames of this many bytes, each with this much time for its backoff and
/// its acknowledgement.
const TYPICAL_FRAME: usize = 1200;
const OVERHEAD: Duration = Duration::from_micros(150);

#[derive(Clone, Copy, Default)]
struct Record {
    /// The average share of tries that worked.
    chance: f64,
    /// The counts of the present interval.
    tries: u32,
    successes: u32,
}

/// What a station has learnt of its link to another.
#[derive(Clone, Default)]
pub(super) struct Minstrel {
    records: [Record; RATES.len()],
    best: usize,
    /// The rate of the latest try.
    last: usize,
    next_update: Duration,
}

impl Minstrel {
    /// The rate for a frame that has had so many `failures`. Later tries fall back to surer rates.
    pub(super) fn choose(&mut self, now: Duration, failures: u8, rng: &mut Rng) -> Bitrate {
        if now >= self.next_update {
            self.update();
            self.next_update = now + INTERVAL;
        }
        let faster = self.best + 1..RATES.len();
        self.last = match failures {
            0 if !faster.is_empty() && rng.f64() < SAMPLING => rng.usize(faster),
            0 | 1 => self.best,
            2 | 3 => self.best.saturating_sub(1),
            4 | 5 => self.best / 2,
            _ => 0,
        };
        RATES[self.last]
    }

    /// Notes how the latest try went.
    pub(super) fn on_outcome(&mut self, is_acknowledged: bool) {
        let record = &mut self.records[self.last];
        record.tries += 1;
        record.successes += u32::from(is_acknowledged);
    }

    pub(super) fn bitrate(&self) -> Rate {
        Rate((RATES[self.last].mbit() * 1e3) as u32)
    }

    /// The expected throughput of the best rate, or `None` if no try has worked.
    pub(super) fn throughput(&self) -> Option<Rate> {
        let mut current = self.clone();
        current.update();
        let kbit = (current.bits_a_second(current.best) / 1e3) as u32;
        (kbit > 0).then_some(Rate(kbit))
    }

    fn update(&mut self) {
        for record in self.records.iter_mut().filter(|record| record.tries > 0) {
            let share = f64::from(record.successes) / f64::from(record.tries);
            let weight = if record.chance > 0.0 { WEIGHT } else { 1.0 };
            let chance = weight * share + (1.0 - weight) * record.chance;
            *record = Record { chance, ..Record::default() };
        }
        // Of rates that do equally well, the slowest is chosen.
        let by_throughput =
            |&a: &usize, &b: &usize| self.bits_a_second(a).total_cmp(&self.bits_a_second(b));
        self.best = (0..RATES.len()).rev().max_by(by_throughput).unwrap_or_default();
    }

    fn bits_a_second(&self, rate: usize) -> f64 {
        let time = RATES[rate].airtime(TYPICAL_FRAME) + OVERHEAD;
        self.records[rate].chance * 8.0 * TYPICAL_FRAME as f64 / time.as_secs_f64()
    }
}
