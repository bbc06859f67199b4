//! Running averages, for figures that fading makes noisy and movement makes drift.

/// The mean of all samples until their weight reaches a window, and from then on a moving average.
#[derive(Clone, Copy, Default)]
pub(super) struct Average {
    value: f64,
    weight: f64,
}

impl Average {
    /// Starts from a guess that counts for `weight`.
    pub(super) fn guess(value: f64, weight: f64) -> Self {
        Self { value, weight }
    }

    pub(super) fn add(&mut self, sample: f64, weight: f64, window: f64) {
        self.weight = window.min(self.weight + weight);
        if self.weight > 0.0 {
            self.value += (sample - self.value) * (weight / self.weight).min(1.0);
        }
    }

    /// Lets the samples so far count for only this share of their weight.
    pub(super) fn discount(&mut self, share: f64) {
        self.weight *= share;
    }

    /// The average of its samples and a guess that counts for `weight`.
    pub(super) fn with_guess(self, value: f64, weight: f64) -> f64 {
        (self.value * self.weight + value * weight) / (self.weight + weight)
    }

    pub(super) fn value(self) -> f64 {
        self.value
    }
}

/// Two averages of one figure. The long one sees through fades, and the short one follows a change.
#[derive(Clone, Copy, Default)]
pub(super) struct Smoothed {
    pub(super) long: Average,
    pub(super) short: Average,
}

impl Smoothed {
    /// The long average, but no further from the short one than `tolerance`.
    pub(super) fn within(self, tolerance: f64) -> f64 {
        self.long.value.clamp(self.short.value - tolerance, self.short.value + tolerance)
    }

    /// How far the two are apart.
    pub(super) fn drift(self) -> f64 {
        (self.long.value - self.short.value).abs()
    }
}
