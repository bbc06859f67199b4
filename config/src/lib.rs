//! The configuration file of manetd: its keys, their checks, and messages that say how to fix a
//! mistake. `docs/configuration.md` describes it for operators.

mod document;
mod values;

use std::path::{Path, PathBuf};

use ipnet::Ipv4Net;
use manet_proto::control::DEFAULT_SOCKET;
use manet_proto::{Protocol, Settings};
use serde::Deserialize;
use toml::Spanned;

pub use document::{Document, Mistake, Problem};
pub use values::{checked, protocol_named};

/// Where the daemon looks for its config unless it is told otherwise.
pub const DEFAULT_PATH: &str = "/etc/manetd/manetd.toml";

/// A config with every key, and a comment on each.
pub const EXAMPLE: &str = include_str!("../manetd.toml");

/// The device that packets with no route land on.
pub const TUN_NAME: &str = "manet0";

const DEFAULT_STATE_DIR: &str = "/var/lib/manetd";

/// A config that has passed every check.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// The protocol that finds routes.
    #[serde(deserialize_with = "values::protocol")]
    pub protocol: Protocol,
    /// This node's address, and the mesh's prefix.
    #[serde(deserialize_with = "values::address")]
    pub address: Ipv4Net,
    /// Where the daemon listens for manetctl.
    #[serde(default = "default_socket", deserialize_with = "values::socket_path")]
    pub control_socket: PathBuf,
    /// Where the state file is kept.
    #[serde(default = "default_state_dir", deserialize_with = "values::path")]
    pub state_dir: PathBuf,
    /// How much is logged.
    #[serde(default)]
    pub log_level: LogLevel,
    #[serde(default, rename = "interface")]
    interfaces: Vec<Spanned<Interface>>,
}

/// One `[[interface]]` section.
#[derive(Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Interface {
    /// Its name in the kernel.
    #[serde(deserialize_with = "values::interface_name")]
    pub name: String,
}

/// How much the daemon logs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    /// Only what stops it.
    Error,
    /// Also what an operator should fix.
    Warn,
    /// Also what happens to neighbours, roles and routes.
    #[default]
    Info,
    /// Also each change to the kernel's routes.
    Debug,
}

impl Config {
    /// Reads and checks the file at `path`.
    pub fn load(path: &Path) -> Result<Self, Mistake> {
        let advice = "Create it, or name another with --config. A working file is:\n    \
            protocol = \"cob\"\n    address = \"10.77.0.5/16\"\n    [[interface]]\n    name = \"wlan0\"";
        Self::parse(&Document::read(path, advice)?)
    }

    /// Checks `document`.
    pub fn parse(document: &Document) -> Result<Self, Mistake> {
        let config: Self = document.parse(EXAMPLE)?;
        if config.interfaces.is_empty() {
            let fix = "Add a line [[interface]], and below it a line such as: name = \"wlan0\"";
            return Err(document.mistake(None, Problem::new("no interface is named", fix)));
        }
        for (index, interface) in config.interfaces.iter().enumerate() {
            let name = &interface.get_ref().name;
            if config.interfaces().take(index).any(|earlier| earlier.name == *name) {
                let problem =
                    Problem::new(format!("{name} is named twice"), "Remove this section.");
                return Err(document.mistake(Some(interface.span()), problem));
            }
        }
        Ok(config)
    }

    /// The interfaces to route on: at least one, each with its own name.
    pub fn interfaces(&self) -> impl Iterator<Item = &Interface> {
        self.interfaces.iter().map(Spanned::get_ref)
    }

    /// What the protocols need to know.
    pub fn settings(&self) -> Settings {
        Settings {
            protocol: self.protocol,
            address: self.address,
            interfaces: self.interfaces().map(|interface| interface.name.clone()).collect(),
            without: Vec::new(),
        }
    }
}

fn default_socket() -> PathBuf {
    DEFAULT_SOCKET.into()
}

fn default_state_dir() -> PathBuf {
    DEFAULT_STATE_DIR.into()
}
