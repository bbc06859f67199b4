//! The whole mesh, as its nodes described it at one time.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::Role;
use crate::{Motion, NodeId, RateSource, Text};

/// Every node that answered, and those that should have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Map {
    /// The node that asked.
    pub origin: NodeId,
    /// The mesh's protocol.
    pub protocol: String,
    /// The time until the last answer.
    pub took_ms: u64,
    /// Those that answered, by rising address.
    pub nodes: Vec<MapNode>,
    /// Those that did not.
    pub missing: Vec<MissingNode>,
}

/// What one node says of itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MapNode {
    /// Its address.
    pub address: NodeId,
    /// Its name.
    pub name: Option<Text>,
    /// Its role among the clusters.
    pub role: Role,
    /// The level that it leads at, or 0.
    pub level: u8,
    /// Its leader.
    pub leader: Option<NodeId>,
    /// The nodes that it hears.
    pub links: Vec<MapLink>,
    /// The multicast groups that it or its LANs have members of.
    #[serde(default)]
    pub groups: Vec<IpAddr>,
    /// Where it is, if it shares that.
    pub position: Option<Position>,
}

/// A place on Earth, in the degrees of WGS 84.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Position {
    /// North of the equator.
    pub latitude: f64,
    /// East of Greenwich.
    pub longitude: f64,
    /// Metres above the sea.
    pub altitude_m: Option<i16>,
}

impl Position {
    /// Whether its degrees are in range, which those from another node need not be.
    pub fn is_on_earth(&self) -> bool {
        Motion::new(self.latitude, self.longitude, None, None).is_some()
    }
}

impl From<Motion> for Position {
    fn from(motion: Motion) -> Self {
        let [latitude, longitude] = motion.degrees();
        Self { latitude, longitude, altitude_m: motion.altitude }
    }
}

/// A link, as one end sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MapLink {
    /// The other end.
    pub neighbor: NodeId,
    /// Whether it is usable and loses few frames.
    pub good: bool,
    /// What it adds to a route's distance, if it is usable.
    pub cost: Option<u8>,
    /// The share of frames that it loses.
    pub loss: f64,
    /// Its signal, if the driver reports one.
    pub signal_dbm: Option<i16>,
    /// The throughput that it is estimated to have, in Mbit/s.
    pub rate_mbit: Option<f64>,
    /// Where that figure comes from.
    pub rate_source: Option<RateSource>,
    /// Why it is not usable.
    pub problem: Option<Text>,
}

/// A node that others hear, or that was in the mesh within the last hour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MissingNode {
    /// Its address.
    pub address: NodeId,
    /// Its name.
    pub name: Option<Text>,
    /// A node that hears it, or lately did.
    pub witness: Option<NodeId>,
    /// How long ago the node that asked last learnt its name, or lost it as a neighbour.
    pub last_seen_ms: Option<u64>,
    /// What is wrong with it.
    pub problem: String,
}
