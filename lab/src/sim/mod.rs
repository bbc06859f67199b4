//! The simulator: the daemon's own [`Node`], fed the same bytes, in virtual time. The same seed
//! gives the same run.

mod air;
mod audit;
mod baseline;
mod controls;
mod datagram;
mod dcf;
mod driver;
mod event;
mod kernel;
mod mac;
mod multicast;
mod oracle;
mod outside;
mod radio;
mod rfc3561;
pub mod script;
mod tcp;
mod testbed;
mod wifi;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use ipnet::IpNet;
use manet_proto::{Event, InterfaceId, Node, Outage, Output, Protocol, Settings, Text, Tuning};

use self::air::Air;
use self::audit::Audit;
use self::event::SimEvent;
use self::kernel::Kernel;
pub(crate) use self::mac::TRIES;
pub use self::oracle::oracle_routes;
pub(crate) use self::outside::INTERNET;
use self::radio::Radio;
pub(crate) use self::radio::link_address;
use self::rfc3561::Rfc3561;
use self::tcp::Transfer;
use self::wifi::Terrain;
pub use self::wifi::{Contention, RadioCounts};
use crate::addresses::{address_in_prefix, name_of};
use crate::event_queue::EventQueue;
use crate::packets::PacketLog;
use crate::testbed::SOUND_RANGE;
use crate::{ControlTraffic, LinkFaults, Medium, Point, RadioModel, Topology, Transmission};

const RADIO: InterfaceId = InterfaceId(0);

/// What sets the routes.
#[derive(Clone, Copy, PartialEq)]
enum Routing {
    Manetd,
    Rfc3561,
    /// No daemons run.
    Oracle,
}

#[derive(Default)]
struct Host {
    daemon: Option<Node>,
    /// What runs in place of a daemon under [`Routing::Rfc3561`]. It forwards packets itself.
    baseline: Option<Box<Rfc3561>>,
    kernel: Kernel,
    /// When the daemon's timer is due. Timers that were queued for other times are ignored.
    timer: Option<Duration>,
    /// While its daemon is frozen, the frames that wait for it, each with its sender.
    backlog: Option<Vec<(usize, Rc<[u8]>)>>,
}

/// A node has dropped a packet for want of a route.
#[derive(Clone, Copy)]
pub(crate) struct Refusal {
    at: Duration,
    pub(crate) is_at_source: bool,
}

/// What has happened so far, for reports and tests to read.
#[derive(Default)]
struct History {
    packets: PacketLog,
    /// For each test packet with an end outside the mesh, the last node that it passed.
    exits: BTreeMap<usize, usize>,
    /// The first refusal of each test packet.
    refusals: BTreeMap<usize, Refusal>,
    /// Each node whose battery ran out, and when.
    deaths: Vec<(usize, Duration)>,
    control: ControlTraffic,
    /// The queries, answers and maps that nodes have put out, and nobody has taken yet.
    query_outputs: Vec<(usize, Output)>,
    /// The packets that nodes have handed to the members of groups, and nobody has taken yet.
    multicast: Vec<(usize, Vec<u8>)>,
    log: Option<Vec<(Duration, usize, Event)>>,
    frames: Option<Vec<Transmission>>,
}

/// A simulated mesh.
pub struct Sim {
    tuning: Tuning,
    medium: Medium,
    air: Air,
    terrain: Terrain,
    routing: Routing,
    topology: Topology,
    hosts: Vec<Host>,
    radios: Vec<Radio>,
    has_batteries: bool,
    /// Each node's own settings. The protocol's tuning is the same for all.
    settings: Vec<Settings>,
    /// The prefixes that each node announces, and why it cannot lead there now.
    uplinks: Vec<Vec<(IpNet, Option<Outage>)>>,
    transfers: Vec<Transfer>,
    now: Duration,
    events: EventQueue<(usize, SimEvent)>,
    rng: Rng,
    audit: Audit,
    /// The first violation of loop freedom that was found.
    violation: Result<()>,
    history: History,
}

impl Sim {
    /// Nodes that will run `protocol`, on a perfect medium.
    pub fn new(protocol: Protocol, topology: Topology, seed: u64) -> Self {
        let count = topology.count();
        let settings = |node| Settings {
            name: Some(Text::new(&name_of(node))),
            ..Settings::with_radio(protocol, address_in_prefix(node), "sim0")
        };
        Self {
            tuning: Tuning::default(),
            medium: Medium::default(),
            air: Air::Ideal,
            terrain: Terrain { places: vec![Point::default(); count], faults: LinkFaults::new() },
            routing: Routing::Manetd,
            topology,
            hosts: (0..count).map(|_| Host::default()).collect(),
            radios: (0..count).map(|_| Radio::default()).collect(),
            has_batteries: false,
            settings: (0..count).map(settings).collect(),
            uplinks: vec![Vec::new(); count],
            transfers: Vec::new(),
            now: Duration::ZERO,
            events: EventQueue::new(),
            rng: Rng::with_seed(seed),
            audit: Audit::default(),
            violation: Ok(()),
            history: History::default(),
        }
    }

    /// Nodes that will run `protocol` at these places, on the radio model.
    pub fn on_radio(protocol: Protocol, places: &[Point], radio: RadioModel, seed: u64) -> Self {
        let mut sim = Self::new(protocol, Topology::within(places, SOUND_RANGE), seed);
        sim.terrain.places = places.into();
        sim.set_medium(Medium { radio: Some(radio), ..Medium::default() });
        sim
    }
}
