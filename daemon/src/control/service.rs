//! Tells systemd how the daemon is. Without systemd, all of this does nothing.

use std::time::Duration;

use sd_notify::NotifyState;
use tokio::time::{Interval, MissedTickBehavior, interval};

/// Feeds in each of the watchdog's periods, so that one that is late does no harm.
const FEEDS: u32 = 3;

/// The daemon takes orders. It may still wait for its interfaces, for however long.
pub(crate) fn ready(status: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(status)]);
}

pub(crate) fn stopping() {
    notify(&[NotifyState::Stopping]);
}

/// Routing does not depend on anyone's listening.
fn notify(states: &[NotifyState]) {
    _ = sd_notify::notify(false, states);
}

/// It is fed from the routing loop and no task of its own, so a loop that hangs is found out.
pub(crate) struct Watchdog(Option<Interval>);

impl Watchdog {
    pub(crate) fn new() -> Self {
        let mut micros = 0;
        Self((sd_notify::watchdog_enabled(false, &mut micros) && micros > 0).then(|| {
            let mut feeds = interval(Duration::from_micros(micros) / FEEDS);
            feeds.set_missed_tick_behavior(MissedTickBehavior::Delay);
            feeds
        }))
    }

    /// Waits until it is time, and feeds it.
    pub(crate) async fn feed(&mut self) {
        let Some(feeds) = &mut self.0 else { return std::future::pending().await };
        feeds.tick().await;
        notify(&[NotifyState::Watchdog]);
    }
}
