//! PRDS's settings, and its strategies: what makes a node a good next hop.

use std::time::Duration;

use serde::Deserialize;
use strum::{EnumIter, FromRepr};

use crate::{Class, Motion};

/// Something that a relay can be judged by. Each has a contribution function, from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, FromRepr, EnumIter)]
#[strum(serialize_all = "kebab-case")]
#[repr(u8)]
pub enum Metric {
    /// The link that the request came over will last long.
    LinkLifetime = 1,
    /// So will every link since the source.
    RouteLifetime = 2,
    /// That link is long.
    Distance = 3,
    /// It is not very short.
    Separation = 4,
    /// Frames leave the interface quickly.
    Delay = 5,
    /// The interface carries little.
    Bandwidth = 6,
    /// The battery is full.
    Energy = 7,
    /// It will last long.
    NodeLifetime = 8,
    /// The link needs little power.
    Power = 9,
}

/// One metric of a priority index. It may be one that only a later release knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term {
    pub(crate) number: u8,
    /// In ten-thousandths.
    pub(crate) weight: u16,
}

impl Term {
    /// `metric`, with a `weight` from 0 to 1.
    pub fn new(metric: Metric, weight: f64) -> Self {
        Self { number: metric as u8, weight: (weight * 1e4).round() as u16 }
    }

    pub(crate) fn metric(self) -> Option<Metric> {
        Metric::from_repr(self.number)
    }
}

/// How contributions make up a priority index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Index {
    /// The paper's (1), which takes no notice of weights.
    Product(Vec<Term>),
    /// The paper's (2).
    Sum(Vec<Term>),
}

/// Up to 24 small letters, digits and hyphens. It travels between nodes, and is safe to print.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
pub struct StrategyName(pub(crate) String);

impl StrategyName {
    /// `text`, if it can be a name.
    pub fn new(text: &str) -> Option<Self> {
        let plain = text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        (plain && (1..=24).contains(&text.len())).then(|| Self(text.into()))
    }
}

/// A priority index with a name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Strategy {
    /// Its name.
    pub name: StrategyName,
    /// Its index.
    pub index: Index,
}

impl Strategy {
    /// The strategies that need no defining. The first is the paper's PRDS-MR. A little weight on
    /// distance spreads the delays of relays that are otherwise alike.
    pub fn built_in() -> [Self; 5] {
        use Metric::*;
        let product = |metrics: &[Metric]| {
            Index::Product(metrics.iter().map(|&metric| Term::new(metric, 1.0)).collect())
        };
        let sum = |terms: &[(Metric, f64)]| {
            Index::Sum(terms.iter().map(|&(metric, weight)| Term::new(metric, weight)).collect())
        };
        [
            ("long-lived", product(&[LinkLifetime, Separation, RouteLifetime])),
            ("shortest", product(&[Distance])),
            ("least-delay", sum(&[(Delay, 0.8), (Distance, 0.2)])),
            ("least-loaded", sum(&[(Bandwidth, 0.8), (Distance, 0.2)])),
            ("energy-aware", sum(&[(Energy, 0.4), (NodeLifetime, 0.4), (Distance, 0.2)])),
        ]
        .map(|(name, index)| Self { name: StrategyName(name.into()), index })
    }
}

/// The paper's n0: the most copies of a request that a relay may have heard, and still send its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Copies(pub(crate) u8);

impl Copies {
    /// Any rival silences it.
    pub const ONE: Self = Self(1);
    /// Two rivals do.
    pub const TWO: Self = Self(2);
    /// Every relay sends.
    pub const ALL: Self = Self(u8::MAX);

    pub(crate) fn raised(self) -> Self {
        if self == Self::ONE { Self::TWO } else { Self::ALL }
    }
}

/// How a priority index becomes a delay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DelayScheme {
    /// The paper's (6) and (7).
    Smooth,
    /// The paper's (5).
    Stepped,
}

/// PRDS's own settings.
#[derive(Clone, Debug, PartialEq)]
pub struct PrdsSettings {
    /// The n0 that a search begins with.
    pub copies: Copies,
    /// How this node's priority becomes its delay.
    pub delay: DelayScheme,
    /// The paper's dmax.
    pub max_delay: Duration,
    /// The paper's R, in metres.
    pub range: f64,
    /// The paper's k: how many copies of this node's requests a destination answers.
    pub answers: u8,
    /// Where the node stands, if it never moves.
    pub position: Option<Motion>,
    /// Whether maps, and under PRDS its neighbours, are told where it is.
    pub share_position: bool,
    /// The strategy of each of [`Class::ALL`].
    pub strategies: [Strategy; 4],
}

impl PrdsSettings {
    /// The most for `answers`.
    pub const MAX_ANSWERS: u8 = 4;

    /// The strategy for traffic of `class`.
    pub fn strategy(&self, class: Class) -> &Strategy {
        let [best_effort, ..] = &self.strategies;
        self.strategies.get(usize::from(class.0)).unwrap_or(best_effort)
    }
}

impl Default for PrdsSettings {
    fn default() -> Self {
        let [long_lived, _, least_delay, least_loaded, energy_aware] = Strategy::built_in();
        Self {
            copies: Copies::ONE,
            delay: DelayScheme::Smooth,
            max_delay: Duration::from_millis(30),
            // What plain Wi-Fi radios reach in the open.
            range: 100.0,
            answers: 2,
            position: None,
            share_position: true,
            strategies: [long_lived, energy_aware, least_loaded, least_delay],
        }
    }
}
