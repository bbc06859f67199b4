//! The `[prds]` section, with its strategies and the table that gives each class one.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use manet_problem::Problem;
use manet_proto::{
    Class, Copies, DelayScheme, Index, IntoEnumIterator, Metric, Motion, PrdsSettings, Protocol,
    Strategy, StrategyName, Term, Velocity,
};
use serde::Deserialize;
use toml::{Spanned, Value};

use crate::{Document, Mistake};

const DEFAULT_GPSD: &str = "127.0.0.1:2947";

/// With a longer delay, a search of a few hops would outlast the wait for it.
const MAX_DELAYS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_millis(300);

/// In metres.
const RANGES: RangeInclusive<f64> = 1.0..=100_000.0;

/// How far the sum of weights may be from 1, so that thirds can be written as 0.333.
const WEIGHT_TOLERANCE: f64 = 0.002;

type Name = Spanned<String>;
type Result<T> = std::result::Result<T, (Range<usize>, Problem)>;

/// A `[prds]` section as it is written, in a config or a scenario.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PrdsSection {
    copies: Option<Spanned<Value>>,
    delay: Option<DelayScheme>,
    max_delay: Option<Name>,
    range: Option<Spanned<f64>>,
    answers: Option<Spanned<i64>>,
    gpsd: Option<Name>,
    position: Option<Spanned<Vec<f64>>>,
    share_position: Option<bool>,
    classes: BTreeMap<Name, Name>,
    strategies: BTreeMap<Name, Definition>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Definition {
    product: Option<Vec<Name>>,
    sum: Option<BTreeMap<Name, Spanned<f64>>>,
}

impl PrdsSection {
    /// Its settings, with `defaults` for the keys that it leaves out.
    pub fn check(
        &self,
        defaults: PrdsSettings,
        document: &Document,
    ) -> std::result::Result<PrdsSettings, Mistake> {
        self.settings(defaults).map_err(|(span, problem)| document.mistake(Some(span), problem))
    }

    /// The defaults under `protocol`. Under any but PRDS, a config may have kept a position that was
    /// never told to anyone, so sharing must be asked for.
    pub(crate) fn defaults(protocol: Protocol) -> PrdsSettings {
        PrdsSettings { share_position: protocol == Protocol::Prds, ..PrdsSettings::default() }
    }

    /// Where gpsd listens, if it is to be asked. Other protocols than PRDS ask only for the sake of maps.
    pub(crate) fn gpsd(&self, protocol: Protocol) -> Option<String> {
        let named = self.gpsd.as_ref().map(|gpsd| gpsd.get_ref().trim().into());
        match protocol {
            Protocol::Prds => named.or(self.position.is_none().then(|| DEFAULT_GPSD.into())),
            _ => named.filter(|_| self.share_position == Some(true)),
        }
    }

    fn settings(&self, mut settings: PrdsSettings) -> Result<PrdsSettings> {
        if let Some(gpsd) = &self.gpsd {
            let (host, port) = gpsd.get_ref().trim().rsplit_once(':').unwrap_or_default();
            if host.is_empty() || port.parse::<u16>().is_err() {
                let fix = "Give its host and port, as in \"127.0.0.1:2947\".";
                return refuse(gpsd, "this is not where gpsd listens", fix);
            } else if self.position.is_some() {
                let cause = "`gpsd` has no effect beside a fixed `position`";
                return refuse(gpsd, cause, "Remove one of the two.");
            }
        }
        if let Some(copies) = &self.copies {
            settings.copies = match copies.get_ref() {
                Value::Integer(1) => Copies::ONE,
                Value::Integer(2) => Copies::TWO,
                Value::String(word) if word.trim().eq_ignore_ascii_case("all") => Copies::ALL,
                _ => refuse(copies, "PRDS knows no such number of copies", "Use 1, 2 or \"all\".")?,
            };
        }
        if let Some(time) = &self.max_delay {
            let fix = "Give a time from \"1ms\" to \"300ms\".";
            settings.max_delay = match humantime::parse_duration(time.get_ref().trim()) {
                Ok(delay) if MAX_DELAYS.contains(&delay) => delay,
                _ => refuse(time, "a relay cannot wait for that", fix)?,
            };
        }
        if let Some(range) = &self.range {
            if !RANGES.contains(range.get_ref()) {
                let fix = "Give it in metres, from 1 to 100000.";
                return refuse(range, "no radio has that range", fix);
            }
            settings.range = *range.get_ref();
        }
        if let Some(answers) = &self.answers {
            settings.answers = match u8::try_from(*answers.get_ref()) {
                Ok(count @ 1..=PrdsSettings::MAX_ANSWERS) => count,
                _ => refuse(answers, "a destination cannot give that many answers", "Use 1 to 4.")?,
            };
        }
        settings.position = self.position.as_ref().map(position).transpose()?;
        settings.delay = self.delay.unwrap_or(settings.delay);
        settings.share_position = self.share_position.unwrap_or(settings.share_position);
        settings.strategies = self.strategies_by_class(settings.strategies)?;
        Ok(settings)
    }

