//! The simulator: the daemon's own [`Node`], fed the same bytes, in virtual time. The same seed
//! gives the same run.

mod air;
mod audit;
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
mod transfer;
mod wifi;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use ipnet::IpNet;
use manet_problem::problem;
use manet_proto::control::ClusterStatus;
use manet_proto::stats::Stats;
use manet_proto::{
    Addition, Class, Event, Input, Instant, InterfaceId, Motion, Node, Outage, Output, Protocol,
    Settings, Station, Text, Tuning, Velocity,
};

use self::air::Air;
use self::audit::Audit;
use self::datagram::{Datagram, route_key};
use self::event::SimEvent;
use self::kernel::Kernel;
pub use self::oracle::oracle_routes;
use self::outside::OutsidePacket;
use self::radio::Radio;
pub(crate) use self::radio::link_address;
use self::transfer::Transfer;
use self::wifi::Terrain;
pub use self::wifi::{Contention, RadioCounts};
use crate::event_queue::EventQueue;
use crate::testbed::{PACKET_SIZE, SOUND_RANGE, TTL, address_in_prefix, name_of};
use crate::{
    ControlTraffic, LinkFaults, Medium, Point, RadioModel, Sent, Testbed, Topology, Transmission,
};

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
    /// Each node whose battery ran out, and when.
    deaths: Vec<(usize, Duration)>,
    now: Duration,
    events: EventQueue<(usize, SimEvent)>,
    rng: Rng,
    audit: Audit,
    /// The first violation of loop freedom that was found.
    violation: Result<()>,
    sent: Vec<Sent>,
    /// The payload of every datagram that a daemon has sent into a tunnel.
    tunneled: Vec<Vec<u8>>,
    /// For each test packet with an end outside the mesh, the last node that it passed.
    exits: BTreeMap<usize, usize>,
    transfers: Vec<Transfer>,
    refusals: Vec<(usize, Duration)>,
    control: ControlTraffic,
    /// The queries, answers and maps that nodes have put out, and nobody has taken yet.
    query_outputs: Vec<(usize, Output)>,
    log: Option<Vec<(Duration, usize, Event)>>,
    frames: Option<Vec<Transmission>>,
}

impl Sim {
    /// Nodes that will run `protocol`, on a perfect medium.
    pub fn new(protocol: Protocol, topology: Topology, seed: u64) -> Self {
        Self {
            tuning: Tuning::default(),
            medium: Medium::default(),
            air: Air::Ideal,
            terrain: Terrain {
                places: vec![Point::default(); topology.count()],
                faults: LinkFaults::new(),
            },
            has_oracle: false,
            hosts: (0..topology.count()).map(|_| Host::default()).collect(),
            radios: (0..topology.count()).map(|_| Radio::default()).collect(),
            settings: (0..topology.count())
                .map(|node| Settings {
                    name: Some(Text::new(&name_of(node))),
                    ..Settings::with_radio(protocol, address_in_prefix(node), "sim0")
                })
                .collect(),
            uplinks: vec![Vec::new(); topology.count()],
            deaths: Vec::new(),
            topology,
            now: Duration::ZERO,
            events: EventQueue::new(),
            rng: Rng::with_seed(seed),
            audit: Audit::default(),
            violation: Ok(()),
            sent: Vec::new(),
            tunneled: Vec::new(),
            exits: BTreeMap::new(),
            transfers: Vec::new(),
            refusals: Vec::new(),
            control: ControlTraffic::default(),
            query_outputs: Vec::new(),
            log: None,
            frames: None,
        }
    }

    /// Nodes that will run `protocol` at these places, on the radio model.
    pub fn on_radio(protocol: Protocol, places: &[Point], radio: RadioModel, seed: u64) -> Self {
        let mut sim = Self::new(protocol, Topology::within(places, SOUND_RANGE), seed);
        sim.terrain.places = places.into();
        sim.set_medium(Medium { radio: Some(radio), ..Medium::default() });
        sim
    }

