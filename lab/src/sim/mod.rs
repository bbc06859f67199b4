//! The simulator: the daemon's own [`Node`], fed the same bytes, in virtual time. The same seed
//! gives the same run.

mod air;
mod audit;
mod controls;
mod datagram;
mod dcf;
mod driver;
mod event;
mod kernel;
mod mac;
mod oracle;
mod outside;
mod radio;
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
pub use self::oracle::oracle_routes;
use self::radio::Radio;
pub(crate) use self::radio::link_address;
use self::tcp::Transfer;
use self::wifi::Terrain;
pub use self::wifi::{Contention, RadioCounts};
use crate::event_queue::EventQueue;
use crate::testbed::{SOUND_RANGE, address_in_prefix, name_of};
use crate::{ControlTraffic, LinkFaults, Medium, Point, RadioModel, Sent, Topology, Transmission};

const RADIO: InterfaceId = InterfaceId(0);

#[derive(Default)]
struct Host {
    daemon: Option<Node>,
    kernel: Kernel,
    /// When the daemon's timer is due. Timers that were queued for other times are ignored.
    timer: Option<Duration>,
    /// While its daemon is frozen, the frames that wait for it, each with its sender.
    backlog: Option<Vec<(usize, Rc<[u8]>)>>,
}

/// What has happened so far, for reports and tests to read.
#[derive(Default)]
struct History {
    sent: Vec<Sent>,
    /// For each test packet with an end outside the mesh, the last node that it passed.
    exits: BTreeMap<usize, usize>,
    /// When each test packet was first answered with "host unreachable".
    refusals: BTreeMap<usize, Duration>,
    /// Each node whose battery ran out, and when.
    deaths: Vec<(usize, Duration)>,
    control: ControlTraffic,
    /// The queries, answers and maps that nodes have put out, and nobody has taken yet.
    query_outputs: Vec<(usize, Output)>,
    log: Option<Vec<(Duration, usize, Event)>>,
    frames: Option<Vec<Transmission>>,
}

/// A simulated mesh.
pub struct Sim {
    tuning: Tuning,
    medium: Medium,
    air: Air,
    terrain: Terrain,
    /// No daemons run, and the oracle sets the routes.
    has_oracle: bool,
    topology: Topology,
    hosts: Vec<Host>,
    radios: Vec<Radio>,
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
            has_oracle: false,
            topology,
            hosts: (0..count).map(|_| Host::default()).collect(),
            radios: (0..count).map(|_| Radio::default()).collect(),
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
