//! Wi-Fi interfaces, and what can keep one out of a network. The daemon joins with this, and manetctl
//! looks with it while no daemon runs.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod drivers;
mod membership;
mod nl80211;
mod numbers;
mod obstacle;

pub use drivers::Driver;
pub use membership::{Link, Membership, Platform};
pub use nl80211::{Cell, State, Wireless, iftype};
pub use obstacle::{NETWORK_MANAGER, Obstacle, holder, is_running, rfkill_switch};
