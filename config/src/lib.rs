//! The configuration file of manetd: its keys, their checks, and messages that say how to fix a
//! mistake. `docs/configuration.md` describes it for operators.

mod admins;
mod document;
mod encryption;
mod firewall;
mod in_force;
mod key_text;
mod keys;
mod multicast;
mod overlay;
mod policy;
mod prds;
mod prefixes;
mod sharing;
mod stored;
mod values;
mod wifi;

use std::path::{Path, PathBuf};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use manet_problem::{Problem, problem};
use manet_proto::control::DEFAULT_SOCKET;
use manet_proto::wire::ExitPriority;
use manet_proto::{
    Addresses, CobSettings, Encryption, NodeId, OwlSettings, Protocol, Relay, Settings, Text,
    Tuning,
};
use serde::Deserialize;
use toml::Spanned;

pub use admins::{ADMIN_SECRET_PREFIX, Admin};
pub use document::{Document, Mistake, filled_in};
pub use encryption::WIREGUARD_NAME;
pub use firewall::{Exception, Port};
pub use key_text::{hide_keys, key_line, key_named};
pub use keys::{MAX_KEYS, is_unreadable, read_keys};
pub use overlay::{Assignment, Overlay};
pub use policy::{MAIN_PRIORITY, MAIN_TABLE, POLICY_SPAN, Policy};
pub use prds::PrdsSection;
pub use prefixes::Announced;
pub use sharing::{AccessPoint, DEFAULT_DOMAIN, INTERNET, Lan, Uplink, lan_pool, shared_prefixes};
pub use stored::{StoredKeys, StoredSettings, StoredTrial, read_stored};
pub use values::{checked, derived_address, protocol_among, protocol_named};
pub use wifi::{Channel, DEFAULT_FREQUENCY, DEFAULT_SSID, Interface, MAX_SSID, Mode, Network};

/// Where the daemon looks for its config unless it is told otherwise.
pub const DEFAULT_PATH: &str = "/etc/manetd/manetd.toml";

/// The user that the package's service runs as.
pub const SERVICE_USER: &str = "manetd";

/// A config with every key, and a comment on each.
pub const EXAMPLE: &str = include_str!("../manetd.toml");

/// The device that packets with no route land on.
pub const TUN_NAME: &str = "manet0";

/// Where a host lists its DNS servers.
pub const RESOLV_CONF: &str = "/etc/resolv.conf";

const DEFAULT_STATE_DIR: &str = "/var/lib/manetd";

/// A config that has passed every check.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The protocol that finds routes.
    pub protocol: Protocol,
    /// This node's address, and the mesh's prefix. It may be [just the prefix](Self::derives_address).
    pub address: Ipv4Net,
    /// What people call this node, unless that is its host name.
    pub node_name: Option<Text>,
    /// The DNS domain in which it answers for the names of nodes.
    pub domain: Option<String>,
    /// Who may change it from afar.
    pub admins: Vec<Admin>,
    /// Whether other nodes may ask it what manetctl shows.
    pub remote_queries: bool,
    /// The mesh's IPv6 prefix.
    pub prefix6: Option<Ipv6Net>,
    /// The file with the mesh's keys.
    pub key_file: Option<PathBuf>,
    /// What it encrypts and refuses.
    pub encryption: Encryption,
    /// The prefixes that this node leads to.
    pub announce: Vec<Announced>,
    /// Its priority among the exit nodes for the same prefix.
    pub announce_priority: ExitPriority,
    /// Whether it masquerades what leaves the mesh for them.
    pub nat: bool,
    /// The prefixes that it looks for through the mesh.
    pub reach: Vec<IpNet>,
    /// The interfaces whose way to the internet it shares.
    pub uplinks: Vec<Uplink>,
    /// The LANs whose router it is.
    pub lans: Vec<Lan>,
    /// The multicast groups that cross the mesh for its programs and LANs.
    pub multicast: Vec<IpNet>,
    /// The frames a second that it may start for one of them.
    pub multicast_limit: u8,
    /// The nodes that it has no link to, though they be in range.
    pub block: Vec<NodeId>,
    /// Whether it carries the traffic of others.
    pub relay: Relay,
    /// Its routing tables, and the priorities of its rules.
    pub policy: Policy,
    /// Where the daemon listens for manetctl.
    pub control_socket: PathBuf,
    /// Where the state file is kept.
    pub state_dir: PathBuf,
    /// How much is logged.
    pub log_level: LogLevel,
    /// The country whose rules the radios follow, as two capitals.
    pub country: Option<String>,
    /// The interfaces to route on: at least one, each with its own name.
    pub interfaces: Vec<Interface>,
    /// The protocols' own settings.
    pub tuning: Tuning,
    /// The host and port of the gpsd to ask for positions, if any are needed.
    pub gpsd: Option<String>,
}

