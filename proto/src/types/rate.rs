//! How fast a link is.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Bits in a full packet.
const FULL_PACKET: f64 = 1500.0 * 8.0;

/// A rate of data, in kbit/s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(pub u32);

impl Rate {
    /// The rate of a link that takes `airtime` for each full packet.
    pub(crate) fn of_airtime(airtime: Duration) -> Self {
        Self((FULL_PACKET / airtime.as_secs_f64() / 1e3) as u32)
    }

    /// What a full packet takes at this rate.
    pub(crate) fn airtime(self) -> Duration {
        Duration::from_secs_f64(FULL_PACKET / 1e3 / f64::from(self.0.max(1)))
    }

    /// In Mbit/s.
    pub fn mbit(self) -> f64 {
        f64::from(self.0) / 1e3
    }
}

/// The evidence behind the estimate of a link's rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RateSource {
    /// Nothing speaks against the link, so it counts as a fast one.
    Assumed,
    /// The share of the neighbour's hellos that is lost.
    Loss,
    /// The spacing and the loss of large probes, sent back to back.
    Probes,
    /// The signal that the driver reports.
    Signal,
    /// The bitrate that the driver sends at.
    Bitrate,
    /// The throughput that the driver's rate control expects.
    Throughput,
    /// The neighbour's own estimate, which is the lower of the two.
    Neighbor,
}

impl RateSource {
    /// Every source, in the order of their numbers on the wire.
    pub const ALL: [Self; 7] = [
        Self::Assumed,
        Self::Loss,
        Self::Probes,
        Self::Signal,
        Self::Bitrate,
        Self::Throughput,
        Self::Neighbor,
    ];
}

impl fmt::Display for RateSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Assumed => "assumed",
            Self::Loss => "loss",
            Self::Probes => "probes",
            Self::Signal => "signal",
            Self::Bitrate => "bitrate",
            Self::Throughput => "throughput",
            Self::Neighbor => "neighbor",
        })
    }
}
