//! What a driver chooses when it starts a node.

use std::collections::BTreeMap;
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net};
use serde::Deserialize;

use super::Features;
use crate::wire::{ExitPriority, Mtu};
use crate::{
    Addition, Addresses, Classes, Cost, Encryption, InterfaceId, Key, NodeId, PrdsSettings,
    Protocol, Relay, Text,
};

/// Which of two ARC leaders in range of each other yields. The paper compares three rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Revocation {
    /// ARC's own: one whose members are all the other's too, and otherwise neither.
    #[default]
    Subset,
    /// The one with the lower ID.
    LeastId,
    /// The one with fewer members.
    Weight,
}

/// COB's own settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CobSettings {
    /// Links with at least this signal, in dBm, are short-haul.
    pub short_haul_signal: i8,
    /// Leaders are elected by their energy, and resign when they have used half of it.
    pub energy_fair: bool,
}

impl Default for CobSettings {
    fn default() -> Self {
        // OFDM needs -82 dBm, and at a third of the range the signal is 14 dB stronger.
        Self { short_haul_signal: -68, energy_fair: true }
    }
}

/// OWL's own settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OwlSettings {
    /// How many walks a source sends at once.
    pub walks: Walks,
}

/// The paper's OWL1 and OWL2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "i64")]
pub enum Walks {
    /// One, which follows what nodes have learnt.
    One = 1,
    /// That one, and another which does not.
    #[default]
    Two = 2,
}

impl TryFrom<i64> for Walks {
    type Error = String;

    fn try_from(count: i64) -> Result<Self, String> {
        match count {
            1 => Ok(Self::One),
            2 => Ok(Self::Two),
            _ => Err(format!("OWL sends 1 walk or 2, not {count}")),
        }
    }
}

/// The protocols' own settings, and the switches that only the lab uses.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tuning {
    /// COB's own.
    pub cob: CobSettings,
    /// OWL's own.
    pub owl: OwlSettings,
    /// PRDS's own.
    pub prds: PrdsSettings,
    /// The rule by which leaders yield, in ARC and ARCH.
    pub revocation: Revocation,
    /// A fixed time between hellos, which then do not follow changes.
    pub hello_interval: Option<Duration>,
    /// Additions that are switched off.
    pub without: Vec<Addition>,
}

impl Tuning {
    pub(crate) fn features(&self) -> Features {
        Features::without(&self.without, self.hello_interval)
    }
}

/// The settings of one interface.
#[derive(Clone, Debug)]
pub struct InterfaceSettings {
    /// Its name.
    pub name: String,
    /// What a good link on it adds to a route's distance.
    pub cost: Cost,
    /// The largest packet that it takes.
    pub mtu: Mtu,
}

/// The settings of one node.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The protocol to run.
    pub protocol: Protocol,
    /// What people call it.
    pub name: Option<Text>,
    /// Whether other nodes may ask it what the control socket tells.
    pub remote_queries: bool,
    /// Its addresses, and the mesh's.
    pub addresses: Addresses,
    /// Its interfaces. A driver never gives the ID of one to another.
    pub interfaces: BTreeMap<InterfaceId, InterfaceSettings>,
    /// The first signs its frames, and all verify. With none, frames are not authenticated.
    pub keys: Vec<Key>,
    /// Whether it encrypts its frames with the first key. Its driver sees to the data.
    pub encryption: Encryption,
    /// The prefixes outside the mesh that it looks for exit nodes to.
    pub reach: Vec<IpNet>,
    /// Its priority among the exit nodes for the same prefix.
    pub announce_priority: ExitPriority,
    /// The nodes that it takes no frame from, and so has no link to.
    pub block: Vec<NodeId>,
    /// Whether it relays.
    pub relay: Relay,
    /// The frames a second that it may start for one multicast group.
    pub multicast_limit: u8,
    /// How the protocols behave.
    pub tuning: Tuning,
    /// Whether its kernel can choose a route by DSCP.
    pub matches_dscp: bool,
}

impl Settings {
    /// The usual `multicast_limit`, which is enough for one voice stream.
    pub const MULTICAST_LIMIT: u8 = 50;

    /// The defaults, for a node with one radio.
    pub fn with_radio(protocol: Protocol, address: Ipv4Net, radio: &str) -> Self {
        Self {
            protocol,
            name: None,
            remote_queries: true,
            addresses: Addresses { address, prefix6: None },
            interfaces: [(
                InterfaceId(0),
                InterfaceSettings { name: radio.into(), cost: Cost::RADIO, mtu: Mtu::USUAL },
            )]
            .into(),
            keys: Vec::new(),
            encryption: Encryption::Off,
            reach: Vec::new(),
            announce_priority: ExitPriority::default(),
            block: Vec::new(),
            relay: Relay::Always,
            multicast_limit: Self::MULTICAST_LIMIT,
            tuning: Tuning::default(),
            matches_dscp: true,
        }
    }

    /// How the node's routes serve the classes of traffic.
    pub fn classes(&self) -> Classes {
        match self.protocol {
            Protocol::Prds if self.matches_dscp => Classes::Separate,
            Protocol::Prds => Classes::Shared,
            _ => Classes::One,
        }
    }

    /// The least signal of a short-haul link, in dBm. Only COB tells two ranges apart.
    pub(crate) fn short_haul_signal(&self) -> i8 {
        if self.protocol == Protocol::Cob { self.tuning.cob.short_haul_signal } else { i8::MIN }
    }
}
