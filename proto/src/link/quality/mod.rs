//! Weighs all that is known of one link, and says how slow it is and whether it is poor. The verdicts
//! move in coarse steps and with hysteresis, since each change costs a report and may move routes.

mod airtime;
mod average;
mod conditions;
mod driver;
mod loss;
pub(super) mod train;

use std::time::Duration;

pub(crate) use self::airtime::Airtime;
pub(crate) use self::average::Average;
pub(crate) use self::conditions::{Conditions, Interference};
use self::driver::DriverRate;
pub(crate) use self::driver::{Failures, LEARNING_TIME, Signal, TRIES_TIME};
use self::loss::{HelloLoss, UnicastLoss};
use self::train::Trains;
use super::hello::longest_interval;
use crate::collections::Backoff;
use crate::env::Env;
use crate::{Instant, RateSource, Station};

/// A link that loses more than this share of its frames is poor, until it loses less than the second.
const POOR_ABOVE: f64 = 0.3;
const GOOD_BELOW: f64 = 0.2;

/// While nodes move, the loss is that of the last few hellos, and two in a row would be enough.
const POOR_ABOVE_IF_MOVING: f64 = 0.4;

/// On a fading channel, a link that loses more than this share is not worth keeping up while it is
/// idle. It is brought up again below the second.
const WEAK_ABOVE: f64 = 0.65;
const PROMISING_BELOW: f64 = 0.2;

/// Steps that the airtime must move by before the cost follows.
const HYSTERESIS: f64 = 0.7;

/// Weaker evidence counts only if it doubles the airtime of the best this often.
const OVERRULES: f64 = 2.0;

/// On a fading channel, hidden nodes slow the trains of the very links that carry the load. So there
/// they count only below 1.5 Mbit/s.
const SLOW_IF_FADING: Airtime = Airtime(4.0);

/// Breaks in a row that are put down to chance. Each further one makes the link poor for twice as long.
const FREE_BREAKS: u8 = 2;
const DAMPING: Backoff = Backoff::doubling(Duration::from_secs(4), Duration::from_secs(64));

/// A link that has not broken for this long has its breaks forgiven.
const STEADY: Duration = Duration::from_secs(90);

/// The driver's readings expire after this many of the slowest hellos. One is taken with each.
const READING_LIFETIME: u32 = 3;

#[derive(Default)]
pub(crate) struct Quality {
    pub(crate) hellos: HelloLoss,
    pub(crate) unicasts: UnicastLoss,
    pub(crate) trains: Trains,
    signal: Option<Signal>,
    driver_rate: Option<DriverRate>,
    /// How often it has broken lately, and when it last did.
    breaks: (u8, Instant),
    verdict: Verdict,
}

/// What the evidence came to when it was last weighed.
#[derive(Clone, Copy, Default)]
struct Verdict {
    loss: f64,
    is_lossy: bool,
    is_damped: bool,
    airtime: Airtime,
    source: RateSource,
    step: u8,
}

impl Quality {
    pub(crate) fn new(is_at_the_edge: bool) -> Self {
        let hellos = HelloLoss::new(is_at_the_edge);
        let verdict =
            Verdict { loss: hellos.share(0.0), is_lossy: is_at_the_edge, ..Verdict::default() };
        Self { hellos, verdict, ..Self::default() }
    }

    /// Rate control knows a link only while that `is_loaded`.
    pub(crate) fn on_station(
        &mut self,
        env: &Env,
        station: &Station,
        fades: bool,
        is_loaded: bool,
    ) {
        if let Some(dbm) = station.signal {
            let short_haul = env.settings.short_haul_signal();
            self.signal = Some(Signal::after(self.signal.take(), dbm, short_haul, fades, env.now));
        }
        self.driver_rate = DriverRate::after(self.driver_rate, station, is_loaded, env.now);
    }

    /// The neighbour has just started, so it need not be far away to be new.
    pub(crate) fn on_newcomer(&mut self) {
        self.hellos = HelloLoss::new(false);
    }

    pub(crate) fn on_break(&mut self, now: Instant) {
        let (count, last) = self.breaks;
        self.breaks = (if now - last < STEADY { count.saturating_add(1) } else { 1 }, now);
    }

    fn is_damped(&self, now: Instant) -> bool {
        let (count, last) = self.breaks;
        count.checked_sub(FREE_BREAKS + 1).is_some_and(|earlier| now - last < DAMPING.wait(earlier))
    }

