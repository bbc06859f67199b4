//! What a node says of its own state.

use std::net::{IpAddr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use super::AdminStatus;
use crate::api::stats::MulticastPackets;
use crate::{Encryption, NodeId, RateSource, Relay, Role, Text};

/// A node at a glance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The node's address.
    pub address: NodeId,
    /// Its name.
    pub name: Option<Text>,
    /// The mesh's prefix.
    pub prefix: String,
    /// Its IPv6 address.
    pub address6: Option<Ipv6Addr>,
    /// Whether another node has lately been seen with its address.
    pub address_clash: bool,
    /// How many keys it has.
    pub keys: usize,
    /// The fingerprint of the first.
    pub key_fingerprint: Option<String>,
    /// What it encrypts and refuses.
    #[serde(default)]
    pub encryption: Encryption,
    /// Whether it answers other nodes' queries.
    pub remote_queries: bool,
    /// Whether it relays.
    pub relay: Relay,
    /// The protocol it runs.
    pub protocol: String,
    /// The daemon's version.
    pub version: String,
    /// Seconds since it started.
    pub uptime_s: u64,
    /// Its interfaces.
    pub interfaces: Vec<InterfaceStatus>,
    /// Its role among the clusters.
    pub role: Role,
    /// The percentage of its battery that is left; 100 on mains.
    pub energy: u8,
    /// How many usable neighbours it has.
    pub neighbors: usize,
    /// How many routes it has.
    pub routes: usize,
    /// The prefixes that it looks for through the mesh. The first release does not tell.
    pub reach: Option<Vec<String>>,
    /// The keys of its config whose new values wait for a restart.
    #[serde(default)]
    pub needs_restart: Vec<String>,
    /// The domain in which it answers DNS.
    pub domain: Option<String>,
    /// Its LANs whose packets have its own address, except on their way to other shared LANs.
    #[serde(default)]
    pub hidden_lans: Vec<String>,
    /// Who may change it from afar, and what they have changed.
    pub administration: Option<AdminStatus>,
}

/// The name of a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NameStatus {
    /// The node.
    pub address: NodeId,
    /// Its name, which others may have too.
    pub name: Text,
    /// The time since it gave that name, or was lost as a neighbour.
    pub age_ms: u64,
}

/// One configured interface.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterfaceStatus {
    /// Its name.
    pub name: String,
    /// Whether the node routes on it now.
    pub up: bool,
    /// What a good link on it adds to a route's distance.
    pub cost: u16,
    /// The largest packet that it takes.
    pub mtu: u16,
}

/// What a reload did.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reloaded {
    /// The keys of the config whose new values are in force.
    pub applied: Vec<String>,
    /// Those that keep their old values until manetd restarts.
    pub needs_restart: Vec<String>,
    /// What admins had set, and no longer counts because the operator's files have changed it.
    #[serde(default)]
    pub overruled: Vec<String>,
    /// What the kernel refused of the new values. manetd tries again whenever the host changes.
    pub problem: Option<String>,
}

/// A prefix outside the mesh, and one node that announces it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PrefixStatus {
    /// The prefix.
    pub prefix: String,
    /// The node, which may be this one.
    pub gateway: NodeId,
    /// The distance to it.
    pub distance: u16,
    /// Its priority as an exit node. The first release tells none.
    pub priority: Option<u8>,
    /// How many pairs of addresses have lately used it for this prefix.
    pub flows: usize,
    /// Why it does not lead there now.
    pub problem: Option<String>,
}

/// A node in range.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NeighborStatus {
    /// Its address.
    pub address: NodeId,
    /// Its name.
    pub name: Option<Text>,
    /// The interface that hears it.
    pub interface: String,
    /// Its MAC address.
    pub link_address: String,
    /// Whether routes may lead through it.
    pub usable: bool,
    /// Whether the link is usable and loses few frames, as both ends see it.
    pub good: bool,
    /// Why it is not usable.
    pub problem: Option<String>,
    /// The share of recent hellos and probes that were lost.
    pub loss: Option<f64>,
    /// Its smoothed signal, if the driver reports one.
    pub signal_dbm: Option<i8>,
    /// Whether either end hears the other too weakly for them to share a cluster.
    #[serde(default)]
    pub long_haul: bool,
    /// Whether its signal is weak and falling.
    #[serde(default)]
    pub fading: bool,
    /// Whether an end that does not always relay keeps the link out of searches.
    #[serde(default)]
    pub standby: bool,
    /// What the link adds to a route's distance.
    pub cost: Option<u16>,
    /// The throughput that it is estimated to have, in Mbit/s.
    pub rate_mbit: Option<f64>,
    /// Where that figure comes from.
    pub rate_source: Option<RateSource>,
    /// The smallest MTU among its interfaces.
    pub mtu: Option<u16>,
    /// The mean round trip of a probe.
    pub round_trip_ms: Option<f64>,
    /// The time since its last frame.
    pub last_heard_ms: u64,
    /// The data that went to it. The driver counts that, and the first release does not.
    pub sent: Option<Traffic>,
    /// The data that came from it.
    pub received: Option<Traffic>,
}

