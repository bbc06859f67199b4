//! A scenario file as it is written, with each value checked by itself.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_config::{PrdsSection, checked};
use manet_problem::Problem;
use manet_proto::{Addition, Class, CobSettings, OwlSettings, Protocol, Revocation};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::{Spanned, Value};

use super::movement::Model;
use super::protocol_named;
use crate::{Bitrate, Driver};

pub(super) const EXAMPLE: &str = include_str!("example.toml");

/// The latest time that a scenario may name.
const LONGEST: Duration = Duration::from_secs(24 * 3600);

pub(super) type Name = Spanned<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    pub(super) duration: Time,
    #[serde(default)]
    pub(super) settle: Time,
    pub(super) protocol: Option<ProtocolName>,
    pub(super) seed: Option<u64>,
    #[serde(default)]
    pub(super) without: Vec<Addition>,
    #[serde(default)]
    pub(super) revocation: Revocation,
    pub(super) cob: Option<Spanned<CobSettings>>,
    #[serde(default)]
    pub(super) owl: OwlSettings,
    #[serde(default)]
    pub(super) prds: PrdsSection,
    pub(super) battery: Option<std::num::NonZeroU64>,
    pub(super) nodes: Option<Spanned<Nodes>>,
    #[serde(default)]
    pub(super) defaults: Node,
    #[serde(default)]
    pub(super) node: BTreeMap<Name, Node>,
    #[serde(default)]
    pub(super) links: Vec<Name>,
    pub(super) topology: Option<Name>,
    #[serde(default)]
    pub(super) lossless: bool,
    pub(super) field: Option<Spanned<Field>>,
    #[serde(default)]
    pub(super) positions: BTreeMap<Name, [Metres; 2]>,
    #[serde(default, rename = "move")]
    pub(super) moves: Vec<Move>,
    pub(super) medium: Option<Spanned<Medium>>,
    pub(super) radio: Option<Spanned<Radio>>,
    #[serde(default, rename = "flow")]
    pub(super) flows: Vec<Spanned<Flow>>,
    #[serde(default, rename = "fault")]
    pub(super) faults: Vec<Spanned<Fault>>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "`nodes` must be a count or a list of names")]
pub(super) enum Nodes {
    Count(usize),
    Names(Vec<String>),
}

/// The values that a config has too are checked as a config.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Node {
    pub(super) key: Option<Spanned<Keys>>,
    pub(super) block: Option<Vec<Name>>,
    pub(super) uplink: Option<bool>,
    pub(super) battery: Option<std::num::NonZeroU64>,
    pub(super) encrypt: Option<Spanned<Value>>,
    pub(super) relay: Option<Spanned<Value>>,
    pub(super) announce_priority: Option<Spanned<Value>>,
    pub(super) multicast_limit: Option<Spanned<Value>>,
    pub(super) cost: Option<Spanned<Value>>,
}

impl Node {
    pub(super) fn or(self, defaults: &Self) -> Self {
        let defaults = defaults.clone();
        Self {
            key: self.key.or(defaults.key),
            block: self.block.or(defaults.block),
            uplink: self.uplink.or(defaults.uplink),
            battery: self.battery.or(defaults.battery),
            encrypt: self.encrypt.or(defaults.encrypt),
            relay: self.relay.or(defaults.relay),
            announce_priority: self.announce_priority.or(defaults.announce_priority),
            multicast_limit: self.multicast_limit.or(defaults.multicast_limit),
            cost: self.cost.or(defaults.cost),
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "`key` must be a name or a list of names")]
pub(super) enum Keys {
    One(String),
    Many(Vec<String>),
}

impl Keys {
    pub(super) fn all(&self) -> &[String] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Many(names) => names,
        }
    }
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "`members` must be a list of names, or \"all\"")]
pub(super) enum Members {
    Word(String),
    Names(Vec<String>),
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Field {
    pub(super) range: Option<Positive>,
    pub(super) size: Option<[Positive; 2]>,
    pub(super) speeds: Option<[Speed; 2]>,
    pub(super) model: Option<Model>,
    pub(super) head_start: Time,
    pub(super) movement: Option<Name>,
    pub(super) pause: Time,
    pub(super) gps: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Move {
    pub(super) node: Name,
    pub(super) at: Spanned<Time>,
    pub(super) target: [Metres; 2],
    pub(super) speed: Positive,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Medium {
    pub(super) loss: Share,
    pub(super) duplication: Share,
    pub(super) delay: Option<Time>,
    pub(super) jitter: Time,
    pub(super) signal: bool,
    pub(super) feedback: bool,
    pub(super) bitrate: Option<Bitrate>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Radio {
    pub(super) driver: Driver,
    pub(super) broadcast_rate: Option<Spanned<f64>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Flow {
    pub(super) from: Option<Name>,
    pub(super) to: Option<Name>,
    pub(super) members: Option<Spanned<Members>>,
    pub(super) pairs: Option<std::num::NonZeroU16>,
    pub(super) lasts: Option<Time>,
    pub(super) begin: Time,
    pub(super) end: Option<Time>,
    pub(super) rate: Option<Positive>,
    pub(super) bytes: Option<usize>,
    pub(super) class: Option<ClassName>,
    pub(super) greedy: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Fault {
    pub(super) at: Spanned<Time>,
    pub(super) cut: Option<Name>,
    pub(super) restore: Option<Name>,
    pub(super) loss: Option<Share>,
    pub(super) cut_route: Option<Name>,
    pub(super) hop: Option<std::num::NonZeroUsize>,
    pub(super) stop: Option<Name>,
    pub(super) kill: Option<Name>,
    pub(super) start: Option<Name>,
    pub(super) restart: Option<Name>,
    pub(super) uplink_down: Option<Name>,
    pub(super) uplink_up: Option<Name>,
}

pub(super) struct ProtocolName(pub(super) Protocol);

impl<'de> Deserialize<'de> for ProtocolName {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        checked(from, protocol_named).map(Self)
    }
}

#[derive(Clone, Copy)]
pub(super) struct ClassName(pub(super) Class);

impl<'de> Deserialize<'de> for ClassName {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        checked(from, |name| {
            let class = Class::ALL.into_iter().find(|class| class.name() == name);
            let unknown = || Problem::unknown("class", name, &Class::ALL.map(Class::name));
            class.map(Self).ok_or_else(unknown)
        })
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Time(pub(super) Duration);

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        checked(from, |text| match humantime::parse_duration(text) {
            Ok(time) if time <= LONGEST => Ok(Self(Duration::from_micros(time.as_micros() as u64))),
            _ => Err(Problem::new(
                format!("{text:?} is not a time of up to a day"),
                "Write a number and its unit, as in \"1.5s\", \"200ms\" or \"5min\".",
            )),
        })
    }
}

/// Defines a number that must lie in a range.
macro_rules! bounded {
    ($name:ident, $range:expr, $fix:literal) => {
        #[derive(Clone, Copy, Default)]
        pub(super) struct $name(pub(super) f64);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let number = f64::deserialize(from)?;
                let problem =
                    || D::Error::custom(Problem::new(format!("{number} is out of range"), $fix));
                $range.contains(&number).then_some(Self(number)).ok_or_else(problem)
            }
        }
    };
}

bounded!(Share, 0.0..=1.0, "Write a share from 0 to 1, such as 0.05 for 5%.");
bounded!(Positive, 1e-3..=1e6, "Write a number from 0.001 to a million.");
bounded!(Metres, -1e6..=1e6, "Write a place in metres, within a million of 0.");
bounded!(Speed, 0.0..=1e6, "Write metres a second, from 0 to a million.");
