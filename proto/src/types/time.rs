//! Time as the protocols see it: a count from an arbitrary start, passed in by the driver.

use std::ops::{Add, Sub};
use std::time::Duration;

/// How often a driver reports traffic that keeps flowing, and so how often a link in use is probed.
pub const TRAFFIC_PERIOD: Duration = Duration::from_millis(100);

/// A moment on the driver's monotonic clock, to the microsecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(u64);

impl Instant {
    /// The start of the driver's clock.
    pub const ZERO: Self = Self(0);

    /// The least time between two moments.
    pub(crate) const TICK: Duration = Duration::from_micros(1);

    /// The moment `span` earlier, or the start.
    pub(crate) fn before(self, span: Duration) -> Self {
        Self::ZERO + (self - Self::ZERO).saturating_sub(span)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_micros()).unwrap_or(u64::MAX)))
    }
}

impl Sub for Instant {
    type Output = Duration;

    /// The time since `earlier`, or zero if that is later.
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

/// A reading of a node's own clock, which it sends out and later gets back. The clock starts at the
/// boot ID, so a reading from before a restart is not mistaken for a recent one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp(pub(crate) u32);

impl Stamp {
    /// Fine enough to time a probe, and it takes five days to come round.
    const TICK_MICROS: u64 = 100;
    pub(crate) const TICK: Duration = Duration::from_micros(Self::TICK_MICROS);

    /// The reading at `now`, on a clock that read `self` at `start`.
    pub(crate) fn advanced(self, start: Instant, now: Instant) -> Self {
        let ticks = now.0.saturating_sub(start.0) / Self::TICK_MICROS;
        Self(self.0.wrapping_add(ticks as u32))
    }

    /// The time since the reading `earlier`, to within a tick.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(u64::from(self.0.wrapping_sub(earlier.0)) * Self::TICK_MICROS)
    }
}

/// The first of several deadlines, any of which may be unset.
pub(crate) fn earliest(deadlines: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}

/// A running estimate of a delay and of how much it varies, with the gains of RFC 6298.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Delay {
    mean: Duration,
    deviation: Duration,
}

impl Delay {
    /// The estimate once `sample` is taken into account.
    pub(crate) fn after(estimate: Option<Self>, sample: Duration) -> Self {
        match estimate {
            None => Self { mean: sample, deviation: sample / 2 },
            Some(Self { mean, deviation }) => Self {
                mean: (mean * 7 + sample) / 8,
                deviation: (deviation * 3 + mean.abs_diff(sample)) / 4,
            },
        }
    }

    pub(crate) fn mean(self) -> Duration {
        self.mean
    }

    /// A time that a sample rarely exceeds.
    pub(crate) fn bound(self) -> Duration {
        self.mean + self.deviation * 4
    }
}

/// A span as the control socket gives it.
pub(crate) fn millis(span: Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}
