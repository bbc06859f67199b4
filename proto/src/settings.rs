//! What a driver chooses when it starts a node.

use std::collections::BTreeMap;
use std::fmt;

use ipnet::{IpNet, Ipv4Net};
use serde::{Deserialize, Serialize};

use crate::wire::Mtu;
use crate::{Addresses, Classes, Cost, InterfaceId, Key, PrdsSettings, Text};

/// The protocol that finds routes. Every node of a mesh runs the same one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Cluster Overlay Broadcast.
    Cob,
    /// Plain AODV, the baseline.
    Aodv,
    /// AODV, run by the leaders of ARC's clusters.
    ArcAodv,
    /// The same, with a hierarchy of leaders to ask where a far node is.
    Arch,
    /// Ordered Walk with Learning.
    Owl,
    /// Two-hop clusters, whose heads know their members.
    LinkCluster,
    /// AODV, whose relays compete by what their sensors say.
    Prds,
    /// The example of how to add a protocol.
    Gossip,
}

impl Protocol {
    /// Every protocol that a config can choose.
    pub const ALL: [Self; 7] = [
        Self::Cob,
        Self::Aodv,
        Self::ArcAodv,
        Self::Arch,
        Self::Owl,
        Self::LinkCluster,
        Self::Prds,
    ];

    /// Those that run only in the simulator.
    pub const EXPERIMENTS: [Self; 1] = [Self::Gossip];

    /// Its name in configs and output.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cob => "cob",
            Self::Aodv => "aodv",
            Self::ArcAodv => "arc-aodv",
            Self::Arch => "arch",
            Self::Owl => "owl",
            Self::LinkCluster => "link-cluster",
            Self::Prds => "prds",
            Self::Gossip => "gossip",
        }
    }

    /// Its number in a frame's header.
    pub fn number(self) -> u8 {
        match self {
            Self::Cob => 1,
            Self::Aodv => 2,
            Self::ArcAodv => 3,
            Self::Arch => 4,
            Self::Owl => 5,
            Self::LinkCluster => 6,
            Self::Prds => 7,
            Self::Gossip => 240,
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Something manetd adds to the papers, which the lab can switch off to compare with them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Addition {
    /// An offer goes straight to a neighbour further along its path.
    SkipAhead,
    /// A refresh takes a shorter way through a neighbour that is not on the route.
    CutCorners,
    /// A lasting flow, whose route may wind, gets a search for a shorter one.
    Trials,
    /// A source refreshes the routes that it uses, every few seconds.
    Refreshes,
    /// A broken link is bypassed through a neighbour's neighbour, with no search.
    Detours,
    /// Packets that went over a broken link are sent again.
    Resend,
    /// A destination answers a request that it hears from a node other than its leader.
    Overhear,
    /// One plain flood follows when the protocol's own attempts are used up.
    Fallback,
    /// The later walks of an OWL search backtrack, until they have been everywhere.
    Backtracking,
    /// A leader names a few gateways to relay a request, and the others stay silent.
    NamedGateways,
    /// An ARCH leader steps down a level when a higher one is close by.
    Thinning,
    /// A PRDS relay beside the destination is silenced only by another that is beside it too.
    LastHop,
    /// Hellos follow a change at once. Without it they have OWL's own timing, of 10 to 60 s.
    QuickHellos,
    /// A link costs its airtime. Without it every good link costs the same, so routes count hops.
    Airtime,
    /// A route that is used at intervals stays for its next packet.
    KeepRoutes,
    /// Searches for a node that stays away become rare.
    BackOff,
}

impl Addition {
    /// Every addition.
    pub const ALL: [Self; 16] = [
        Self::SkipAhead,
        Self::CutCorners,
        Self::Trials,
        Self::Refreshes,
        Self::Detours,
        Self::Resend,
        Self::Overhear,
        Self::Fallback,
        Self::Backtracking,
        Self::NamedGateways,
        Self::Thinning,
        Self::LastHop,
        Self::QuickHellos,
        Self::Airtime,
        Self::KeepRoutes,
        Self::BackOff,
    ];
}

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
    /// Additions that are switched off.
    pub without: Vec<Addition>,
}

/// Whether a node carries the traffic of others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Relay {
    /// Like any node.
    #[default]
    Always,
    /// Only where no other way is found.
    LastResort,
    /// Not even then.
    Never,
}

impl fmt::Display for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Always => "always",
            Self::LastResort => "last-resort",
            Self::Never => "never",
        })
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
    /// The prefixes outside the mesh that it looks for gateways to.
    pub reach: Vec<IpNet>,
    /// Whether it relays.
    pub relay: Relay,
    /// How the protocols behave.
    pub tuning: Tuning,
    /// Whether its kernel can choose a route by DSCP.
    pub matches_dscp: bool,
}

impl Settings {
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
            reach: Vec::new(),
            relay: Relay::Always,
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
