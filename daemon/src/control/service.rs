//! Tells systemd how the daemon is. Without systemd, all of this does nothing.

use std::time::Duration;

use sd_notify::NotifyState;
use tokio::time::{Interval, MissedTickBehavior, interval};

/// How many times the watchdog is fed in each of its periods, so that one late feed does no harm.
const FEEDS: u32 = 3;

/// Says that the daemon answers queries and signals. It may still be waiting for its interfaces.
pub(crate) fn ready(status: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(status)]);
}

/// Says that routing ends. For a restart within this process, the watchdog is given its whole period instead.
pub(crate) fn stopping(is_restart: bool) {
    notify(&[if is_restart { NotifyState::Watchdog } else { NotifyState::Stopping }]);
}

/// An error is ignored, because routing does not depend on systemd.
fn notify(states: &[NotifyState]) {
    _ = sd_notify::notify(false, states);
}

/// systemd's watchdog. The routing loop itself feeds it, so systemd notices if that loop hangs.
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
