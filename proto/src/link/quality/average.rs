//! Running averages, for figures that fading makes noisy and movement makes drift.

/// The mean of all samples until their weight reaches a window, and from then on a moving average.
#[derive(Clone, Copy, Default)]
pub(crate) struct Average {
    value: f64,
    weight: f64,
}

impl Average {
    /// Starts from a guess that counts for `weight`.
    pub(crate) fn guess(value: f64, weight: f64) -> Self {
        Self { value, weight }
    }

    pub(crate) fn add(&mut self, sample: f64, weight: f64, window: f64) {
        self.weight = window.min(self.weight + weight);
        if self.weight > 0.0 {
            self.value += (sample - self.value) * (weight / self.weight).min(1.0);
        }
    }

    /// Lets the samples so far count for only this share of their weight.
    pub(crate) fn discount(&mut self, share: f64) {
        self.weight *= share;
    }

    /// The average of its samples and a guess that counts for `weight`.
    pub(crate) fn with_guess(self, value: f64, weight: f64) -> f64 {
        (self.value * self.weight + value * weight) / (self.weight + weight)
    }

    pub(crate) fn value(self) -> f64 {
        self.value
    }
}

/// Two averages of one figure. The long one sees through fades, and the short one follows a change.
#[derive(Clone, Copy, Default)]
pub(crate) struct Smoothed {
    pub(crate) long: Average,
    pub(crate) short: Average,
}

impl Smoothed {
    /// The long average, but no further from the short one than `tolerance`.
    pub(crate) fn within(self, tolerance: f64) -> f64 {
        self.long.value.clamp(self.short.value - tolerance, self.short.value + tolerance)
    }

    /// How far the two are apart.
    pub(crate) fn drift(self) -> f64 {
        (self.long.value - self.short.value).abs()
    }
}
