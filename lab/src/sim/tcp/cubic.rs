//! The congestion window of CUBIC (RFC 9438), in segments. Slow start ends when the delay grows, as
//! with HyStart.

use std::time::Duration;

/// The first window (RFC 6928), and the largest, which stands for the receiver's buffer.
const INITIAL: f64 = 10.0;
const LARGEST: f64 = 2000.0;

/// The share of the window that is left after a loss.
const BETA: f64 = 0.7;

/// The scale of the cubic curve, in segments for each second cubed.
const C: f64 = 0.4;

/// The growth in each round trip that matches Reno's.
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);

/// From this window on, slow start ends when a round trip takes this much more than the least.
const HYSTART_WINDOW: f64 = 16.0;
const HYSTART_DELAY: Duration = Duration::from_millis(4);

pub(super) struct Cubic {
    window: f64,
    threshold: f64,
    /// The window at the last loss.
    peak: f64,
    epoch: Option<Epoch>,
}

/// One period of congestion avoidance.
struct Epoch {
    /// When the curve regains the peak, in seconds.
    plateau: f64,
    /// The window that Reno would have.
    reno: f64,
}

impl Default for Cubic {
    fn default() -> Self {
        Self { window: INITIAL, threshold: LARGEST, peak: 0.0, epoch: None }
    }
}

impl Cubic {
    pub(super) fn window(&self) -> usize {
        self.window as usize
    }

    /// Takes a round trip that lasted `queueing` longer than the shortest so far.
    pub(super) fn on_delay(&mut self, queueing: Duration) {
        if self.peak == 0.0 && self.window >= HYSTART_WINDOW && queueing > HYSTART_DELAY {
            self.threshold = self.threshold.min(self.window);
        }
    }

    pub(super) fn on_delivered(&mut self, now: Duration, segments: usize) {
        let (now, segments) = (now.as_secs_f64(), segments as f64);
        if self.window < self.threshold {
            self.window = (self.window + segments).min(self.threshold);
            return;
        }
        let epoch = self.epoch.get_or_insert_with(|| {
            self.peak = self.peak.max(self.window);
            Epoch { plateau: now + ((self.peak - self.window) / C).cbrt(), reno: self.window }
        });
        epoch.reno += ALPHA * segments / self.window;
        let target = (self.peak + C * (now - epoch.plateau).powi(3)).max(epoch.reno);
        let growth = (target / self.window - 1.0).clamp(0.0, 0.5);
        self.window = (self.window + growth * segments).min(LARGEST);
    }

    pub(super) fn on_loss(&mut self) {
        // Fast convergence: a flow that did not regain its peak makes room for others.
        self.peak = self.window * if self.window < self.peak { (1.0 + BETA) / 2.0 } else { 1.0 };
        self.threshold = (self.window * BETA).max(2.0);
        (self.window, self.epoch) = (self.threshold, None);
    }

    /// Begins slow start again, after a timeout.
    pub(super) fn collapse(&mut self) {
        (self.window, self.epoch) = (1.0, None);
    }
}
