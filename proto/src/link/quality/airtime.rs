//! The airtime that a full packet takes on a link, and how each kind of evidence gives it.

use std::time::Duration;

use crate::{Cost, Rate};

/// The airtime of a fast link: 24 Mbit/s of data, which 802.11a and g reach at best. Faster links cost
/// the same, since their packets mostly wait for the channel.
const FAST: Duration = Duration::from_micros(500);

/// Steps in which the airtime doubles.
const STEPS_PER_DOUBLING: f64 = 3.0;

/// What a packet takes besides its bits: the wait for the channel, the preamble and the ack.
const OVERHEAD: Duration = Duration::from_micros(280);

/// How much each percent of lost hellos slows a link, in percent, besides the retries. A link that loses
/// any at the lowest rate cannot use the higher ones.
const SLOWDOWN_BY_LOSS: f64 = 28.0;

/// Down to this signal, in dBm, a link is fast. Below it, the rate halves with every few dB.
const STRONG_SIGNAL: f64 = -76.0;
const DB_PER_HALVING: f64 = 5.0;

/// Below this signal, even the lowest rate needs retries, and the rate halves much sooner.
const FAINT_SIGNAL: f64 = -84.0;
const DB_PER_HALVING_IF_FAINT: f64 = 2.0;

/// A link's airtime over that of a fast link, as the logarithm to base 2. One is twice as slow.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Airtime(pub(crate) f64);

impl Airtime {
    pub(crate) const FAST: Self = Self(0.0);

    pub(crate) fn of_packet(time: Duration) -> Self {
        Self(libm::log2(time.max(Duration::from_micros(10)).div_duration_f64(FAST)))
    }

    pub(crate) fn of_throughput(rate: Rate) -> Self {
        Self::of_packet(rate.airtime())
    }

    pub(crate) fn of_bitrate(rate: Rate) -> Self {
        Self::of_packet(rate.airtime() + OVERHEAD)
    }

    pub(crate) fn of_signal(dbm: f64) -> Self {
        let below = |level: f64| (level - dbm).max(0.0);
        Self(below(STRONG_SIGNAL) / DB_PER_HALVING + below(FAINT_SIGNAL) / DB_PER_HALVING_IF_FAINT)
    }

    /// Both a packet and its ack must arrive.
    pub(crate) fn of_loss(share: f64) -> Self {
        if share <= 0.0 {
            return Self::FAST;
        }
        let round_trips = ((1.0 - share) * (1.0 - share)).max(0.01);
        Self(libm::log2((1.0 + SLOWDOWN_BY_LOSS * share) / round_trips))
    }

    pub(crate) fn rate(self) -> Rate {
        Rate::of_airtime(FAST.mul_f64(libm::exp2(self.0)))
    }

    /// In steps, from that of a fast link up to the last.
    pub(crate) fn steps(self) -> f64 {
        (self.0 * STEPS_PER_DOUBLING).clamp(0.0, crate::wire::ReportEntry::MAX_STEP.into())
    }

    pub(crate) fn of_step(step: u8) -> Self {
        Self(f64::from(step) / STEPS_PER_DOUBLING)
    }

    /// The cost of a link with this airtime, where a fast one costs `least`.
    pub(crate) fn cost(self, least: Cost) -> Cost {
        let cost = f64::from(least.0) * libm::exp2(self.0.max(0.0));
        Cost((cost.round() as u16).min(u8::MAX.into())).max(least)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_of_half_the_rate_costs_twice_as_much_and_none_costs_less_than_its_interface() {
        let cost = |kbit| Airtime::of_throughput(Rate(kbit)).cost(Cost::RADIO).0;
        assert_eq!([300_000, 24_000, 12_000, 6000, 0].map(cost), [10, 10, 20, 40, 255]);
    }

    #[test]
    fn the_highest_bitrate_of_802_11a_is_a_fast_link() {
        assert_eq!(Airtime::of_bitrate(Rate(54_000)).cost(Cost::RADIO), Cost::RADIO);
    }
}
