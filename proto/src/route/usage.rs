//! How a route is used, and so how long it is kept without data.

use std::time::Duration;

use crate::env::Env;
use crate::{Instant, TRAFFIC_PERIOD};

/// A route ends after this long without data or a new offer, unless it is likely to be used again.
pub(super) const IDLE_LIFETIME: Duration = Duration::from_secs(10);

/// A route is in use while data took it this recently. A longer gap is a pause.
const IN_USE: Duration = Duration::from_secs(2);

/// How long a route waits after its first short use, to see whether that comes again.
const FIRST_WAIT: Duration = Duration::from_secs(35);

/// A route that is used at intervals outlasts this many of them, so that one lost packet does not end it.
const PAUSES_KEPT: f64 = 2.5;
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// When a route carried data.
#[derive(Clone, Copy, Default)]
pub(super) struct Use {
    pub(super) own: Option<Instant>,
    pub(super) relayed: Option<Instant>,
    /// When the present run of data began.
    began: Instant,
    /// The longest of the latest pauses.
    pause: Option<Duration>,
    /// Since when each packet has followed the one before as closely as they are reported.
    stream_began: Option<Instant>,
}

impl Use {
    pub(super) fn last(self) -> Option<Instant> {
        self.own.max(self.relayed)
    }

    pub(super) fn record(&mut self, own: bool, now: Instant) {
        let gap = self.last().map(|last| now - last);
        if gap.is_none_or(|gap| gap >= IN_USE) {
            self.began = now;
            self.pause = gap.max(self.pause.map(|pause| pause * 3 / 4));
        }
        let before = if own { &mut self.own } else { &mut self.relayed }.replace(now);
        let close = before.filter(|&before| now - before < TRAFFIC_PERIOD * 2);
        self.stream_began = close.map(|before| self.stream_began.unwrap_or(before));
    }

    /// Whether it carries a flow with a packet in every period.
    pub(super) fn is_stream(self) -> bool {
        self.stream_began.is_some()
    }

    /// How long the present stream has lasted.
    pub(super) fn streamed(self) -> Duration {
        self.last().zip(self.stream_began).map(|(last, began)| last - began).unwrap_or_default()
    }

    /// Whether it carries a flow that is no stream, or a packet now and then.
    pub(super) fn is_sparse(self) -> bool {
        !self.is_stream() && (self.run() >= TRAFFIC_PERIOD || self.pause.is_some())
    }

    /// How long the present run of data has lasted.
    pub(super) fn run(self) -> Duration {
        self.last().map(|last| last - self.began).unwrap_or_default()
    }

    /// When the route ends, unless more data comes.
    pub(super) fn keeps_until(self, env: &Env) -> Option<Instant> {
        let wait = match self.pause {
            _ if !env.features.route.keep_routes => IDLE_LIFETIME,
            Some(pause) => pause.mul_f64(PAUSES_KEPT).clamp(IDLE_LIFETIME, LONGEST_WAIT),
            None if self.run() < IN_USE => FIRST_WAIT,
            None => IDLE_LIFETIME,
        };
        Some(self.last()? + wait)
    }
}

pub(super) fn is_recent(used: Option<Instant>, now: Instant) -> bool {
    used.is_some_and(|used| now - used < IN_USE)
}
