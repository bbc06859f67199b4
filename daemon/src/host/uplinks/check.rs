//! Pings addresses beyond an uplink, since a modem with no coverage keeps its route.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::datapath::ping::Pinger;

/// Between pings while the uplink carries the mesh's traffic, or an answer is overdue.
const PERIOD: Duration = Duration::from_millis(300);

/// Between pings otherwise, since a modem's bytes may be paid for.
const IDLE_PERIOD: Duration = Duration::from_secs(5);

/// With no answer for this long, the uplink has failed.
const TIMEOUT: Duration = Duration::from_millis(1200);

/// Answers in a row that bring a failed uplink back.
const ANSWERS_TO_RECOVER: u8 = 3;

/// The pinging of one uplink, which goes on until this is dropped.
pub(super) struct Check {
    task: JoinHandle<()>,
    in_use: Arc<Notify>,
    passes: watch::Receiver<Option<bool>>,
}

impl Check {
    /// `addresses` are of one family. `changed` is woken when the verdict changes.
    pub(super) fn start(addresses: Vec<IpAddr>, changed: Arc<Notify>) -> io::Result<Self> {
        let (pinger, in_use) = (Pinger::open(addresses, 0)?, Arc::new(Notify::new()));
        let (verdict, passes) = watch::channel(None);
        let tell = move |passes| {
            if verdict.send_replace(Some(passes)) != Some(passes) {
                changed.notify_one()
            }
        };
        Ok(Self { task: tokio::spawn(run(pinger, in_use.clone(), tell)), in_use, passes })
    }

    /// `None` until the first pings are answered, or overdue.
    pub(super) fn passes(&self) -> Option<bool> {
        *self.passes.borrow()
    }

    pub(super) fn note_traffic(&self) {
        self.in_use.notify_one();
    }
}

impl Drop for Check {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(pinger: Pinger, in_use: Arc<Notify>, tell: impl Fn(bool)) {
    let mut answers_wanted: u8 = 0;
    loop {
        let answered = timeout(TIMEOUT, until_answered(&pinger)).await.is_ok();
        answers_wanted =
            if answered { answers_wanted.saturating_sub(1) } else { ANSWERS_TO_RECOVER };
        tell(answers_wanted == 0);
        sleep(PERIOD).await;
        if !answered || answers_wanted == 0 {
            _ = timeout(IDLE_PERIOD, in_use.notified()).await;
        }
    }
}

/// A late answer to an earlier ping counts too: a full queue makes a modem slow, not dead.
async fn until_answered(pinger: &Pinger) {
    pinger.forget_answers();
    while timeout(PERIOD, pinger.ping()).await.is_err() {}
}
