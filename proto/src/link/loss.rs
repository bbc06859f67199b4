//! How many frames a link loses, and whether that makes it poor.

/// The estimate follows roughly this many of the latest frames.
const MEMORY: u8 = 16;

/// A new link is credited with this many frames that arrived, so that one loss cannot condemn it.
const CREDIT: u8 = 3;

/// Healthy Wi-Fi links lose up to a fifth of their broadcasts.
const POOR_ABOVE: f64 = 0.3;

/// Far enough below [`POOR_ABOVE`] that chance does not flip the verdict back and forth.
const GOOD_BELOW: f64 = 0.15;

pub(super) struct Loss {
    share: f64,
    frames: u8,
    poor: bool,
}

impl Loss {
    pub(super) fn new() -> Self {
        Self { share: 0.0, frames: CREDIT, poor: false }
    }

    pub(super) fn record(&mut self, lost: u8, arrived: u8) {
        (0..lost).for_each(|_| self.average_in(1.0));
        (0..arrived).for_each(|_| self.average_in(0.0));
        self.poor = self.share > if self.poor { GOOD_BELOW } else { POOR_ABOVE };
    }

    fn average_in(&mut self, sample: f64) {
        self.frames = MEMORY.min(self.frames + 1);
        self.share += (sample - self.share) / f64::from(self.frames);
    }

    pub(super) fn share(&self) -> f64 {
        self.share
    }

    pub(super) fn is_poor(&self) -> bool {
        self.poor
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_lost_frame_leaves_a_new_link_good() {
        let mut loss = Loss::new();
        loss.record(1, 0);
        assert!(!loss.is_poor());
    }

    #[test]
    fn a_link_that_loses_half_is_poor_until_it_has_long_been_clean() {
        let mut loss = Loss::new();
        (0..10).for_each(|_| loss.record(1, 1));
        assert!(loss.is_poor());
        loss.record(0, 10);
        assert!(loss.is_poor());
        loss.record(0, 10);
        assert!(!loss.is_poor());
    }
}
