//! The end of a connection that writes: it finds out what was lost, and sends that again.

use std::collections::BTreeSet;
use std::time::Duration;

use super::cubic::Cubic;
use super::segment::{Ack, Data, SYN};

/// The timeout before any round trip is known, its least margin over one, and its longest.
const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
const LEAST_MARGIN: Duration = Duration::from_millis(200);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(120);

/// The least wait before a tail loss probe (RFC 8985).
const LEAST_PROBE_WAIT: Duration = Duration::from_millis(10);

/// A segment is lost once one has arrived that was sent this many places after it.
const REORDERING: u64 = 3;

#[derive(Default)]
pub(super) struct Sender {
    cubic: Cubic,
    /// The first segment that has not been acknowledged, and the first that has not been sent.
    unacknowledged: u64,
    unsent: u64,
    /// Transmissions so far.
    serial: u64,
    /// The segments in flight, and when each was sent.
    flight: Vec<(Data, Duration)>,
    lost: BTreeSet<u64>,
    /// The window has already been reduced for the losses of all segments before this one.
    recovery_end: u64,
    round_trip: Option<RoundTrip>,
    /// Timeouts since the last progress.
    timeouts: u32,
    timeout_at: Option<Duration>,
    probe_at: Option<Duration>,
    /// Whether the sender is in slow start after a timeout, so that its window grows while it
    /// recovers.
    has_collapsed: bool,
}

/// The estimates of RFC 6298.
#[derive(Clone, Copy)]
struct RoundTrip {
    least: Duration,
    smoothed: Duration,
    variation: Duration,
}

impl RoundTrip {
    fn after(before: Option<Self>, sample: Duration) -> Self {
        let first = Self { least: sample, smoothed: sample, variation: sample / 2 };
        before.map_or(first, |Self { least, smoothed, variation }| Self {
            least: least.min(sample),
            smoothed: (smoothed * 7 + sample) / 8,
            variation: (variation * 3 + smoothed.abs_diff(sample)) / 4,
        })
    }
}

impl Sender {
    pub(super) fn on_ack(&mut self, now: Duration, ack: Ack) {
        if let Some(&(_, sent)) = self.flight.iter().find(|(data, _)| data.serial == ack.echo) {
            let round_trip = RoundTrip::after(self.round_trip, now - sent);
            self.cubic.on_delay(round_trip.smoothed.min(now - sent) - round_trip.least);
            self.round_trip = Some(round_trip);
        }
        let open = self.flight.len() + self.lost.len();
        self.flight.retain(|(data, _)| !ack.covers(data.number));
        self.lost.retain(|&number| !ack.covers(number));
        let delivered = open - self.flight.len() - self.lost.len();
        if self.unacknowledged > SYN && (self.has_collapsed || !self.is_recovering()) {
            self.cubic.on_delivered(now, delivered);
        }
        self.unacknowledged = self.unacknowledged.max(ack.next);
        self.find_losses(now, ack.echo);
        if delivered > 0 {
            self.timeouts = 0;
            self.timeout_at = Some(now + self.timeout());
            let round_trip = self.round_trip.filter(|_| !self.is_recovering());
            self.probe_at = round_trip.map(|trip| now + (trip.smoothed * 2).max(LEAST_PROBE_WAIT));
        }
    }

    /// Marks as lost the segments that were sent well before the transmission that has `arrived`.
    fn find_losses(&mut self, now: Duration, arrived: u64) {
        let patience = self.round_trip.map_or(FIRST_TIMEOUT, |trip| trip.smoothed * 5 / 4);
        let is_lost = |&&(Data { serial, .. }, sent): &&(Data, Duration)| {
            serial + REORDERING <= arrived || (serial < arrived && now - sent > patience)
        };
        let count = self.flight.iter().take_while(is_lost).count();
        if count > 0 && !self.is_recovering() {
            self.cubic.on_loss();
            (self.recovery_end, self.has_collapsed) = (self.unsent, false);
        }
        self.lost.extend(self.flight.drain(..count).map(|(data, _)| data.number));
    }

    pub(super) fn next_data(&mut self, now: Duration) -> Option<Data> {
        if self.timeout_at.take_if(|at| *at <= now).is_some() {
            self.on_timeout();
        }
        let is_probe = self.probe_at.take_if(|at| *at <= now).is_some();
        let window = if self.unacknowledged == SYN { 1 } else { self.cubic.window() };
        // A fast retransmit does not wait for room in the window.
        let is_urgent = is_probe || self.lost.contains(&self.unacknowledged) && !self.has_collapsed;
        if self.flight.len() >= window && !is_urgent {
            return None;
        }
        let number = self.lost.pop_first().unwrap_or(self.unsent);
        self.unsent = self.unsent.max(number + 1);
        self.serial += 1;
        let data = Data { number, serial: self.serial };
        self.flight.push((data, now));
        self.timeout_at = self.timeout_at.or(Some(now + self.timeout()));
        Some(data)
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.timeout_at.into_iter().chain(self.probe_at).min()
    }

    fn on_timeout(&mut self) {
        if self.unacknowledged > SYN {
            if !self.is_recovering() {
                self.cubic.on_loss();
            }
            self.cubic.collapse();
        }
        self.lost.extend(self.flight.drain(..).map(|(data, _)| data.number));
        (self.recovery_end, self.has_collapsed, self.probe_at) = (self.unsent, true, None);
        self.timeouts += 1;
    }

    fn is_recovering(&self) -> bool {
        self.unacknowledged < self.recovery_end
    }

    fn timeout(&self) -> Duration {
        let first = self.round_trip.map_or(FIRST_TIMEOUT, |round_trip| {
            round_trip.smoothed + (round_trip.variation * 4).max(LEAST_MARGIN)
        });
        first.saturating_mul(2u32.saturating_pow(self.timeouts)).min(LONGEST_TIMEOUT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_segment_that_gets_no_answer_goes_again_after_twice_as_long_each_time() {
        let (mut sender, mut now) = (Sender::default(), Duration::ZERO);
        for second in [0, 1, 3, 7, 15] {
            assert_eq!(now, Duration::from_secs(second));
            assert_eq!(sender.next_data(now).map(|data| data.number), Some(SYN));
            assert_eq!(sender.next_data(now), None);
            now = sender.deadline().unwrap();
        }
    }

    #[test]
    fn three_later_segments_show_a_loss_and_only_that_segment_goes_again() {
        let (mut sender, now) = (Sender::default(), Duration::ZERO);
        sender.next_data(now);
        sender.on_ack(now, Ack { next: 1, block: [0, 0], echo: 1 });
        assert_eq!(std::iter::from_fn(|| sender.next_data(now)).count(), 10);

        sender.on_ack(now, Ack { next: 1, block: [2, 5], echo: 5 });
        let numbers = std::iter::from_fn(|| sender.next_data(now)).map(|data| data.number);
        assert_eq!(numbers.filter(|&number| number <= 10).collect::<Vec<_>>(), [1]);
    }
}
