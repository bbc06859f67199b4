//! What passes between a node and its driver.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::api::control::Map;
use crate::wire::Mtu;
use crate::{
    Energy, Event, InterfaceId, LinkAddress, Motion, Neighbor, NodeId, Outage, Rate, RouteKey,
    Settings,
};

/// A data packet that the kernel had no route for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// Its source address.
    pub source: NodeId,
    /// The route it needs.
    pub destination: RouteKey,
    /// The whole packet, which the node never reads.
    pub bytes: Vec<u8>,
}

/// What a Wi-Fi driver knows of a radio in range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station {
    /// The radio.
    pub address: LinkAddress,
    /// How strongly it was last heard, in dBm.
    pub signal: Option<i8>,
    /// How many unicast frames for it the MAC has given up on so far.
    pub failures: Option<u32>,
    /// The bitrate of the last unicast frame for it.
    pub bitrate: Option<Rate>,
    /// The throughput that rate control expects of the link to it.
    pub throughput: Option<Rate>,
}

/// Bytes in the longest answer: about a thousand routes, or a node's whole history.
pub const MAX_ANSWER: usize = 512 << 10;

/// Tells one remote query from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct QueryId {
    /// The node that it says it is from.
    pub origin: NodeId,
    pub(crate) number: u32,
}

/// Why a remote query has no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueryFailure {
    /// The target gave no sign, or did not finish.
    Silent,
    /// It answers no queries.
    Refused,
    /// This node has too many remote queries under way.
    Busy,
}

/// Something that happened to a node.
#[derive(Debug)]
pub enum Input<'a> {
    /// The node's deadline has come.
    Timer,
    /// A control frame arrived.
    Frame {
        /// Where it arrived.
        interface: InterfaceId,
        /// Who sent it.
        from: LinkAddress,
        /// What follows the link-layer header.
        bytes: &'a [u8],
    },
    /// A data packet needs a route.
    Packet(Packet),
    /// An IP packet has its source or its destination outside the mesh.
    Outside(&'a [u8]),
    /// A node sent a datagram to [`TUNNEL_PORT`](crate::wire::TUNNEL_PORT), and it came in on an interface.
    Tunneled(NodeId, &'a [u8]),
    /// A program on this node or on its LANs has sent this IP packet to a group that crosses the mesh.
    Multicast(&'a [u8]),
    /// Those groups that have members on this node or on its LANs.
    Joined(BTreeSet<IpAddr>),
    /// Every prefix that the node is to announce, and why it cannot lead there now.
    Uplinks(Vec<(IpNet, Option<Outage>)>),
    /// New settings, which have the same protocol, addresses and tuning.
    Settings(Box<Settings>),
    /// The kernel sent data along a route. The driver reports the first packet at once, and then
    /// at most one in each [`TRAFFIC_PERIOD`](crate::TRAFFIC_PERIOD), counting the node's own and relayed traffic apart.
    Traffic {
        /// The packet's source address.
        source: NodeId,
        /// The route it took.
        destination: RouteKey,
        /// The whole packet, as it left, if the driver has that.
        copy: Option<Vec<u8>>,
    },
    /// The kernel drops what this node should relay along a route.
    Dropped(RouteKey),
    /// A data packet came from this station, addressed to this node's radio. The driver reports the
    /// first at once, and then at most one for each station in each [`TRAFFIC_PERIOD`](crate::TRAFFIC_PERIOD).
    DataFrom(InterfaceId, LinkAddress),
    /// For the last [`TRAFFIC_PERIOD`](crate::TRAFFIC_PERIOD), an interface was too busy for its traffic to be reported.
    /// Any of its routes may be in use.
    Unwatched(InterfaceId),
    /// An interface can send and receive.
    InterfaceUp(InterfaceId),
    /// An interface went down or away.
    InterfaceDown(InterfaceId),
    /// Frames still wait in an interface's queue, or found it full. Silence from its neighbours
    /// then proves nothing.
    Backlog(InterfaceId),
    /// The answer to [`Output::ReadStations`]: every station that an interface knows.
    Stations(InterfaceId, &'a [Station]),
    /// A reading of the battery. Until the first, the node counts as full.
    Energy(Energy),
    /// A report of the satellite receiver, or why there is none.
    Position(Result<Motion, String>),
    /// The bits a second that an interface has sent and received in the last second.
    Load(InterfaceId, f64),
    /// Puts a query to another node. [`Output::Answered`] follows.
    Query {
        /// Tells it from the driver's other queries, also from those of its last run.
        number: u32,
        /// The node.
        target: NodeId,
        /// The query, of at most 255 bytes.
        query: Vec<u8>,
    },
    /// The answer to [`Output::Asked`], of at most [`MAX_ANSWER`] bytes.
    Answer(QueryId, Vec<u8>),
    /// Asks every node about itself, unless that is under way. [`Output::Map`] follows.
    Map,
    /// Has every exit node tell its prefixes, unless that was just done.
    Inquire,
    /// The driver needs the exit node for this address, as for a DNS query. The node looks for one, and checks
    /// that it answers, as it does for a packet.
    SeekExit(IpAddr),
    /// The driver is about to stop.
    Shutdown,
}

/// Something the driver must do. Order matters: a route is in place before the frame that tells
/// others about it is sent.
#[derive(Debug, PartialEq)]
pub enum Output {
    /// Send a control frame.
    Frame {
        /// The interface to send it on.
        interface: InterfaceId,
        /// A neighbour's address, or [`LinkAddress::BROADCAST`].
        to: LinkAddress,
        /// What follows the link-layer header.
        bytes: Vec<u8>,
    },
    /// Install a route, replacing any other to that destination in one step.
    SetRoute {
        /// What it leads to.
        destination: RouteKey,
        /// Its next hop.
        via: Neighbor,
        /// The largest packet that the next hop takes, if the interface takes larger ones.
        mtu: Option<Mtu>,
    },
    /// Remove a route.
    RemoveRoute(RouteKey),
    /// Send a packet on to a neighbour.
    Forward {
        /// The packet.
        packet: Packet,
        /// Its next hop.
        via: Neighbor,
    },
    /// Hand back to the kernel a packet that is too large for its route, to cut up or refuse.
    TooLarge(Vec<u8>),
    /// Tell the program that sent this packet that its destination cannot be reached.
    Unreachable(Vec<u8>),
    /// Send a datagram to a node's [`TUNNEL_PORT`](crate::wire::TUNNEL_PORT), as any program would.
    Encapsulate(NodeId, Vec<u8>),
    /// Hand the kernel an IP packet that came through the tunnel.
    Decapsulate(Vec<u8>),
    /// Hand the members here an IP packet for their group.
    Multicast(Vec<u8>),
    /// Answer with [`Input::Stations`] as soon as the Wi-Fi driver does, if the interface has one.
    ReadStations(InterfaceId),
    /// Another node has a query. Give the answer, now or later, as [`Input::Answer`].
    Asked(QueryId, Vec<u8>),
    /// The end of the [`Input::Query`] with this number.
    Answered(u32, Result<Vec<u8>, QueryFailure>),
    /// The end of an [`Input::Map`].
    Map(Box<Map>),
    /// Tell the operator.
    Event(Event),
}