/// The file as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(deserialize_with = "values::protocol")]
    protocol: Protocol,
    #[serde(deserialize_with = "values::address")]
    address: Ipv4Net,
    #[serde(default, deserialize_with = "values::node_name")]
    node_name: Option<Text>,
    #[serde(default, deserialize_with = "values::domain")]
    domain: Option<String>,
    #[serde(default, deserialize_with = "admins::list")]
    admins: Vec<Admin>,
    remote_queries: Option<bool>,
    #[serde(default, deserialize_with = "values::prefix6")]
    prefix6: Option<Ipv6Net>,
    #[serde(default, deserialize_with = "values::key_file")]
    key_file: Option<PathBuf>,
    encrypt: Option<Spanned<encryption::Written>>,
    #[serde(default)]
    announce: Vec<Spanned<values::Prefix>>,
    #[serde(default)]
    announce_check: Vec<Spanned<prefixes::Check>>,
    #[serde(default, deserialize_with = "values::priority")]
    announce_priority: ExitPriority,
    nat: Option<Spanned<bool>>,
    #[serde(default)]
    reach: Vec<Spanned<values::Prefix>>,
    #[serde(default)]
    multicast: Vec<Spanned<multicast::Groups>>,
    #[serde(default, deserialize_with = "multicast::limit")]
    multicast_limit: Option<u8>,
    #[serde(default)]
    block: Vec<Spanned<String>>,
    #[serde(default)]
    relay: Relay,
    #[serde(default, deserialize_with = "policy::table")]
    table: Option<u32>,
    #[serde(default, deserialize_with = "policy::rule_priority")]
    rule_priority: Option<u32>,
    #[serde(default, deserialize_with = "values::socket_path")]
    control_socket: Option<PathBuf>,
    #[serde(default, deserialize_with = "values::path")]
    state_dir: Option<PathBuf>,
    #[serde(default)]
    log_level: LogLevel,
    country: Option<Spanned<values::Country>>,
    #[serde(default)]
    interface: Vec<Spanned<wifi::Section>>,
    #[serde(default)]
    uplink: Vec<Spanned<sharing::UplinkSection>>,
    #[serde(default)]
    lan: Vec<Spanned<sharing::LanSection>>,
    cob: Option<Spanned<CobSettings>>,
    #[serde(default)]
    owl: OwlSettings,
    #[serde(default)]
    prds: PrdsSection,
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
    /// Reads the operator's file at `path`, and does not check it.
    pub fn read(path: &Path) -> Result<Document, Mistake> {
        let advice = "Write it with `sudo manetctl init`, or name another with --config. A working file is:\n  \
            protocol = \"cob\"\n  address = \"10.77.0.5/16\"\n  [[interface]]\n  name = \"wlan0\"";
        Document::read(path, advice)
    }

    /// Checks `document`.
    pub fn parse(document: &Document) -> Result<Self, Mistake> {
        let file: File = document.parse(EXAMPLE)?;
        let interfaces = check_interfaces(file.interface, document)?;
        if let Some(country) = &file.country
            && interfaces.iter().all(|interface| interface.network.is_none())
        {
            let problem = problem!(
                "`country` has no effect unless an interface has a `mode`",
                "Add one, or remove this key."
            );
            return Err(document.mistake(Some(country.span()), problem));
        }
        let prds = file.prds.check(PrdsSection::defaults(file.protocol), document)?;
        let cob = check_cob(file.cob, document)?;
        let mesh = Addresses { address: file.address, prefix6: file.prefix6 };
        let announce = prefixes::outside(&file.announce, mesh, document)?;
        let nat = file.nat.filter(|nat| *nat.get_ref());
        if let Some(nat) = nat.as_ref().filter(|_| announce.is_empty() && file.uplink.is_empty()) {
            let problem = problem!(
                "`nat` has no effect unless the node announces something",
                "Add a line such as announce = [\"0.0.0.0/0\"], or remove this key."
            );
            return Err(document.mistake(Some(nat.span()), problem));
        }
        let mut config = Self {
            uplinks: Vec::new(),
            lans: Vec::new(),
            announce_priority: file.announce_priority,
            nat: nat.is_some(),
            prefix6: file.prefix6,
            encryption: encryption::check(file.encrypt, file.key_file.is_some(), document)?,
            key_file: file.key_file,
            node_name: file.node_name,
            domain: file.domain,
            admins: file.admins,
            remote_queries: file.remote_queries.unwrap_or(true),
            announce: prefixes::with_checks(announce, &file.announce_check, document)?,
            reach: prefixes::outside(&file.reach, mesh, document)?,
            multicast: prefixes::outside(&file.multicast, mesh, document)?,
            multicast_limit: file.multicast_limit.unwrap_or(Settings::MULTICAST_LIMIT),
            block: check_block(&file.block, mesh, document)?,
            relay: file.relay,
            policy: Policy { table: file.table, rule_priority: file.rule_priority },
            gpsd: file.prds.gpsd(file.protocol),
            protocol: file.protocol,
            address: file.address,
            control_socket: file.control_socket.unwrap_or(DEFAULT_SOCKET.into()),
            state_dir: file.state_dir.unwrap_or(DEFAULT_STATE_DIR.into()),
            log_level: file.log_level,
            country: file.country.map(|country| country.into_inner().0),
            interfaces,
            tuning: Tuning { cob, owl: file.owl, prds, ..Tuning::default() },
        };
        config.add_shared(file.uplink, file.lan, document)?;
        Ok(config)
    }

    /// Whether the node's address is to come from the first interface's MAC address.
    pub fn derives_address(&self) -> bool {
        self.address == self.address.trunc()
    }
}

