//! The `[prds]` section, with its strategies and the table that gives each class one.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use manet_problem::Problem;
use manet_proto::{
    Class, Copies, DelayScheme, Index, IntoEnumIterator, Metric, Motion, PrdsSettings, Strategy,
    StrategyName, Term, Velocity,
};
use serde::Deserialize;
use toml::Spanned;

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
    copies: Option<Spanned<toml::Value>>,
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

    /// Where gpsd listens.
    pub(crate) fn gpsd(&self) -> String {
        self.gpsd.as_ref().map_or(DEFAULT_GPSD, |gpsd| gpsd.get_ref().trim()).into()
    }

    fn settings(&self, defaults: PrdsSettings) -> Result<PrdsSettings> {
        let has_port = |text: &String| {
            text.trim().rsplit_once(':').filter(|(host, _)| !host.is_empty())?.1.parse::<u16>().ok()
        };
        value(
            &self.gpsd,
            has_port,
            "this is not where gpsd listens",
            "Give its host and port, as in \"127.0.0.1:2947\".",
        )?;
        if let Some(gpsd) = self.gpsd.as_ref().filter(|_| self.position.is_some()) {
            return Err((
                gpsd.span(),
                Problem::new(
                    "`gpsd` has no effect beside a fixed `position`",
                    "Remove one of the two.",
                ),
            ));
        }
        let max_delay = |text: &String| {
            humantime::parse_duration(text.trim()).ok().filter(|delay| MAX_DELAYS.contains(delay))
        };
        let range = |metres: &f64| RANGES.contains(metres).then_some(*metres);
        let answers = |&count: &i64| {
            u8::try_from(count).ok().filter(|count| (1..=PrdsSettings::MAX_ANSWERS).contains(count))
        };
        Ok(PrdsSettings {
            copies: value(
                &self.copies,
                copies,
                "PRDS knows no such number of copies",
                "Use 1, 2 or \"all\".",
            )?
            .unwrap_or(defaults.copies),
            delay: self.delay.unwrap_or(defaults.delay),
            max_delay: value(
                &self.max_delay,
                max_delay,
                "a relay cannot wait for that",
                "Give a time from \"1ms\" to \"300ms\".",
            )?
            .unwrap_or(defaults.max_delay),
            range: value(
                &self.range,
                range,
                "no radio has that range",
                "Give it in metres, from 1 to 100000.",
            )?
            .unwrap_or(defaults.range),
            answers: value(
                &self.answers,
                answers,
                "a destination cannot give that many answers",
                "Use 1 to 4.",
            )?
            .unwrap_or(defaults.answers),
            position: value(
                &self.position,
                |numbers| position(numbers),
                "this is no place on Earth",
                "Give latitude and longitude in degrees, and perhaps metres above the sea, as in [52.5163, 13.3777].",
            )?,
            share_position: self.share_position.unwrap_or(defaults.share_position),
            strategies: self.strategies_by_class(defaults.strategies)?,
        })
    }

    fn strategies_by_class(&self, mut chosen: [Strategy; 4]) -> Result<[Strategy; 4]> {
        let mut strategies = Vec::from(Strategy::built_in());
        for (name, definition) in &self.strategies {
            let strategy = definition.check(name)?;
            if strategies.iter().any(|other| other.name == strategy.name) {
                let problem = Problem::new(
                    format!("`{}` is a built-in strategy", strategy.name),
                    "Give yours another name.",
                );
                return Err((name.span(), problem));
            }
            strategies.push(strategy);
        }
        for (class, strategy) in &self.classes {
            let (place, _) = find("class", class, Class::ALL.iter().enumerate(), |(_, class)| {
                class.to_string()
            })?;
            chosen[place] =
                find("strategy", strategy, &strategies, |known| known.name.to_string())?.clone();
        }
        Ok(chosen)
    }
}

