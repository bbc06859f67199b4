//! How many frames a link loses. A hello is sent once and never repeated, so the share of lost hellos
//! shows how much signal a link has to spare, even where the driver tells nothing.

use std::time::Duration;

use super::average::{Average, Smoothed};
use super::conditions::{Conditions, Interference};
use crate::Instant;

/// The hellos that the long average follows, and the short one.
const LONG_WINDOW: f64 = 160.0;
const SHORT_WINDOW: f64 = 6.0;

/// The hellos beside heavy traffic that a third average follows, and how many of them are worth as much
/// as all that is known from quiet times.
const LOADED_WINDOW: f64 = 48.0;
const QUIET_WEIGHT: f64 = 16.0;

/// The quiet time in which that average loses half its weight.
const LOADED_HALF_LIFE: Duration = Duration::from_secs(20);

/// The lost hellos that a lost data packet counts for in the short average. It has failed all the MAC's tries.
const PACKET_WEIGHT: f64 = 2.0;

/// Hellos that are closer together than this meet the same fade, so the short average counts them less.
const COHERENCE: Duration = Duration::from_millis(300);

/// What a frame counts for in the other averages while heavy traffic nearby may have collided with it.
const WEIGHT_IF_BUSY: f64 = 0.1;

/// A link's first guess counts for this many hellos.
const GUESS_WEIGHT: f64 = 3.0;

/// The loss that is guessed of a node that turns up on a fading channel: it is at the edge of range.
const LOSS_AT_THE_EDGE: f64 = 0.8;

/// The hellos that the plain average follows.
const PLAIN_WINDOW: f64 = 32.0;

/// Collisions seldom take more than this share of a link's hellos, even on a slow and crowded channel.
const MOST_FROM_COLLISIONS: f64 = 0.5;

/// Where links do not fade, a longer gap is an absence, and says nothing more about loss.
const LONGEST_GAP_IF_STEADY: u8 = 3;

/// A link has changed once it goes without a loss for so long that this many were expected.
const EXPECTED_IF_HEALED: f64 = 6.0;

/// Gaps in the hellos of a link that fades. One that is cut and restored has only one.
const GAPS_IF_FADING: u8 = 3;

/// After this many hellos in a row, earlier gaps are forgotten.
const RUN_IF_CLEAN: f64 = 30.0;

/// The probes and acks that the unicast average follows, and the time in which it halves unaided.
const UNICAST_WINDOW: f64 = 24.0;
const UNICAST_HALF_LIFE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Default)]
pub(crate) struct HelloLoss {
    share: Smoothed,
    /// The share that is lost beside heavy traffic.
    under_load: Average,
    /// The share that is lost from any cause. It starts from none, however far the node is thought to be.
    plain: Average,
    /// The hellos since the last gap, weighted as in the short average.
    run: f64,
    gaps: u8,
}

impl HelloLoss {
    pub(crate) fn new(is_at_the_edge: bool) -> Self {
        let loss = if is_at_the_edge { LOSS_AT_THE_EDGE } else { 0.0 };
        let guess = Average::guess(loss, GUESS_WEIGHT);
        let plain = Average::guess(0.0, GUESS_WEIGHT);
        Self { share: Smoothed { long: guess, short: guess }, plain, ..Self::default() }
    }

    /// A hello came after `lost` others, each about `spacing` apart.
    pub(crate) fn record(&mut self, lost: u8, spacing: Duration, conditions: Conditions) {
        let Conditions { fades, interference, .. } = conditions;
        self.plain.add(1.0, lost.into(), PLAIN_WINDOW);
        self.plain.add(0.0, 1.0, PLAIN_WINDOW);
        let lost = if fades { lost } else { lost.min(LONGEST_GAP_IF_STEADY) };
        self.add(lost, spacing, interference, true);
        if lost > 0 {
            let is_a_fade = interference == Interference::None;
            (self.run, self.gaps) = (0.0, self.gaps.saturating_add(is_a_fade.into()));
        }
        self.run += independence(spacing);
        if self.run * self.share.long.value() > EXPECTED_IF_HEALED {
            self.start_afresh();
        }
        if self.run > RUN_IF_CLEAN {
            self.gaps = 0;
        }
    }

    fn add(&mut self, lost: u8, spacing: Duration, interference: Interference, arrived: bool) {
        let weight = weight(interference != Interference::None);
        for sample in std::iter::repeat_n(1.0, lost.into()).chain(arrived.then_some(0.0)) {
            self.share.long.add(sample, weight, LONG_WINDOW);
            self.share.short.add(sample, weight * independence(spacing), SHORT_WINDOW);
            if interference == Interference::Data {
                self.under_load.add(sample, independence(spacing), LOADED_WINDOW);
            } else {
                self.under_load.discount(libm::exp2(-spacing.div_duration_f64(LOADED_HALF_LIFE)));
            }
        }
    }