    /// Brings the verdict up to date. Stray lost hellos count only on a channel that fades.
    pub(crate) fn weigh(
        &mut self,
        env: &Env,
        conditions: Conditions,
        (missing, spacing): (u8, Duration),
    ) {
        let Conditions { fades, is_moving, interference, tolerance } = conditions;
        let is_expired = |read| env.now - read > longest_interval(env) * READING_LIFETIME;
        self.signal.take_if(|signal| is_expired(signal.read));
        self.trains.expire(env.now);
        self.driver_rate.take_if(|rate| is_expired(rate.read));

        let missing = if fades { missing } else { 0 };
        let hellos = self.hellos.with(missing, spacing, interference).share(tolerance);
        let loss = hellos.max(self.unicasts.share(env.now));
        let counted = match fades || self.hellos.fades() {
            true if is_moving => loss,
            true => self.hellos.refine(loss),
            false => 0.0,
        };
        let (airtime, source) = self.estimate(counted, fades, is_moving);
        let (held, ideal) = (self.verdict.step, airtime.steps());
        let moves = (ideal - f64::from(held)).abs() > HYSTERESIS && env.features.link.airtime;
        let limit = match interference {
            _ if self.verdict.is_lossy => GOOD_BELOW,
            Interference::None if is_moving => POOR_ABOVE_IF_MOVING,
            Interference::None => POOR_ABOVE,
            Interference::Control | Interference::Data => WEAK_ABOVE,
        };
        self.verdict = Verdict {
            loss,
            is_lossy: loss > limit,
            is_damped: self.is_damped(env.now),
            airtime,
            source,
            step: if moves { ideal.round() as u8 } else { held },
        };
    }

    /// The driver's figure, or else that of the loss, unless other evidence is far worse.
    fn estimate(&self, loss: f64, fades: bool, is_moving: bool) -> (Airtime, RateSource) {
        let by_loss = (Airtime::of_loss(loss), RateSource::Loss);
        let by_trains = self.trains.verdict().filter(|&airtime| !fades || airtime > SLOW_IF_FADING);
        let first = match self.driver_rate {
            Some(rate) => rate.estimate(is_moving),
            None if loss > 0.0 => by_loss,
            None => (Airtime::FAST, RateSource::Assumed),
        };
        let others = [by_loss].into_iter().chain(by_trains.map(|it| (it, RateSource::Probes)));
        others.fold(first, |best, other| if other.0 > overruling(best.0) { other } else { best })
    }

    /// The airtime that a train may show without changing the verdict.
    pub(crate) fn expected_of_trains(&self, fades: bool) -> Airtime {
        match self.verdict.source {
            _ if fades => SLOW_IF_FADING,
            RateSource::Probes => overruling(Airtime::FAST),
            _ => overruling(self.verdict.airtime),
        }
    }

    pub(crate) fn loss(&self) -> f64 {
        self.verdict.loss
    }

    pub(crate) fn step(&self) -> u8 {
        self.verdict.step
    }

    /// For an operator, a train says more than an assumption.
    pub(crate) fn airtime(&self) -> (Airtime, RateSource) {
        match (self.verdict.source, self.trains.best()) {
            (RateSource::Assumed, Some(best)) => (best, RateSource::Probes),
            (source, _) => (self.verdict.airtime, source),
        }
    }

    pub(crate) fn is_slowed_by_trains(&self) -> bool {
        self.verdict.source == RateSource::Probes
    }

    pub(crate) fn signal(&self) -> Option<&Signal> {
        self.signal.as_ref()
    }

    pub(crate) fn is_fading(&self) -> bool {
        self.signal.as_ref().is_some_and(Signal::is_fading)
    }

    pub(crate) fn is_long_haul(&self) -> bool {
        self.signal.as_ref().is_some_and(Signal::is_long_haul)
    }

    pub(crate) fn is_poor(&self) -> bool {
        self.verdict.is_lossy
            || self.verdict.is_damped
            || self.is_fading()
            || self.trains.loses_large_frames()
    }

    pub(crate) fn is_weak(&self) -> bool {
        self.verdict.loss > WEAK_ABOVE
    }

    pub(crate) fn is_promising(&self) -> bool {
        self.verdict.loss < PROMISING_BELOW
    }
}

fn overruling(airtime: Airtime) -> Airtime {
    Airtime(airtime.0.max(0.0) + OVERRULES)
}