/// A route that is installed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RouteStatus {
    /// Where it leads.
    pub destination: NodeId,
    /// That node's name.
    pub name: Option<Text>,
    /// The neighbour it leads through.
    pub next_hop: NodeId,
    /// The interface of that neighbour.
    pub interface: String,
    /// Its length in links.
    pub hops: u8,
    /// The sum of those links' costs.
    pub distance: u16,
    /// Whether one of them is poor.
    pub poor: bool,
    /// The nodes from the next hop to the destination, when it was last offered.
    pub path: Vec<NodeId>,
    /// The time since it last carried data.
    pub last_used_ms: Option<u64>,
    /// The class of traffic that takes it, unless all traffic does.
    pub class: Option<String>,
    /// The PRDS strategy that found it.
    pub strategy: Option<String>,
    /// The time that its shortest-lived link is expected to last.
    pub lifetime_s: Option<u64>,
    /// The data that it has carried over this interface.
    pub sent: Option<Traffic>,
}

/// The data that has gone one way, in Ethernet frames. Heavy traffic is estimated from samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traffic {
    /// All so far. It never falls while its link or route is listed.
    pub bytes: u64,
    /// The mean of the last few seconds.
    pub bits_per_s: u64,
}

/// One reading of the device.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SensorStatus {
    /// What is measured.
    pub sensor: String,
    /// The interface, neighbour or class of traffic that it is measured for.
    pub of: Option<String>,
    /// The last reading: one number, several for a position or a velocity, or none.
    pub values: Vec<f64>,
    /// Their unit.
    pub unit: String,
    /// Where it comes from.
    pub source: String,
    /// The time since it was read.
    pub age_ms: Option<u64>,
    /// Why it is missing or not used.
    pub problem: Option<String>,
}

/// A node's place among the clusters.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClusterStatus {
    /// Its role.
    pub role: Role,
    /// Whether it is a gateway only together with a member of another cluster.
    pub joint: bool,
    /// Its leader, or the first of several. A leader's is itself.
    pub leader: Option<NodeId>,
    /// 0 for a node that leads nothing, 1 for a cluster's leader, and more in ARCH's hierarchy.
    pub level: u8,
    /// The leader of each cluster that it is in, and then of its group at each higher level.
    pub leaders: Vec<LeaderAtLevel>,
    /// A leader's members, without itself.
    pub members: Vec<NodeId>,
    /// A head's members that are two hops away.
    pub paths: Vec<MemberPath>,
    /// Where a head or a gateway would look for nodes of other clusters.
    pub locations: Vec<LocationStatus>,
    /// The other leaders that it can pass a request to.
    pub adjacent: Vec<AdjacentLeader>,
}

/// A head's way to a member that is not in its range.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MemberPath {
    /// The member.
    pub member: NodeId,
    /// The member between the two.
    pub via: NodeId,
}

/// An entry of an inter-cluster table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LocationStatus {
    /// A node outside the cluster.
    pub destination: NodeId,
    /// The head of the adjacent cluster that it is in, or lies beyond.
    pub head: NodeId,
    /// The time since that was learnt.
    pub age_ms: u64,
}

/// What OWL has learnt of one destination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HintStatus {
    /// The destination.
    pub destination: NodeId,
    /// The neighbour that a walk for it goes to first.
    pub preferred: NodeId,
    /// The hops to it that way.
    pub hops: u8,
    /// How many more walks will follow this hint.
    pub uses: u8,
    /// Whether the node tells its neighbours of it.
    pub active: bool,
    /// The time since it was learnt.
    pub age_ms: u64,
}

/// One of a node's own leaders.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LeaderAtLevel {
    /// The level of the cluster or group.
    pub level: u8,
    /// Its leader.
    pub leader: NodeId,
    /// Steps from leader to leader, between the node's cluster and that one.
    pub cluster_hops: u8,
}

/// A leader of a nearby cluster.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AdjacentLeader {
    /// The leader.
    pub leader: NodeId,
    /// Links on the best way to it.
    pub hops: u8,
    /// The neighbours that such a way starts with; none if the leader is in range.
    pub gateways: Vec<NodeId>,
}

/// A multicast group, as one node sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupStatus {
    /// Its address.
    pub group: IpAddr,
    /// Whether the node or its LANs have members of it.
    pub joined: bool,
    /// Its packets at the node.
    #[serde(flatten)]
    pub packets: MulticastPackets,
}