    /// From now on no daemon runs. The kernels have the [`oracle_routes`] instead, which follow
    /// every change of places and faults at once.
    pub fn use_oracle(&mut self) {
        self.hosts.fill_with(Host::default);
        self.has_oracle = true;
        self.on_terrain_changed();
    }

    fn on_terrain_changed(&mut self) {
        if let Air::Wifi(wifi) = &mut self.air {
            wifi.on_terrain_changed();
        }
        if self.has_oracle {
            let routes = oracle_routes(&self.terrain.places, &self.terrain.faults);
            for (host, next_hops) in self.hosts.iter_mut().zip(routes) {
                for (to, via) in next_hops.into_iter().enumerate() {
                    host.kernel.set_route(route_key(to, Class::BEST_EFFORT), via);
                }
            }
        }
    }

    /// What the radios have done, on the radio model.
    pub fn radio_counts(&self) -> RadioCounts {
        if let Air::Wifi(wifi) = &self.air { wifi.counts() } else { RadioCounts::default() }
    }

    /// Changes what the radio model's frames wait for, from now on.
    pub fn set_contention(&mut self, contention: Contention) {
        assert!(contention.networks > 0 && contention.tries > 0, "{contention:?} has a zero");
        if let Air::Wifi(wifi) = &mut self.air {
            wifi.contention = contention;
        }
    }

    /// What the driver of `node` would report of `other` now.
    pub fn station(&mut self, node: usize, other: usize) -> Option<Station> {
        self.stations(node)?.into_iter().find(|station| station.address == link_address(other))
    }

    /// Switches these additions off in each daemon that starts from now on.
    pub fn do_without(&mut self, additions: &[Addition]) {
        self.tuning.without = additions.to_vec();
    }

    /// Gives this tuning to each daemon that starts from now on.
    pub fn tune(&mut self, tuning: Tuning) {
        self.tuning = tuning;
    }

    /// Gives a node that has not started yet a kernel that cannot route by DSCP.
    pub fn use_old_kernel(&mut self, node: usize) {
        self.settings[node].matches_dscp = false;
    }

    /// Changes the keys, the `reach`, the relaying or the interface's cost of a node, as a reload would.
    pub fn configure(&mut self, node: usize, change: impl FnOnce(&mut Settings)) {
        change(&mut self.settings[node]);
        self.handle(node, Input::Settings(Box::new(self.settings(node))));
    }

    fn settings(&self, node: usize) -> Settings {
        Settings { tuning: self.tuning.clone(), ..self.settings[node].clone() }
    }

    /// Takes the queries, answers and maps that nodes have put out, each with its node.
    pub fn take_query_outputs(&mut self) -> Vec<(usize, Output)> {
        std::mem::take(&mut self.query_outputs)
    }

    /// Gives a node any input, as its driver would.
    pub fn input(&mut self, node: usize, input: Input) {
        self.handle(node, input);
    }

    /// Does as [`send`](Testbed::send), with a packet that is marked as of `class`.
    pub fn send_marked(&mut self, from: usize, to: usize, class: Class) -> usize {
        self.send_datagram(from, to, class, PACKET_SIZE)
    }

    fn send_datagram(&mut self, from: usize, to: usize, class: Class, size: usize) -> usize {
        let index = self.sent.len();
        self.sent.push(Sent::new(self.now));
        self.forward(from, Datagram::test(index, from, to, class, size));
        index
    }

    /// Has a node announce these prefixes, each with the outage that its uplink has now, if any.
    pub fn set_uplinks(&mut self, node: usize, uplinks: &[(IpNet, Option<Outage>)]) {
        self.uplinks[node] = uplinks.into();
        self.report_uplinks(node);
    }

    fn report_uplinks(&mut self, node: usize) {
        self.handle(node, Input::Uplinks(self.uplinks[node].clone()));
    }

