//! The protocols, and the parts that a node can play in them.

use std::fmt;

use serde::{Deserialize, Serialize};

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

/// What a node does for its cluster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// It leads.
    Leader,
    /// It is a member that can relay to another cluster.
    Gateway,
    /// It is a plain member.
    Member,
    /// It is in no cluster.
    #[default]
    None,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Leader => "leader",
            Self::Gateway => "gateway",
            Self::Member => "member",
            Self::None => "none",
        })
    }
}
