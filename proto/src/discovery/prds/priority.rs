//! How good a next hop this node would be, and so how long it waits (§3.3, §3.4 and §4).

use std::time::Duration;

use libm::{pow, tanh};

use crate::discovery::Context;
use crate::discovery::sensors::{LinkReadings, PATH_LOSS_EXPONENT, Sensors};
use crate::link::Link;
use crate::{DelayScheme, Index, Metric, PrdsSettings, Term};

/// The constants of PRDS-MR, from the paper's (13). LAT0 and RAT0 are in seconds.
const C1: f64 = 0.30;
const C2: f64 = 0.17;
const C3: f64 = 0.05;
const LAT0: f64 = 100.0;
const RAT0: f64 = 10.0;

/// The round trip that halves a contribution, in seconds: about ten full frames in a slow queue.
const HALVING_DELAY: f64 = 0.010;

/// The load that halves one, in bits a second: a fair part of what a relay's radio can carry.
const HALVING_LOAD: f64 = 5e6;

/// A battery that lasts for this many seconds outlives most flows.
const LONG_LIFE: f64 = 3600.0;

/// What a link of unknown lifetime is worth: as much as one that will last for 16 s.
const UNKNOWN_LINK: f64 = 0.5;

/// The paper's u0, of the smooth scheme.
const U0: f64 = 0.3;

/// The paper's M, of the stepped scheme.
const STEPS: f64 = 4.0;

/// The paper's δ of 5 ms, as a share of its dmax.
const STEP: f64 = 1.0 / 6.0;

/// All that a relay can judge itself by. Times are in seconds, and the rest are shares of 1.
#[derive(Default)]
pub(super) struct Facts {
    link_lifetime: Option<f64>,
    route_lifetime: Option<f64>,
    distance: f64,
    delay: f64,
    /// In bits a second.
    load: Option<f64>,
    energy: Option<f64>,
    node_lifetime: Option<f64>,
}

impl Facts {
    /// For a request that came over `link`, along a route that will last for `route_lifetime`.
    pub(super) fn gather(
        cx: &Context,
        link: &Link,
        readings: &LinkReadings,
        route_lifetime: Option<Duration>,
    ) -> Self {
        let (sensors, interface, now) = (&cx.sensors, link.neighbor().interface, cx.env.now);
        Self {
            link_lifetime: readings.lifetime,
            route_lifetime: route_lifetime.map(|lifetime| lifetime.as_secs_f64()),
            distance: readings.length(&cx.links, link),
            delay: Sensors::delay(&cx.links, interface, now).as_secs_f64(),
            load: sensors.load(interface, now),
            energy: sensors.energy().map(|energy| f64::from(energy.0) / 100.0),
            node_lifetime: sensors.node_lifetime(),
        }
    }

    /// The contribution function of `metric`, if its reading is there.
    fn contribution(&self, metric: Metric) -> Option<f64> {
        Some(match metric {
            Metric::LinkLifetime => tanh(self.link_lifetime? / LAT0 / C1),
            Metric::RouteLifetime => tanh(self.route_lifetime? / RAT0 / C3),
            Metric::Distance => self.distance,
            Metric::Separation => tanh(self.distance / C2),
            Metric::Delay => 1.0 / (1.0 + self.delay / HALVING_DELAY),
            Metric::Bandwidth => 1.0 / (1.0 + self.load? / HALVING_LOAD),
            Metric::Energy => self.energy?,
            Metric::NodeLifetime => tanh(self.node_lifetime? / LONG_LIFE),
            Metric::Power => 1.0 - pow(self.distance, PATH_LOSS_EXPONENT),
        })
    }

    /// The priority index, without the terms that have no reading. `None` if those that are left
    /// say nothing of this relay but its distance.
    pub(super) fn priority(&self, index: &Index) -> Option<f64> {
        let (Index::Product(terms) | Index::Sum(terms)) = index;
        let known = |term: &Term| {
            Some((term.metric()?, f64::from(term.weight), self.contribution(term.metric()?)?))
        };
        let terms: Vec<_> = terms.iter().filter(|term| term.weight > 0).filter_map(known).collect();
        let weights: f64 = terms.iter().map(|(_, weight, _)| weight).sum();
        let informed = terms.iter().any(|(metric, ..)| {
            !matches!(metric, Metric::Distance | Metric::Separation | Metric::RouteLifetime)
        });
        informed.then(|| match index {
            Index::Product(_) => terms.iter().map(|(.., contribution)| contribution).product(),
            Index::Sum(_) => {
                terms.iter().map(|(_, weight, contribution)| weight / weights * contribution).sum()
            }
        })
    }