    /// Hands `node` a test packet whose source or destination is outside the mesh, and gives its
    /// index. It arrives when it reaches its node, or leaves by an uplink that leads to `destination`.
    /// Each tunnel counts as one hop, and a packet that loops between tunnels fails the run.
    pub fn send_outside(&mut self, node: usize, source: Ipv4Addr, destination: Ipv4Addr) -> usize {
        let index = self.sent.len();
        self.sent.push(Sent::new(self.now));
        self.route_outside(node, OutsidePacket { index, source, destination, ttl: TTL }, 0);
        index
    }

    /// The node at which a packet of [`send_outside`](Self::send_outside) arrived or left the mesh.
    pub fn exit_of(&self, packet: usize) -> Option<usize> {
        self.exits.get(&packet).copied()
    }

    /// Does as [`next_hop`](Testbed::next_hop), for a packet that is marked as of `class`.
    pub fn next_hop_marked(&self, node: usize, to: usize, class: Class) -> Option<usize> {
        self.hosts[node].kernel.next_hop(route_key(to, class))
    }

    /// Puts a node on a battery that lasts for `full` frames, of which `left` are left.
    pub fn set_battery(&mut self, node: usize, left: u64, full: u64) {
        self.radios[node].charge(left, full);
        self.handle(node, Input::Energy(self.radios[node].energy()));
    }

    /// Each node whose battery has run out, and when, from the first.
    pub fn deaths(&self) -> &[(usize, Duration)] {
        &self.deaths
    }

    /// Changes what the air does to frames.
    pub fn set_medium(&mut self, medium: Medium) {
        if (medium.bitrate, medium.radio) != (self.medium.bitrate, self.medium.radio) {
            self.air = Air::new(medium, self.hosts.len(), &mut self.rng);
        }
        self.medium = medium;
    }

    /// Keeps what the nodes log from now on.
    pub fn keep_log(&mut self) {
        self.log = Some(Vec::new());
    }

    /// Each event that was kept, with its time and node.
    pub fn log(&self) -> &[(Duration, usize, Event)] {
        self.log.as_deref().unwrap_or_default()
    }

    /// Each frame that was kept, and has not been taken.
    pub fn frames(&self) -> &[Transmission] {
        self.frames.as_deref().unwrap_or_default()
    }

    /// A node's daemon, if it runs.
    pub fn daemon(&self, node: usize) -> Option<&Node> {
        self.hosts[node].daemon.as_ref()
    }

    /// When a daemon answered a test packet with "host unreachable".
    pub fn refused_at(&self, packet: usize) -> Option<Duration> {
        self.refusals.iter().find(|refusal| refusal.0 == packet).map(|refusal| refusal.1)
    }

    /// Hands `node` any bytes, as a frame from the radio of `from`.
    pub fn inject(&mut self, node: usize, from: usize, bytes: &[u8]) {
        self.handle(node, Input::Frame { interface: RADIO, from: link_address(from), bytes });
    }
}

impl Testbed for Sim {
    fn now(&self) -> Duration {
        self.now
    }

    fn run_until(&mut self, time: Duration) -> Result<()> {
        self.run_events(time)
    }

    fn topology(&self) -> &Topology {
        &self.topology
    }

    fn set_topology(&mut self, topology: Topology) -> Result<()> {
        self.topology = topology;
        Ok(())
    }

    fn set_places(&mut self, places: &[Point]) -> Result<()> {
        ensure!(places.len() == self.hosts.len(), "each node needs one place");
        self.terrain.places = places.into();
        self.on_terrain_changed();
        Ok(())
    }

    fn set_faults(&mut self, faults: &LinkFaults) -> Result<()> {
        self.terrain.faults = faults.clone();
        self.on_terrain_changed();
        Ok(())
    }

    fn set_link(&mut self, a: usize, b: usize, loss: Option<f64>) -> Result<()> {
        self.topology.link(a, b, loss);
        self.terrain.faults.extend([((a, b), loss), ((b, a), loss)]);
        self.on_terrain_changed();
        Ok(())
    }

