//! What a node tells someone who looks for a fault.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{NeighborStatus, RouteStatus};
use crate::NodeId;

/// Something that is wrong now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    /// The kind of problem, in one word.
    pub check: String,
    /// What is wrong.
    pub problem: String,
    /// The way out, in one or more lines.
    pub fix: String,
}

/// What has happened lately.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct History {
    /// Differs in each run of the daemon, which numbers its events afresh.
    pub run: u32,
    /// The number of the next event.
    pub next: u64,
    /// The age of the latest event that was asked for but is forgotten.
    pub forgotten_ms: Option<u64>,
    /// From the oldest.
    pub events: Vec<PastEvent>,
}

/// One line of a node's story.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PastEvent {
    /// Its place in the story.
    pub number: u64,
    /// The time since it happened.
    pub age_ms: u64,
    /// Whether an operator should do something about it.
    pub warning: bool,
    /// Its kind, such as `neighbor-lost`.
    pub kind: String,
    /// The other node that it is about.
    pub node: Option<NodeId>,
    /// What happened, and why.
    pub message: String,
}

/// What a node does with packets for one destination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NextHop {
    /// Its route.
    pub route: Option<RouteStatus>,
    /// The first link of that.
    pub link: Option<NeighborStatus>,
    /// The time since a packet of its own left for there.
    pub sent_ms: Option<u64>,
    /// The same for another node's.
    pub relayed_ms: Option<u64>,
    /// Its latest discovery.
    pub search: Option<SearchOutcome>,
}

/// How a discovery ended.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SearchOutcome {
    /// Whether it found a route.
    pub found: bool,
    /// The time that it took.
    pub took_ms: f64,
    /// The time since.
    pub age_ms: u64,
}

/// What became of a ping.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ping {
    /// The time until its answer, if one came within a second.
    pub round_trip_ms: Option<f64>,
    /// Its size, with the IP header, if it was as large as the mesh takes.
    pub full_size: Option<usize>,
}

/// Where a node sends its own packets for an address outside the mesh.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WayOut {
    /// The interface that the kernel chooses, unless it has no route.
    pub interface: Option<String>,
    /// The exit node that the daemon would choose.
    pub exit: Option<NodeId>,
}

/// Two pings from an exit node to an address beyond it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UplinkTest {
    /// The announced prefix that they test.
    pub prefix: String,
    /// The address.
    pub address: IpAddr,
    /// The interface that leads there.
    pub interface: String,
    /// Whether the exit node's own was answered.
    pub from_host: bool,
    /// Whether the one was that it forwarded as if from the mesh.
    pub from_mesh: bool,
}
