//! Wi-Fi interfaces, and what can keep one out of a network. The daemon joins with this, and manetctl
//! looks with it while no daemon runs.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod nl80211;
mod obstacle;

pub use nl80211::{Cell, Join, State, Wireless, iftype};
pub use obstacle::{NETWORK_MANAGER, Obstacle, holder, rfkill_switch};