    fn start(&mut self, node: usize) -> Result<()> {
        if self.daemon(node).is_none() && !self.has_oracle {
            let settings = self.settings(node);
            let kernel = Kernel::new(settings.classes());
            let daemon = Node::new(
                settings,
                manet_proto::Seed::repeatable(self.rng.u64(..)),
                Instant::ZERO + self.now,
            );
            self.audit.on_boot(node, daemon.identity().boot);
            self.hosts[node] = Host { daemon: Some(daemon), kernel, timer: None, backlog: None };
            self.handle(node, Input::Energy(self.radios[node].energy()));
            self.handle(node, Input::InterfaceUp(RADIO));
            if !self.uplinks[node].is_empty() {
                self.report_uplinks(node);
            }
        }
        Ok(())
    }

    fn stop(&mut self, node: usize) -> Result<()> {
        if self.daemon(node).is_some() {
            self.handle(node, Input::Shutdown);
            self.hosts[node] = Host::default();
        }
        Ok(())
    }

    fn kill(&mut self, node: usize) -> Result<()> {
        self.hosts[node].daemon = None;
        Ok(())
    }

    fn set_paused(&mut self, node: usize, paused: bool) -> Result<()> {
        let host = &mut self.hosts[node];
        if paused {
            host.backlog.get_or_insert_default();
        } else if let Some(backlog) = host.backlog.take() {
            host.timer = None;
            backlog.iter().for_each(|(from, bytes)| self.inject(node, *from, bytes));
            self.handle(node, Input::Timer);
            if !self.uplinks[node].is_empty() {
                self.report_uplinks(node);
            }
        }
        Ok(())
    }

    fn send(&mut self, from: usize, to: usize, size: usize) -> usize {
        self.send_datagram(from, to, Class::BEST_EFFORT, size)
    }

    fn send_as(&mut self, from: usize, to: usize, size: usize, class: Class) -> Result<usize> {
        Ok(self.send_datagram(from, to, class, size))
    }

    fn start_transfer(&mut self, from: usize, to: usize) -> Result<usize> {
        ensure!(
            !matches!(self.air, Air::Ideal),
            problem!(
                "a greedy flow has no limit where frames take no airtime",
                "Add a [radio], or a `bitrate` to [medium]."
            )
        );
        let number = self.transfers.len();
        self.transfers.push(Transfer::new(number, from, to));
        self.send_segments(number);
        Ok(number)
    }

    fn stop_transfer(&mut self, transfer: usize) -> Result<()> {
        self.transfers.get_mut(transfer).map(Transfer::stop).context("there is no such transfer")
    }

    fn transferred(&self, transfer: usize) -> Result<u64> {
        self.transfers.get(transfer).map(Transfer::delivered).context("there is no such transfer")
    }

    fn locate(&mut self, node: usize, place: Point, [east, north]: Point) {
        let origin = Motion::new(0.0, 0.0, None, Some(Velocity::new([east, north, 0.0])));
        origin
            .into_iter()
            .for_each(|origin| self.handle(node, Input::Position(Ok(origin.shifted(place)))));
    }

    fn sent(&self) -> &[Sent] {
        &self.sent
    }

    fn next_hop(&self, node: usize, to: usize) -> Result<Option<usize>> {
        Ok(self.next_hop_marked(node, to, Class::BEST_EFFORT))
    }

    fn control_traffic(&self) -> Result<ControlTraffic> {
        Ok(self.control)
    }

    fn keep_frames(&mut self) -> Result<()> {
        self.frames = Some(Vec::new());
        Ok(())
    }

    fn take_frames(&mut self) -> Vec<Transmission> {
        self.frames.as_mut().map(std::mem::take).unwrap_or_default()
    }

    fn first_death(&self) -> Option<Duration> {
        self.deaths.first().map(|&(_, at)| at)
    }

    fn stats(&self, node: usize) -> Result<Option<Stats>> {
        Ok(self.daemon(node).map(|daemon| daemon.stats().clone()))
    }

    fn cluster(&self, node: usize) -> Result<Option<ClusterStatus>> {
        Ok(self.daemon(node).map(Node::cluster))
    }
}
