//! What a radio makes of the signals at its antenna. A power is a multiple of the noise floor.

use super::channel::decibels;
use crate::Bitrate;

/// The SINR that a preamble needs to be noticed, which is 4 dB.
const PREAMBLE_SINR: f64 = 2.5;

/// This much power makes the channel busy without a preamble. It is 802.11's -62 dBm.
const ENERGY_DETECT: f64 = 1585.0;

/// For each of [`Bitrate::OFDM`], the SINR in dB at which half of all full frames arrive.
const THRESHOLDS: [f64; 8] = [0.5, 3.3, 3.5, 6.0, 9.3, 12.4, 16.6, 17.9];

/// Bytes of a full frame.
const FULL_FRAME: f64 = 1500.0;

/// Each dB of SINR raises the logarithm of a full frame's odds by this much.
const STEEPNESS: f64 = 3.0;

#[derive(Default)]
pub(super) struct Receiver {
    /// The sum of all signals.
    power: f64,
    lock: Option<Lock>,
}

/// The frame that a radio is reading. A stronger one that starts later does not take its place.
struct Lock {
    from: usize,
    /// The most that all signals have added up to since it began.
    peak: f64,
}

impl Receiver {
    pub(super) fn is_busy(&self) -> bool {
        self.lock.is_some() || self.power >= ENERGY_DETECT
    }

    pub(super) fn drop_frame(&mut self) {
        self.lock = None;
    }

    pub(super) fn on_start(&mut self, from: usize, power: f64, is_listening: bool) {
        let is_noticed = is_listening && power > PREAMBLE_SINR * (1.0 + self.power);
        self.power += power;
        match &mut self.lock {
            Some(lock) => lock.peak = lock.peak.max(self.power),
            None => self.lock = is_noticed.then_some(Lock { from, peak: self.power }),
        }
    }

    /// Gives the frame's worst SINR, if the radio was reading it.
    pub(super) fn on_end(&mut self, from: usize, power: f64) -> Option<f64> {
        self.power = (self.power - power).max(0.0);
        self.lock.take_if(|lock| lock.from == from).map(|lock| power / (1.0 + lock.peak - power))
    }
}

/// The chance that a frame of so many `bytes` has no error.
pub(super) fn chance(rate: Bitrate, bytes: usize, sinr: f64) -> f64 {
    let threshold = THRESHOLDS[Bitrate::OFDM.iter().take_while(|&&other| other != rate).count()];
    let odds_against = (STEEPNESS * (threshold - decibels(sinr))).exp();
    (1.0 + odds_against).powf(-(bytes as f64) / FULL_FRAME)
}