    /// The loss as it will be, unless the hellos that are `missing` turn out to be only late.
    pub(crate) fn with(
        mut self,
        missing: u8,
        spacing: Duration,
        interference: Interference,
    ) -> Self {
        self.add(missing, spacing, interference, false);
        self
    }

    /// The share that is lost, which may be `tolerance` off that of the last few hellos.
    pub(crate) fn share(&self, tolerance: f64) -> f64 {
        self.share.within(tolerance)
    }

    /// Corrects the loss of quiet times by the hellos that were sent beside heavy traffic. Hidden nodes hit
    /// weak links hardest: a link then loses about the square root of its `quiet` share. One that loses
    /// less may merely have no hidden nodes, so the share is never lowered.
    pub(crate) fn refine(&self, quiet: f64) -> f64 {
        let root = self.under_load.with_guess(libm::sqrt(quiet), QUIET_WEIGHT);
        quiet.max(root * root)
    }

    pub(crate) fn on_lost_packet(&mut self) {
        self.share.short.add(1.0, PACKET_WEIGHT, SHORT_WINDOW);
    }

    /// How much the last few hellos differ from those before.
    pub(crate) fn drift(&self) -> f64 {
        self.share.drift()
    }

    /// Forgets all but the last few hellos.
    pub(crate) fn start_afresh(&mut self) {
        self.share.long = self.share.short;
    }

    pub(crate) fn has_gaps(&self) -> bool {
        self.gaps > 0
    }

    /// Whether it loses more hellos than collisions would explain, as a link at the edge of range does.
    pub(crate) fn loses_most(&self) -> bool {
        self.plain.value() > MOST_FROM_COLLISIONS
    }

    /// Whether it loses hellos again and again, and not just by accident.
    pub(crate) fn fades(&self) -> bool {
        self.gaps >= GAPS_IF_FADING
    }
}

fn weight(is_busy: bool) -> f64 {
    if is_busy { WEIGHT_IF_BUSY } else { 1.0 }
}

fn independence(spacing: Duration) -> f64 {
    spacing.div_duration_f64(COHERENCE).clamp(0.25, 1.0)
}

/// The share of probes and acks that are lost, though the MAC tries each several times.
#[derive(Default)]
pub(crate) struct UnicastLoss {
    share: Average,
    since: Instant,
}

impl UnicastLoss {
    /// A probe was acknowledged after `lost` copies of it were not.
    pub(crate) fn record(&mut self, lost: u8, is_busy: bool, now: Instant) {
        (self.share, self.since) = (Average::guess(self.share(now), UNICAST_WINDOW), now);
        self.share.add(1.0, weight(is_busy) * f64::from(lost), UNICAST_WINDOW);
        // Both the probe and its ack arrived.
        self.share.add(0.0, 2.0, UNICAST_WINDOW);
    }

    pub(crate) fn share(&self, now: Instant) -> f64 {
        match self.share.value() {
            0.0 => 0.0,
            share => share * libm::exp2(-(now - self.since).div_duration_f64(UNICAST_HALF_LIFE)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn beside(interference: Interference) -> Conditions {
        Conditions { fades: true, is_moving: false, interference, tolerance: 0.0 }
    }

    fn after(gaps: impl IntoIterator<Item = u8>) -> HelloLoss {
        let mut loss = HelloLoss::new(false);
        gaps.into_iter().for_each(|lost| loss.record(lost, SECOND, beside(Interference::None)));
        loss
    }

    #[test]
    fn a_link_fades_if_it_has_many_gaps_and_not_if_it_has_one_long_one() {
        assert!(after([1, 0, 1, 0, 1]).fades());
        assert!(!after([0, 0, 20, 0, 0]).fades());
    }

    #[test]
    fn a_short_fade_leaves_the_share_and_a_lasting_one_moves_it() {
        let clean = || std::iter::repeat_n(0, 200);
        assert!(after(clean().chain([3])).share(0.4) < 0.03);
        assert!(after(clean().chain([5; 4])).share(0.4) > 0.3);
    }

    #[test]
    fn a_link_that_has_healed_loses_its_bad_record() {
        assert!(after([1; 100].into_iter().chain([0; 30])).share(0.4) < 0.1);
    }

    #[test]
    fn a_link_that_fares_far_worse_under_load_than_its_quiet_loss_suggests_is_corrected() {
        let under_load = |gaps: &[u8]| {
            let mut loss = after([0; 200]);
            gaps.iter()
                .cycle()
                .take(40)
                .for_each(|&lost| loss.record(lost, SECOND, beside(Interference::Data)));
            loss.refine(0.06)
        };
        assert!(under_load(&[0, 0, 1]) < 0.08);
        assert!(under_load(&[1, 2]) > 0.2);
    }

    #[test]
    fn collisions_with_heavy_traffic_hardly_count() {
        let mut loss = after([0; 200]);
        (0..15).for_each(|_| loss.record(1, SECOND, beside(Interference::Data)));
        assert!(loss.share(0.5) < 0.02 && !loss.fades());
    }
}
