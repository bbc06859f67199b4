//! The protocols, and the parts that a node can play in them.

use serde::{Deserialize, Serialize};
use strum::{Display, FromRepr, IntoStaticStr};

/// The protocol that finds routes. Every node of a mesh runs the same one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Protocol {
    /// Cluster Overlay Broadcast.
    Cob = 1,
    /// Plain AODV, the baseline.
    Aodv = 2,
    /// AODV, run by the leaders of ARC's clusters.
    ArcAodv = 3,
    /// The same, with a hierarchy of leaders to ask where a far node is.
    Arch = 4,
    /// Ordered Walk with Learning.
    Owl = 5,
    /// Two-hop clusters, whose heads know their members.
    LinkCluster = 6,
    /// AODV, whose relays compete by what their sensors say.
    Prds = 7,
    /// The example of how to add a protocol.
    Gossip = 240,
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
        self.into()
    }

    /// Its number in a frame's header.
    pub fn number(self) -> u8 {
        self as u8
    }
}

/// Whether a node carries the traffic of others.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Relay {
    /// Like any node.
    #[default]
    Always,
    /// Only where no other way is found.
    LastResort,
    /// Not even then.
    Never,
}

/// What a node does for its cluster. The numbers are those on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, FromRepr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[repr(u8)]
pub enum Role {
    /// It leads.
    Leader = 3,
    /// It is a member that can relay to another cluster.
    Gateway = 2,
    /// It is a plain member.
    Member = 1,
    /// It is in no cluster.
    #[default]
    None = 0,
}