    fn strategies_by_class(&self, mut chosen: [Strategy; 4]) -> Result<[Strategy; 4]> {
        let mut strategies = Vec::from(Strategy::built_in());
        for (name, definition) in &self.strategies {
            let strategy = definition.check(name)?;
            if strategies.iter().any(|other| other.name == strategy.name) {
                let cause = format!("`{}` is a built-in strategy", strategy.name);
                return refuse(name, cause, "Give yours another name.");
            }
            strategies.push(strategy);
        }
        let mut named = Vec::new();
        for (word, strategy) in &self.classes {
            let class = find("class", word, Class::ALL)?;
            if named.contains(&class) {
                let cause = format!("`{}` is named twice", Class::ALL[class]);
                return refuse(word, cause, "Remove one of the two.");
            }
            named.push(class);
            let strategy = find("strategy", strategy, strategies.iter().map(|known| &known.name))?;
            chosen[class] = strategies[strategy].clone();
        }
        Ok(chosen)
    }
}

impl Definition {
    fn check(&self, written: &Name) -> Result<Strategy> {
        let Some(name) = StrategyName::new(written.get_ref()) else {
            let cause = format!("{:?} cannot be a strategy's name", written.get_ref());
            return refuse(written, cause, "Use up to 24 small letters, digits and hyphens.");
        };
        let index = match (&self.product, &self.sum) {
            (Some(metrics), None) if !metrics.is_empty() => {
                Index::Product(terms(metrics.iter().map(|metric| (metric, 1.0)))?)
            }
            (None, Some(weights)) => {
                let is_odd = |weight: &&Spanned<f64>| !(0.0..=1.0).contains(weight.get_ref());
                if let Some(weight) = weights.values().find(is_odd) {
                    let cause = format!("{weight} cannot be a weight");
                    return refuse(weight, cause, "Use a number from 0 to 1.");
                }
                let terms =
                    terms(weights.iter().map(|(metric, weight)| (metric, *weight.get_ref())))?;
                let total = weights.values().fold(0.0, |total, weight| total + weight.get_ref());
                if (total - 1.0).abs() > WEIGHT_TOLERANCE {
                    let cause = format!("the weights of `{name}` add up to {total:.3}");
                    return refuse(written, cause, "Make them add up to 1.");
                }
                Index::Sum(terms)
            }
            _ => {
                let cause = format!("`{name}` needs one product or one sum of metrics");
                let fix = "Write either product = [\"energy\", \"distance\"] or sum = { energy = 0.7, distance = 0.3 }.";
                return refuse(written, cause, fix);
            }
        };
        Ok(Strategy { name, index })
    }
}

fn terms<'a>(weighted: impl Iterator<Item = (&'a Name, f64)>) -> Result<Vec<Term>> {
    let known = Vec::from_iter(Metric::iter());
    let (mut metrics, mut terms) = (Vec::new(), Vec::new());
    for (word, weight) in weighted {
        let metric = known[find("metric", word, &known)?];
        if metrics.contains(&metric) {
            return refuse(word, format!("`{metric}` is named twice"), "Remove one of the two.");
        }
        metrics.push(metric);
        terms.push(Term::new(metric, weight));
    }
    Ok(terms)
}

/// The place of `word`, in any case, among the `known` names of its `kind`.
fn find(kind: &str, word: &Name, known: impl IntoIterator<Item = impl ToString>) -> Result<usize> {
    let known: Vec<String> = known.into_iter().map(|name| name.to_string()).collect();
    let names: Vec<&str> = known.iter().map(String::as_str).collect();
    let place = names.iter().position(|name| name.eq_ignore_ascii_case(word.get_ref().trim()));
    place.ok_or_else(|| (word.span(), Problem::unknown(kind, word.get_ref(), &names)))
}

fn position(numbers: &Spanned<Vec<f64>>) -> Result<Motion> {
    let standing = Some(Velocity::default());
    let position = match numbers.get_ref()[..] {
        [latitude, longitude] => Motion::new(latitude, longitude, None, standing),
        [latitude, longitude, height] => Motion::new(latitude, longitude, Some(height), standing),
        _ => None,
    };
    let fix = "Give latitude and longitude in degrees, and perhaps metres above the sea, as in [52.5163, 13.3777].";
    position.map_or_else(|| refuse(numbers, "this is no place on Earth", fix), Ok)
}

fn refuse<T, U>(value: &Spanned<T>, cause: impl Into<String>, fix: &str) -> Result<U> {
    Err((value.span(), Problem::new(cause, fix)))
}