fn check_block(
    written: &[Spanned<String>],
    mesh: Addresses,
    document: &Document,
) -> Result<Vec<NodeId>, Mistake> {
    let check = |entry: &Spanned<String>| {
        let (text, prefix) = (entry.get_ref(), mesh.address.trunc());
        let problem = problem!(
            "{text:?} is not the address of another node",
            "Use an address in {prefix}, as `manetctl neighbors` shows them."
        );
        let node = text.parse().ok().and_then(|address| mesh.node_at(address));
        node.filter(|&node| node != mesh.node())
            .ok_or_else(|| document.mistake(Some(entry.span()), problem))
    };
    written.iter().map(check).collect()
}

fn check_interfaces(
    sections: Vec<Spanned<wifi::Section>>,
    document: &Document,
) -> Result<Vec<Interface>, Mistake> {
    let mut interfaces: Vec<Interface> = Vec::new();
    for section in sections {
        let (span, interface) = (section.span(), section.into_inner().check(document)?);
        if interfaces.iter().any(|earlier| earlier.name == interface.name) {
            let problem =
                Problem::new(format!("{} is named twice", interface.name), "Remove this section.");
            return Err(document.mistake(Some(span), problem));
        }
        interfaces.push(interface);
    }
    if interfaces.is_empty() {
        let fix = "Add a line [[interface]], and below it a line such as: name = \"wlan0\"";
        return Err(document.mistake(None, Problem::new("no interface is named", fix)));
    }
    Ok(interfaces)
}

/// Checks a `[cob]` section, of a config or of a scenario.
pub fn check_cob(
    section: Option<Spanned<CobSettings>>,
    document: &Document,
) -> Result<CobSettings, Mistake> {
    match section {
        Some(section) if section.get_ref().short_haul_signal >= 0 => {
            let problem = problem!(
                "`short_haul_signal` is no signal that a radio hears",
                "Give it in dBm, below zero, as in -68."
            );
            Err(document.mistake(Some(section.span()), problem))
        }
        section => Ok(section.map(Spanned::into_inner).unwrap_or_default()),
    }
}
