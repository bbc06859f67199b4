//! What a Wi-Fi driver says about one link: how strong its signal is, how fast it is, and how many
//! frames the MAC has given up on.

use std::time::Duration;

use super::airtime::Airtime;
use super::average::Smoothed;
use crate::{Instant, RateSource, Station};

/// Readings are averaged over about this long. Single frames differ by several dB.
const SMOOTHING: Duration = Duration::from_millis(300);

/// The most that one reading counts for, however long ago the last was.
const MAX_WEIGHT: f64 = 0.25;

/// A short-haul link stays one until it is this many dB below the threshold.
const HAUL_MARGIN: f64 = 3.0;

/// Below this many dBm, a link has only a few dB left before the slowest OFDM rate fails.
const WEAK: f64 = -78.0;

/// A weak link is fading once it is this many dB below its recent peak.
const FALL: f64 = 3.0;

/// A fading link has recovered once it is this many dB above [`WEAK`], or back near its peak.
const RECOVERY: f64 = 2.0;

/// The share of its turns that a signal keeps with each reading, and the turns of one that wanders.
const TURNS_KEPT: f64 = 0.98;
const TURNS_IF_WANDERING: f64 = 3.5;

/// The time that the long average of a link's airtime follows, and the short one, in seconds.
const LONG_WINDOW: f64 = 60.0;
const SHORT_WINDOW: f64 = 2.5;

/// The doublings by which the airtime may be off that of the last few readings.
const TOLERANCE: f64 = 2.5;
const TOLERANCE_IF_MOVING: f64 = 0.2;

/// How fast a peak is forgotten, in dB a second. A slow walk away loses twice as much, yet a
/// weak link that stays as it is counts as good again within minutes.
const PEAK_DECAY: f64 = 0.03;

/// The trend is the slope over about this long.
const TREND_SPAN: Duration = Duration::from_secs(5);

/// The time that a driver's rate control needs to learn a link from a flow without pause.
pub(crate) const LEARNING_TIME: Duration = Duration::from_secs(1);

/// The MAC's seven tries of a frame take up to about this long, and only then does it count a failure.
pub(crate) const TRIES_TIME: Duration = Duration::from_millis(80);

#[derive(Default)]
pub(crate) struct Signal {
    pub(crate) dbm: f64,
    /// A slower average, which lags behind by [`TREND_SPAN`], once there is a second reading.
    lagging: Option<f64>,
    peak: f64,
    pub(crate) read: Instant,
    long_haul: bool,
    fading: bool,
    turns: Turns,
}

/// Counts how often the readings change direction. Walking about gives few turns, and fading many.
#[derive(Clone, Copy, Default)]
struct Turns {
    last: f64,
    is_rising: bool,
    count: f64,
}

impl Turns {
    fn after(self, reading: f64) -> Self {
        let is_rising = if reading == self.last { self.is_rising } else { reading > self.last };
        let count = self.count * TURNS_KEPT + f64::from(is_rising != self.is_rising);
        Self { last: reading, is_rising, count }
    }
}

impl Signal {
    /// The estimate once a reading is taken into account. Links from `short_haul` dBm up are short.
    /// On a channel that `fades` a fall says little, and a link slows down long before it breaks.
    pub(crate) fn after(
        estimate: Option<Self>,
        reading: i8,
        short_haul: i8,
        fades: bool,
        now: Instant,
    ) -> Self {
        let (reading, short_haul) = (f64::from(reading), f64::from(short_haul));
        let Some(old) = estimate else {
            let (dbm, long_haul) = (reading, reading < short_haul);
            let turns = Turns { last: reading, ..Turns::default() };
            return Self { dbm, peak: dbm, read: now, long_haul, turns, ..Self::default() };
        };
        let elapsed = now - old.read;
        let dbm = old.dbm
            + (reading - old.dbm) * elapsed.div_duration_f64(elapsed + SMOOTHING).min(MAX_WEIGHT);
        let peak = (old.peak - PEAK_DECAY * elapsed.as_secs_f64()).clamp(dbm, dbm + 2.0 * FALL);
        let (weak, fall) = if old.fading { (WEAK + RECOVERY, FALL / 2.0) } else { (WEAK, FALL) };
        let lagging = old.lagging.unwrap_or(old.dbm);
        let lagging = lagging + (dbm - lagging) * elapsed.div_duration_f64(elapsed + TREND_SPAN);
        let (level, slack) = if fades { (lagging, HAUL_MARGIN) } else { (dbm, 0.0) };
        let long_haul = level
            < if old.long_haul { short_haul + slack } else { short_haul - HAUL_MARGIN - slack };
        let fading = !fades && dbm < weak && peak - dbm >= fall;
        let turns = old.turns.after(reading);
        Self { dbm, lagging: Some(lagging), peak, read: now, long_haul, fading, turns }
    }

    /// In dB a second.
    pub(crate) fn trend(&self) -> Option<f64> {
        Some((self.dbm - self.lagging?) / TREND_SPAN.as_secs_f64())
    }

    /// Whether it goes up and down by itself, as on a channel that fades.
    pub(crate) fn wanders(&self) -> bool {
        self.turns.count > TURNS_IF_WANDERING
    }

    pub(crate) fn is_long_haul(&self) -> bool {
        self.long_haul
    }

    pub(crate) fn is_fading(&self) -> bool {
        self.fading
    }
}

/// A link's airtime, from the best that the driver has had to tell at each reading.
#[derive(Clone, Copy)]
pub(crate) struct DriverRate {
    airtime: Smoothed,
    source: RateSource,
    pub(crate) read: Instant,
}