    /// The priority of a relay with nothing else to go by. It spreads the delays, so that rivals
    /// hear each other. `among_sensors`, it ranks between the links known to be good and to be bad.
    pub(super) fn guess(&self, index: &Index, among_sensors: bool) -> f64 {
        let (Index::Product(terms) | Index::Sum(terms)) = index;
        let factors = terms.iter().filter_map(|term| match term.metric()? {
            Metric::RouteLifetime => self.contribution(Metric::RouteLifetime),
            Metric::LinkLifetime => among_sensors.then_some(UNKNOWN_LINK),
            _ => None,
        });
        self.distance * factors.product::<f64>()
    }
}

/// The rebroadcast delay for `priority`, with a `random` number from 0 to 1.
pub(super) fn delay(settings: &PrdsSettings, priority: f64, random: f64) -> Duration {
    let share = match settings.delay {
        DelayScheme::Smooth => tanh((1.0 - priority) / U0) + 0.1 * random,
        DelayScheme::Stepped => {
            (STEPS - (priority * STEPS).floor().min(STEPS - 1.0) + random) * STEP
        }
    };
    settings.max_delay.mul_f64(share.max(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Strategy;

    #[test]
    fn the_papers_example_has_a_priority_of_0_96() {
        let [long_lived, ..] = Strategy::built_in();
        let facts = Facts {
            link_lifetime: Some(60.0),
            route_lifetime: Some(50.0),
            distance: 0.9,
            ..Facts::default()
        };
        assert_eq!(format!("{:.2}", facts.priority(&long_lived.index).unwrap()), "0.96");
    }

    #[test]
    fn a_sum_shares_out_the_weight_of_a_missing_reading_or_an_unknown_metric() {
        let [.., energy_aware] = Strategy::built_in();
        let Index::Sum(mut terms) = energy_aware.index else { unreachable!() };
        terms.push(Term { number: 200, weight: 5000 });
        let facts = |energy| Facts { energy, distance: 0.9, ..Facts::default() };
        let index = Index::Sum(terms);
        assert!((facts(Some(0.3)).priority(&index).unwrap() - 0.5).abs() < 1e-9);
        assert_eq!(facts(None).priority(&index), None);
    }

    #[test]
    fn each_metric_contributes_what_the_manual_says() {
        let facts = Facts {
            link_lifetime: Some(30.0),
            route_lifetime: Some(0.25),
            distance: 0.2,
            delay: 0.03,
            load: Some(2e7),
            energy: Some(0.7),
            node_lifetime: Some(7200.0),
        };
        for (metric, expected) in [
            (Metric::LinkLifetime, 0.762),
            (Metric::RouteLifetime, 0.462),
            (Metric::Distance, 0.2),
            (Metric::Separation, 0.826),
            (Metric::Power, 0.992),
            (Metric::Delay, 0.25),
            (Metric::Bandwidth, 0.2),
            (Metric::Energy, 0.7),
            (Metric::NodeLifetime, 0.964),
        ] {
            assert!((facts.contribution(metric).unwrap() - expected).abs() < 0.001, "{metric:?}");
        }
    }

    #[test]
    fn both_schemes_give_the_papers_delays() {
        let delays = |scheme, random| {
            let settings = PrdsSettings { delay: scheme, ..PrdsSettings::default() };
            [1.0, 0.7, 0.3, 0.0]
                .map(|priority| (delay(&settings, priority, random).as_secs_f64() * 1e3).round())
        };
        assert_eq!(delays(DelayScheme::Smooth, 0.0), [0.0, 23.0, 29.0, 30.0]);
        assert_eq!(delays(DelayScheme::Smooth, 1.0), [3.0, 26.0, 32.0, 33.0]);
        assert_eq!(delays(DelayScheme::Stepped, 0.0), [5.0, 10.0, 15.0, 20.0]);
        assert_eq!(delays(DelayScheme::Stepped, 1.0), [10.0, 15.0, 20.0, 25.0]);
    }
}
