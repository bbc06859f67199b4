//! The timing of 802.11's radios: DSSS with long preambles as in 802.11b, and OFDM as in 802.11a.

use std::time::Duration;

use manet_problem::Problem;
use serde::Deserialize;

/// The rates of DSSS and of OFDM in kbit/s, and the basic rates, which every station must support.
const DSSS: [u32; 4] = [1000, 2000, 5500, 11_000];
const OFDM: [u32; 8] = [6000, 9000, 12_000, 18_000, 24_000, 36_000, 48_000, 54_000];
const BASIC_DSSS: [u32; 2] = [1000, 2000];
const BASIC_OFDM: [u32; 3] = [6000, 12_000, 24_000];

/// Bytes of the MAC header, the LLC header and the checksum, and of a whole acknowledgement.
pub(crate) const FRAMING: usize = 24 + 8 + 4;
pub(crate) const ACK: usize = 14;

/// A rate that 802.11 sends frames at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "f64")]
pub struct Bitrate(u32);

impl TryFrom<f64> for Bitrate {
    type Error = Problem;

    fn try_from(megabits: f64) -> Result<Self, Problem> {
        let rate = DSSS.into_iter().chain(OFDM).find(|&rate| f64::from(rate) == megabits * 1e3);
        rate.map(Self).ok_or_else(|| {
            let fix =
                "Use 1, 2, 5.5 or 11 for 802.11b, or 6, 9, 12, 18, 24, 36, 48 or 54 for 802.11a.";
            Problem::new(format!("802.11 has no rate of {megabits} Mbit/s"), fix)
        })
    }
}

impl Bitrate {
    /// The rates of 802.11a, from the slowest.
    pub(crate) const OFDM: [Self; 8] = {
        let [a, b, c, d, e, f, g, h] = OFDM;
        [Self(a), Self(b), Self(c), Self(d), Self(e), Self(f), Self(g), Self(h)]
    };

    /// The rate of 802.11a with so many Mbit/s, if there is one.
    pub(crate) fn ofdm(mbit: f64) -> Option<Self> {
        Self::OFDM.into_iter().find(|rate| rate.mbit() == mbit)
    }

    /// The rate in Mbit/s.
    pub fn mbit(self) -> f64 {
        f64::from(self.0) / 1e3
    }

    fn is_ofdm(self) -> bool {
        OFDM.contains(&self.0)
    }

    pub(crate) fn slot(self) -> Duration {
        Duration::from_micros(if self.is_ofdm() { 9 } else { 20 })
    }

    /// The gap before an acknowledgement.
    pub(crate) fn sifs(self) -> Duration {
        Duration::from_micros(if self.is_ofdm() { 16 } else { 10 })
    }

    /// The silence that a station waits for before it counts its slots.
    pub(crate) fn difs(self) -> Duration {
        self.sifs() + self.slot() * 2
    }

    /// The contention window after so many failures: the slots that a backoff is drawn from.
    pub(crate) fn window(self, failures: u8) -> u32 {
        let least: u32 = if self.is_ofdm() { 16 } else { 32 };
        (least << failures).min(1024)
    }

    /// The Mbit/s that one link carries in packets of 1,500 bytes, if it has the channel to itself.
    pub(crate) fn capacity(self) -> f64 {
        const FULL: usize = 1500;
        let waits = self.difs() + self.slot() * self.window(0) / 2 + self.sifs() + self.ack_time();
        8e-6 * FULL as f64 / (waits + self.unicast_time(FULL)).as_secs_f64()
    }

    pub(crate) fn unicast_time(self, payload: usize) -> Duration {
        self.airtime(FRAMING + payload)
    }

    /// Broadcasts go at 2 Mbit/s at most, or at OFDM's 6.
    pub(crate) fn broadcast_time(self, payload: usize) -> Duration {
        Self(self.0.min(if self.is_ofdm() { 6000 } else { 2000 })).airtime(FRAMING + payload)
    }

    pub(crate) fn ack_time(self) -> Duration {
        self.ack_rate().airtime(ACK)
    }

    /// The rate that a frame at this one is acknowledged at.
    pub(crate) fn ack_rate(self) -> Self {
        let basic: &[u32] = if self.is_ofdm() { &BASIC_OFDM } else { &BASIC_DSSS };
        basic.iter().rfind(|&&rate| rate <= self.0).map_or(self, |&rate| Self(rate))
    }

    /// The time that a whole frame of so many bytes takes.
    pub(crate) fn airtime(self, bytes: usize) -> Duration {
        let (bits, rate) = (8 * bytes as u64, u64::from(self.0));
        Duration::from_micros(if self.is_ofdm() {
            // A preamble of 20 µs, then symbols of 4 µs, with 22 bits of service and tail.
            20 + 4 * ((bits + 22) * 1000).div_ceil(4 * rate)
        } else {
            192 + (bits * 1000).div_ceil(rate)
        })
    }
}