impl DriverRate {
    /// The estimate once `station` is taken into account. Rate control learns only from traffic, so
    /// unless the link `is_loaded`, its figures are old or mere defaults.
    pub(crate) fn after(
        estimate: Option<Self>,
        station: &Station,
        is_loaded: bool,
        now: Instant,
    ) -> Option<Self> {
        let by_rate_control = [
            station.throughput.map(|rate| (Airtime::of_throughput(rate), RateSource::Throughput)),
            station.bitrate.map(|rate| (Airtime::of_bitrate(rate), RateSource::Bitrate)),
        ];
        let by_signal =
            station.signal.map(|dbm| (Airtime::of_signal(dbm.into()), RateSource::Signal));
        let best = by_rate_control.into_iter().flatten().find(|_| is_loaded).or(by_signal);
        let Some((Airtime(reading), source)) = best else { return estimate };
        let (mut airtime, elapsed) =
            estimate.map_or((Smoothed::default(), SMOOTHING), |old| (old.airtime, now - old.read));
        airtime.long.add(reading, elapsed.as_secs_f64(), LONG_WINDOW);
        airtime.short.add(reading, elapsed.as_secs_f64().min(1.0), SHORT_WINDOW);
        Some(Self { airtime, source, read: now })
    }

    pub(crate) fn estimate(self, is_moving: bool) -> (Airtime, RateSource) {
        let tolerance = if is_moving { TOLERANCE_IF_MOVING } else { TOLERANCE };
        (Airtime(self.airtime.within(tolerance)), self.source)
    }
}

/// The MAC's count of unicast frames, data too, that were never acknowledged.
#[derive(Default)]
pub(crate) struct Failures {
    /// At the last reading, if that had one.
    count: Option<u32>,
    /// Since the neighbour last answered a probe.
    pub(crate) recent: u32,
    /// The frames up to this time have all arrived. A reading says nothing of those just sent.
    pub(crate) clean_until: Instant,
}

impl Failures {
    /// Takes a reading, and says whether it shows new failures.
    pub(crate) fn read(&mut self, count: Option<u32>) -> bool {
        let before = std::mem::replace(&mut self.count, count);
        let new = count.zip(before).map_or(0, |(count, before)| count.saturating_sub(before));
        self.recent = self.recent.saturating_add(new);
        new > 0
    }

    /// Believes a reading that has just been taken.
    pub(crate) fn believe(&mut self, now: Instant) {
        if self.are_reported() && self.recent == 0 {
            self.clean_until = now.before(TRIES_TIME);
        }
    }

    pub(crate) fn are_reported(&self) -> bool {
        self.count.is_some()
    }

    pub(crate) fn forgive(&mut self) {
        self.recent = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The estimate after each reading, one a second.
    fn follow(readings: impl IntoIterator<Item = i8>) -> Signal {
        let at = |second| Instant::ZERO + Duration::from_secs(second);
        let step =
            |old, (reading, second)| Some(Signal::after(old, reading, -68, false, at(second)));
        readings.into_iter().zip(0..).fold(None, step).unwrap()
    }

    #[test]
    fn a_link_fades_only_while_it_is_weak_and_falling() {
        assert!(follow((-83..-60).rev()).is_fading());
        assert!(!follow((-70..-40).rev()).is_fading());
        assert!(!follow([-81; 20]).is_fading());
        assert!(!follow((-80..-60).rev().chain([-80; 200])).is_fading());
    }

    #[test]
    fn a_reading_says_nothing_of_frames_that_the_mac_may_still_be_trying() {
        let (mut failures, at) =
            (Failures::default(), |ms| Instant::ZERO + Duration::from_millis(ms));
        let clean = [1000, 1020, 1100].map(|ms| {
            failures.read(Some(0));
            failures.believe(at(ms));
            failures.clean_until
        });
        assert_eq!(clean, [920, 940, 1020].map(at));
    }

    #[test]
    fn a_signal_wanders_if_it_keeps_turning_and_not_if_its_node_passes_by() {
        assert!(follow([-70, -73, -71, -72, -68, -70, -69]).wanders());
        assert!(!follow((-80..-50).chain((-80..-50).rev()).cycle().take(600)).wanders());
    }

    #[test]
    fn the_trend_is_the_slope_of_a_steady_fall() {
        assert!((follow((-80..-40).rev()).trend().unwrap() + 1.0).abs() < 0.01);
        assert_eq!([follow([-60; 5]).trend(), follow([-60]).trend()], [Some(0.0), None]);
    }

    #[test]
    fn a_noisy_signal_that_stays_where_it_is_seldom_changes_a_verdict() {
        let mut rng = fastrand::Rng::with_seed(1);
        for level in [-80, -78, -71, -70, -68] {
            let (mut signal, mut changes) = (follow([level]), 0);
            // An hour of an idle link's readings, each up to 3 dB off.
            for reading in 1..=1200 {
                let before = (signal.is_fading(), signal.is_long_haul());
                let now = Instant::ZERO + Duration::from_secs(3 * reading);
                signal = Signal::after(Some(signal), level + rng.i8(-3..=3), -68, false, now);
                changes += u32::from(before != (signal.is_fading(), signal.is_long_haul()));
            }
            assert!(changes <= 12, "{changes} changes at {level} dBm");
        }
    }

    #[test]
    fn a_signal_that_wavers_at_the_threshold_does_not_change_its_haul() {
        assert!(!follow([-67].into_iter().chain([-70; 20])).is_long_haul());
        assert!(follow([[-67; 20], [-75; 20], [-69; 20]].concat()).is_long_haul());
    }
}
