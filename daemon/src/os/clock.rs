//! The daemon's only clock. It never jumps, and it counts the time spent in suspend, so a laptop
//! that wakes up knows how stale its view is.

use std::time::Duration;

use manet_proto::Instant;
use nix::time::ClockId;

pub(crate) fn now() -> Instant {
    // Every kernel since 2.6.39 has this clock.
    Instant::ZERO + ClockId::CLOCK_BOOTTIME.now().map(Duration::from).unwrap_or_default()
}
