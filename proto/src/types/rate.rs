//! How fast a link is.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use strum::{Display, FromRepr};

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

/// The evidence behind the estimate of a link's rate. The numbers are those on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, FromRepr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[repr(u8)]
pub enum RateSource {
    /// Nothing speaks against the link, so it counts as a fast one.
    #[default]
    Assumed = 0,
    /// The share of the neighbour's hellos that is lost.
    Loss = 1,
    /// The spacing and the loss of large probes, sent back to back.
    Probes = 2,
    /// The signal that the driver reports.
    Signal = 3,
    /// The bitrate that the driver sends at.
    Bitrate = 4,
    /// The throughput that the driver's rate control expects.
    Throughput = 5,
    /// The neighbour's own estimate, which is the lower of the two.
    Neighbor = 6,
}