impl Definition {
    fn check(&self, name: &Name) -> Result<Strategy> {
        let refuse = |what: String, fix: &str| (name.span(), Problem::new(what, fix));
        let checked_name = StrategyName::new(name.get_ref()).ok_or_else(|| {
            refuse(
                format!("{:?} cannot be a strategy's name", name.get_ref()),
                "Use up to 24 small letters, digits and hyphens.",
            )
        })?;
        let index = match (&self.product, &self.sum) {
            (Some(metrics), None) if !metrics.is_empty() => {
                Index::Product(terms(metrics.iter().map(|metric| (metric, 1.0)))?)
            }
            (None, Some(weights)) => {
                if let Some(weight) =
                    weights.values().find(|weight| !(0.0..=1.0).contains(weight.get_ref()))
                {
                    return Err((
                        weight.span(),
                        Problem::new(
                            format!("{weight} cannot be a weight"),
                            "Use a number from 0 to 1.",
                        ),
                    ));
                }
                let terms =
                    terms(weights.iter().map(|(metric, weight)| (metric, *weight.get_ref())))?;
                let total = weights.values().fold(0.0, |total, weight| total + weight.get_ref());
                if (total - 1.0).abs() > WEIGHT_TOLERANCE {
                    return Err(refuse(
                        format!("the weights of `{checked_name}` add up to {total:.3}"),
                        "Make them add up to 1.",
                    ));
                }
                Index::Sum(terms)
            }
            _ => {
                let fix = "Write either product = [\"energy\", \"distance\"] or sum = { energy = 0.7, distance = 0.3 }.";
                return Err(refuse(
                    format!("`{checked_name}` needs one product or one sum of metrics"),
                    fix,
                ));
            }
        };
        Ok(Strategy { name: checked_name, index })
    }
}

fn terms<'a>(weighted: impl Iterator<Item = (&'a Name, f64)>) -> Result<Vec<Term>> {
    let (mut metrics, mut terms) = (Vec::new(), Vec::new());
    for (word, weight) in weighted {
        let metric = find("metric", word, Metric::iter(), Metric::to_string)?;
        if metrics.contains(&metric) {
            return Err((
                word.span(),
                Problem::new(format!("`{metric}` is named twice"), "Remove one of the two."),
            ));
        }
        metrics.push(metric);
        terms.push(Term::new(metric, weight));
    }
    Ok(terms)
}

/// The one of the `known` things of a `kind` that `word` names, in any case.
fn find<T>(
    kind: &str,
    word: &Name,
    known: impl IntoIterator<Item = T>,
    name: impl Fn(&T) -> String,
) -> Result<T> {
    let mut known: Vec<T> = known.into_iter().collect();
    let names: Vec<String> = known.iter().map(name).collect();
    match names.iter().position(|name| name.eq_ignore_ascii_case(word.get_ref().trim())) {
        Some(place) => Ok(known.swap_remove(place)),
        None => Err((
            word.span(),
            Problem::unknown(
                kind,
                word.get_ref(),
                &names.iter().map(String::as_str).collect::<Vec<_>>(),
            ),
        )),
    }
}

/// What `read` makes of a key, if that is there. `what` and `fix` explain a refusal.
fn value<T, U>(
    written: &Option<Spanned<T>>,
    read: impl Fn(&T) -> Option<U>,
    what: &str,
    fix: &str,
) -> Result<Option<U>> {
    let check = |written: &Spanned<T>| {
        read(written.get_ref()).ok_or_else(|| (written.span(), Problem::new(what, fix)))
    };
    written.as_ref().map(check).transpose()
}

fn copies(written: &toml::Value) -> Option<Copies> {
    match written {
        toml::Value::Integer(1) => Some(Copies::ONE),
        toml::Value::Integer(2) => Some(Copies::TWO),
        toml::Value::String(word) if word.trim().eq_ignore_ascii_case("all") => Some(Copies::ALL),
        _ => None,
    }
}

fn position(numbers: &[f64]) -> Option<Motion> {
    let standing = Some(Velocity::default());
    match *numbers {
        [latitude, longitude] => Motion::new(latitude, longitude, None, standing),
        [latitude, longitude, altitude] => {
            Motion::new(latitude, longitude, Some(altitude), standing)
        }
        _ => None,
    }
}
