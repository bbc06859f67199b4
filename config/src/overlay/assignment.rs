//! One `KEY=VALUE`, and the list of the settings that an admin may change.

use std::fmt;

use manet_problem::{Problem, problem};
use toml::de::DeValue;

/// The settings that may be changed from afar. None names a file, a program, a socket or an interface.
const ALLOWED: [&str; 27] = [
    "admins",
    "announce",
    "announce_check",
    "announce_priority",
    "block",
    "country",
    "domain",
    "encrypt",
    "log_level",
    "multicast",
    "multicast_limit",
    "nat",
    "node_name",
    "prefix6",
    "protocol",
    "reach",
    "relay",
    "remote_queries",
    "cob.energy_fair",
    "cob.short_haul_signal",
    "owl.walks",
    "prds.answers",
    "prds.copies",
    "prds.delay",
    "prds.max_delay",
    "prds.range",
    "prds.share_position",
];

/// So may these of an `[[interface]]` that has a `mode`.
const OF_RADIO: [&str; 5] = ["channel_width", "frequency", "multicast_rate", "ssid", "tx_power"];

/// Keys of the config that only the node's own operator may change.
const LOCAL: [&str; 11] = [
    "address",
    "control_socket",
    "cost",
    "gpsd",
    "key_file",
    "mode",
    "name",
    "passphrase_file",
    "rule_priority",
    "state_dir",
    "table",
];

/// Settings whose value is text even if it reads as a number.
const TEXTS: [&str; 3] = ["domain", "node_name", "ssid"];

/// Where in a config a setting is.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Top,
    Section(&'a str),
    /// The section of this interface, or of the only radio.
    Radio(Option<&'a str>),
}

/// A setting that may be changed from afar, and its new value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assignment {
    pub(super) key: String,
    /// One value of TOML, on one line. With none, the operator's file decides again.
    pub(super) value: Option<String>,
}

impl Assignment {
    /// Reads `KEY=VALUE`. Text needs no quotes, and `channel` stands for its `frequency`.
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let fix = "Write KEY=VALUE on one line, as in protocol=owl.";
        let Some((key, value)) = text.split_once('=').filter(|_| !text.contains(char::is_control))
        else {
            return Err(problem!("{text:?} is no assignment", "{fix}"));
        };
        let (key, value) = (key.trim(), Some(value.trim()).filter(|value| !value.is_empty()));
        let (_, field) = split(key);
        if field == "channel" {
            let frequency = value.map(frequency_of).transpose()?.unwrap_or_default();
            let radio = key.strip_suffix(field).unwrap_or_default();
            return Self::parse(&format!("{radio}frequency={frequency}"));
        }
        if LOCAL.contains(&field) {
            let fix = "Change it in that node's config.";
            return Err(problem!("`{key}` cannot be set from afar", "{fix}"));
        }
        if !ALLOWED.contains(&key) && !OF_RADIO.contains(&field) {
            let known = [&ALLOWED[..], &OF_RADIO, &["channel"]].concat();
            return Err(Problem::unknown("setting", key, &known));
        }
        Ok(Self { key: key.into(), value: value.map(|value| as_toml(field, value)) })
    }

    /// The setting.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// Its value as TOML, unless the setting is given back to the operator's file.
    pub fn value(&self) -> Option<&str> {
        self.value.as_deref()
    }

    /// Where the setting is, and its key there.
    pub(super) fn place(&self) -> (Place<'_>, &str) {
        match split(&self.key) {
            (radio, field) if OF_RADIO.contains(&field) => (Place::Radio(radio), field),
            (Some(section), field) => (Place::Section(section), field),
            (None, field) => (Place::Top, field),
        }
    }
}

impl fmt::Display for Assignment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.key, self.value.as_deref().unwrap_or_default())
    }
}

/// The name of an interface may have dots, so the last one counts.
fn split(key: &str) -> (Option<&str>, &str) {
    key.rsplit_once('.').map_or((None, key), |(outer, field)| (Some(outer), field))
}

/// Whatever is not exactly one value of TOML becomes a string, so it can add no other key to a config.
fn as_toml(field: &str, value: &str) -> String {
    let is_one_value = DeValue::parse(value).is_ok_and(|read| {
        read.span() == (0..value.len()) && (read.get_ref().is_str() || !TEXTS.contains(&field))
    });
    // A string of JSON is one of TOML too.
    if is_one_value { value.into() } else { serde_json::Value::from(value).to_string() }
}

fn frequency_of(channel: &str) -> Result<String, Problem> {
    let frequency = match channel.parse::<u32>() {
        Ok(number @ 1..=13) => 2407 + 5 * number,
        Ok(14) => 2484,
        Ok(number @ 36..=177) => 5000 + 5 * number,
        _ => {
            let fix = "Use 1 to 14, or one from 36 to 177.";
            return Err(problem!("there is no channel {channel:?}", "{fix}"));
        }
    };
    Ok(frequency.to_string())
}
