//! When a link was last used, each way.

use std::time::Duration;

use super::channel::FLOW_GAP;
use super::hello::longest_interval;
use super::quality::LEARNING_TIME;
use crate::env::Env;
use crate::{Instant, TRAFFIC_PERIOD};

/// Between probes of a link in use: one for each report of traffic, even if that is a bit early.
pub(super) const PROBE_SPACING: Duration = TRAFFIC_PERIOD.saturating_sub(Duration::from_millis(20));

/// Data flows without pause while it is reported at least this often.
const PAUSE: Duration = TRAFFIC_PERIOD.saturating_mul(3);

/// The most that one packet lengthens a flow's expected gap by. Otherwise one lost packet would double it,
/// and hide the next.
const GAP_GROWTH: f64 = 1.3;

/// The least time between keepalives. Packets that are further apart than this call for none.
const KEEPALIVE_SPACING: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Usage {
    /// The last frame of any kind from the neighbour.
    pub(super) heard: Instant,
    /// When the neighbour's ID last came from another link address.
    pub(super) rival: Option<Instant>,
    pub(super) came_up: Instant,
    /// Data that was sent after this time may not have arrived.
    pub(super) doubt: Option<Instant>,
    /// When a probe asks again whether it has.
    pub(super) recheck: Option<Instant>,
    /// When the driver is asked whether the last packet has failed.
    pub(super) reading: Option<Instant>,
    /// The gap before the last packet that was sent.
    sent_gap: Option<Duration>,
    /// The last hello that stood in for an ack.
    pub(super) vouched: Instant,
    /// When this node's present run of data over the link began, and its last packet.
    sent: Option<(Instant, Instant)>,
    /// The neighbour's last data, and its last probe.
    received: Option<Instant>,
    pub(super) probed: Instant,
    /// The longest of the latest gaps in that data, and when its next packet is overdue.
    gap: Duration,
    pub(super) overdue: Option<Instant>,
    keepalive: Option<Instant>,
}

impl Usage {
    pub(super) fn new(now: Instant) -> Self {
        Self { heard: now, ..Self::default() }
    }

    pub(super) fn on_sent(&mut self, now: Instant) {
        self.sent_gap = self.last_sent().map(|last| now - last);
        let began = self.sent.filter(|&(_, last)| now - last <= PAUSE).map(|(began, _)| began);
        self.sent = Some((began.unwrap_or(now), now));
    }

    /// Data came. Says whether to tell the neighbour so, since no probe came with its data before.
    pub(super) fn on_received(&mut self, now: Instant) -> bool {
        self.heard = now;
        let gap = Some(self.silence(now)).filter(|&gap| gap <= FLOW_GAP);
        let longest = if self.gap.is_zero() { FLOW_GAP } else { self.gap.mul_f64(GAP_GROWTH) };
        self.gap = gap.map_or(Duration::ZERO, |gap| gap.min(longest).max(self.gap * 7 / 8));
        let is_unprobed = |before: Instant| {
            now - before < KEEPALIVE_SPACING && before - self.probed >= PROBE_SPACING
        };
        let is_due = self.received.replace(now).is_some_and(is_unprobed)
            && self.keepalive.is_none_or(|last| now - last >= KEEPALIVE_SPACING);
        self.keepalive = if is_due { Some(now) } else { self.keepalive };
        is_due
    }

    /// Expects more data, if that which has just come belongs to a flow. A packet may take `data_time`.
    pub(super) fn expect_more(&mut self, now: Instant, data_time: Duration) {
        self.overdue = (!self.gap.is_zero()).then(|| now + self.gap * 8 / 7 + data_time);
    }

    /// Whether this node sends so often that the neighbour expects each packet.
    pub(super) fn has_flow(&self, now: Instant) -> bool {
        self.sent_gap
            .zip(self.last_sent())
            .is_some_and(|(gap, last)| gap.max(now - last) <= FLOW_GAP)
    }

    pub(super) fn last_sent(&self) -> Option<Instant> {
        self.sent.map(|(_, last)| last)
    }

    /// How long no data has come from the neighbour.
    pub(super) fn silence(&self, now: Instant) -> Duration {
        self.received.map_or(Duration::MAX, |last| now - last)
    }

    /// Whether data flows both ways without pause, as TCP's does. Then each way shows that the other works.
    pub(super) fn is_two_way(&self, now: Instant) -> bool {
        self.is_loaded(now) && self.received.is_some_and(|last| now - last <= PAUSE)
    }

    /// Whether no data has crossed it lately, either way.
    pub(super) fn is_idle(&self, env: &Env) -> bool {
        let last = self.last_sent().max(self.received);
        last.is_none_or(|last| env.now - last > longest_interval(env))
    }

    /// Whether data has been sent for long enough that rate control knows the link.
    pub(super) fn is_loaded(&self, now: Instant) -> bool {
        self.sent.is_some_and(|(began, last)| now - last <= PAUSE && last - began >= LEARNING_TIME)
    }
}
