//! The simulator: the daemon's own [`Node`], fed the same bytes, in virtual time. The same seed
//! gives the same run. Frames are lost, delayed and duplicated, but never collide.

mod audit;
mod kernel;
mod radio;
pub mod script;

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;
use manet_proto::control::ClusterStatus;
use manet_proto::stats::Stats;
use manet_proto::{
    Addition, Class, Energy, Event, Input, Instant, InterfaceId, LinkAddress, Motion, Node, Output,
    Protocol, Settings, Text, Tuning, Velocity,
};

use self::audit::Audit;
use self::kernel::{Datagram, Kernel, Verdict, route_key};
use self::radio::{Radio, link_address, node_with};
use crate::agenda::Agenda;
use crate::testbed::{address_in_prefix, name_of};
use crate::{ControlTraffic, Medium, Point, Sent, Testbed, Topology, address};

const RADIO: InterfaceId = InterfaceId(0);

#[derive(Clone)]
enum Happening {
    Frame { from: usize, bytes: Rc<[u8]> },
    Data(Datagram),
    Timer,
    Energy(Energy),
}

#[derive(Default)]
struct Host {
    daemon: Option<Node>,
    kernel: Kernel,
    /// The time of the one timer on the agenda that still counts.
    timer: Option<Duration>,
    /// While its daemon is frozen, the frames that wait for it, each with its sender.
    backlog: Option<Vec<(usize, Rc<[u8]>)>>,
}

/// A simulated mesh.
pub struct Sim {
    tuning: Tuning,
    medium: Medium,
    topology: Topology,
    hosts: Vec<Host>,
    radios: Vec<Radio>,
    /// What is special to each node. The protocol's tuning is the same for all.
    settings: Vec<Settings>,
    /// Each node whose battery ran out, and when.
    deaths: Vec<(usize, Duration)>,
    now: Duration,
    agenda: Agenda<(usize, Happening)>,
    rng: Rng,
    audit: Audit,
    /// The first breach that the audit found.
    breach: Result<()>,
    sent: Vec<Sent>,
    refusals: Vec<(usize, Duration)>,
    control: ControlTraffic,
    /// What nodes have had for their operators, and nobody has fetched.
    mail: Vec<(usize, Output)>,
    log: Option<Vec<(Duration, usize, Event)>>,
    frames: Option<Vec<(usize, Vec<u8>)>>,
}

impl Sim {
    /// Nodes that will run `protocol`, on a perfect medium.
    pub fn new(protocol: Protocol, topology: Topology, seed: u64) -> Self {
        Self {
            tuning: Tuning::default(),
            medium: Medium::default(),
            hosts: (0..topology.count()).map(|_| Host::default()).collect(),
            radios: (0..topology.count()).map(|_| Radio::default()).collect(),
            settings: (0..topology.count())
                .map(|node| Settings {
                    name: Some(Text::new(&name_of(node))),
                    ..Settings::with_radio(protocol, address_in_prefix(node), "sim0")
                })
                .collect(),
            deaths: Vec::new(),
            topology,
            now: Duration::ZERO,
            agenda: Agenda::new(),
            rng: Rng::with_seed(seed),
            audit: Audit::default(),
            breach: Ok(()),
            sent: Vec::new(),
            refusals: Vec::new(),
            control: ControlTraffic::default(),
            mail: Vec::new(),
            log: None,
            frames: None,
        }
    }

    /// Switches these off in each daemon that starts from now on.
    pub fn do_without(&mut self, additions: &[Addition]) {
        self.tuning.without = additions.to_vec();
    }

    /// Gives these settings to each daemon that starts from now on.
    pub fn tune(&mut self, tuning: Tuning) {
        self.tuning = tuning;
    }

    /// Gives a node that has not started yet a kernel that cannot route by DSCP.
    pub fn use_old_kernel(&mut self, node: usize) {
        self.settings[node].matches_dscp = false;
    }

    /// Changes the keys, the relaying or the interface's cost of a node, as a reload would.
    pub fn configure(&mut self, node: usize, change: impl FnOnce(&mut Settings)) {
        change(&mut self.settings[node]);
        self.handle(node, Input::Settings(Box::new(self.settings(node))));
    }

    fn settings(&self, node: usize) -> Settings {
        Settings { tuning: self.tuning.clone(), ..self.settings[node].clone() }
    }

    /// Takes the queries, answers and maps that nodes have had, each with its node.
    pub fn take_mail(&mut self) -> Vec<(usize, Output)> {
        std::mem::take(&mut self.mail)
    }

    /// Gives a node a reading or an order, as its driver would.
    pub fn sense(&mut self, node: usize, reading: Input) {
        self.handle(node, reading);
    }

    /// Does as [`send`](Testbed::send), with a packet that is marked as of `class`.
    pub fn send_marked(&mut self, from: usize, to: usize, class: Class) -> usize {
        let index = self.sent.len();
        self.sent.push(Sent { at: self.now, arrival: None });
        self.forward(from, Datagram::new(index, from, to, class));
        index
    }

    /// Does as [`next_hop`](Testbed::next_hop), for such a packet.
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

    /// Keeps the control frames that are sent from now on.
    pub fn keep_frames(&mut self) {
        self.frames = Some(Vec::new());
    }

    /// Each frame that was kept, with its sender.
    pub fn frames(&self) -> &[(usize, Vec<u8>)] {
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

    fn happen(&mut self, node: usize, happening: Happening) {
        if self.radios[node].is_dead() {
            self.hosts[node] = Host::default();
            return;
        }
        match happening {
            Happening::Energy(energy) => self.handle(node, Input::Energy(energy)),
            Happening::Frame { from, bytes } => match &mut self.hosts[node].backlog {
                Some(backlog) => backlog.push((from, bytes)),
                None => self.inject(node, from, &bytes),
            },
            Happening::Data(datagram) if datagram.to == node => {
                self.sent[datagram.index].arrive(self.now, datagram.ttl)
            }
            Happening::Data(datagram) => {
                datagram.aged().into_iter().for_each(|datagram| self.forward(node, datagram))
            }
            Happening::Timer => {
                if self.hosts[node].timer.take_if(|timer| *timer == self.now).is_some() {
                    self.handle(node, Input::Timer);
                }
            }
        }
    }

    fn forward(&mut self, node: usize, datagram: Datagram) {
        match self.hosts[node].kernel.forward(node, datagram, self.now) {
            Verdict::NoRoute => self.handle(node, Input::Packet(datagram.into())),
            Verdict::Sent { via, report } => {
                self.transmit(node, Some(via), &Happening::Data(datagram));
                if report {
                    let (source, destination) =
                        (address(datagram.from).into(), datagram.destination());
                    self.handle(node, Input::Traffic { source, destination });
                }
            }
        }
    }

    fn handle(&mut self, node: usize, input: Input) {
        let host = &mut self.hosts[node];
        let (Some(daemon), None) = (&mut host.daemon, &host.backlog) else { return };
        let may_change_routes = matches!(input, Input::Frame { .. });
        daemon.handle(Instant::ZERO + self.now, input);
        let outputs: Vec<Output> = std::iter::from_fn(|| daemon.next_output()).collect();
        let deadline = (daemon.deadline() - Instant::ZERO).max(self.now);
        if host.timer.is_none_or(|timer| deadline < timer) {
            host.timer = Some(deadline);
            self.agenda.add(deadline, (node, Happening::Timer));
        }
        outputs.into_iter().for_each(|output| self.carry_out(node, output));
        if may_change_routes && self.breach.is_ok() {
            self.breach = self.check_labels(node);
        }
    }

    fn carry_out(&mut self, node: usize, output: Output) {
        match output {
            Output::Frame { to, bytes, .. } => {
                self.frames.iter_mut().for_each(|frames| frames.push((node, bytes.clone())));
                self.control.frames += 1;
                self.control.bytes += bytes.len() as u64;
                let to = (to != LinkAddress::BROADCAST).then(|| node_with(to));
                self.transmit(node, to, &Happening::Frame { from: node, bytes: bytes.into() });
            }
            Output::SetRoute { destination, via, .. } => {
                self.hosts[node].kernel.set_route(destination, Some(node_with(via.address)));
                if self.breach.is_ok() {
                    self.breach =
                        self.hosts[node].kernel.served_by(destination).try_for_each(|to| {
                            audit::check_walk(node, self.hosts.len(), |here| {
                                self.hosts[here].kernel.next_hop(to)
                            })
                        });
                }
            }
            Output::RemoveRoute(destination) => {
                self.hosts[node].kernel.set_route(destination, None)
            }
            Output::Forward { packet, via } => self.transmit(
                node,
                Some(node_with(via.address)),
                &Happening::Data((&packet).into()),
            ),
            Output::Unreachable(packet) => {
                self.refusals.push((Datagram::index_in(&packet), self.now))
            }
            Output::ReadStations(_) if self.medium.signal || self.medium.feedback => {
                let beacon = |other| self.topology.edge(other, node).map(|edge| edge.signal);
                let stations = self.radios[node].stations(&self.medium, beacon);
                self.handle(node, Input::Stations(RADIO, &stations));
            }
            // No simulated node announces or reaches a prefix, or has a small MTU.
            Output::ReadStations(_)
            | Output::TooLarge(_)
            | Output::Wrap(..)
            | Output::Unwrap(_) => {}
            Output::Asked(..) | Output::Answered(..) | Output::Map(_) => {
                self.mail.push((node, output))
            }
            Output::Event(event) => {
                self.log.iter_mut().for_each(|log| log.push((self.now, node, event.clone())))
            }
        }
    }

    /// Puts a frame on the air, for one node or for all.
    fn transmit(&mut self, from: usize, to: Option<usize>, happening: &Happening) {
        if !self.spend_energy(from) {
            return;
        }
        let (Medium { duplication, delay, jitter, signal, feedback, .. }, mut arrived) =
            (self.medium, false);
        for (hearer, edge) in
            self.topology.hearers(from).filter(|&(hearer, _)| to.is_none_or(|to| to == hearer))
        {
            if self.rng.f64() < self.medium.loss_with(edge.loss) || self.radios[hearer].is_dead() {
                continue;
            }
            arrived = true;
            if signal || feedback {
                self.radios[hearer].hear(from, edge.signal);
            }
            for _ in 0..=u8::from(self.rng.f64() < duplication) {
                // Nodes count whole microseconds.
                let late = Duration::from_micros(self.rng.u64(..=jitter.as_micros() as u64));
                self.agenda.add(self.now + delay + late, (hearer, happening.clone()));
            }
        }
        // The MAC's acknowledgement needs the way back too.
        if let Some(to) = to.filter(|&to| !arrived || self.topology.edge(to, from).is_none()) {
            self.radios[from].fail(to);
        }
    }

    /// Takes one frame's energy from a node's battery, unless that is empty.
    fn spend_energy(&mut self, node: usize) -> bool {
        let radio = &mut self.radios[node];
        let (alive, before) = (!radio.is_dead(), radio.energy());
        radio.spend_a_frame();
        if radio.energy() != before {
            self.agenda.add(self.now, (node, Happening::Energy(radio.energy())));
        }
        self.deaths.extend((alive && radio.is_dead()).then_some((node, self.now)));
        alive
    }

    fn check_labels(&mut self, node: usize) -> Result<()> {
        let Host { daemon: Some(daemon), kernel, .. } = &self.hosts[node] else { return Ok(()) };
        kernel.routes().try_for_each(|(to, via)| {
            let label = daemon.label(to).context("a kernel route has no label")?;
            kernel.served_by(to).try_for_each(|to| self.audit.check_label(node, to, via, label))
        })
    }
}

impl Testbed for Sim {
    fn now(&self) -> Duration {
        self.now
    }

    fn run_until(&mut self, time: Duration) -> Result<()> {
        while self.breach.is_ok()
            && let Some((at, (node, happening))) = self.agenda.next_by(time)
        {
            self.now = at;
            self.happen(node, happening);
        }
        std::mem::replace(&mut self.breach, Ok(()))
            .with_context(|| format!("at {:?}", self.now))?;
        self.now = self.now.max(time);
        Ok(())
    }

    fn topology(&self) -> &Topology {
        &self.topology
    }

    fn set_topology(&mut self, topology: Topology) -> Result<()> {
        self.topology = topology;
        Ok(())
    }

    fn start(&mut self, node: usize) -> Result<()> {
        if self.daemon(node).is_none() {
            let settings = self.settings(node);
            let kernel = Kernel::new(settings.classes());
            let daemon = Node::new(settings, self.rng.u64(..), Instant::ZERO + self.now);
            self.audit.on_boot(node, daemon.identity().boot);
            self.hosts[node] = Host { daemon: Some(daemon), kernel, timer: None, backlog: None };
            self.handle(node, Input::Energy(self.radios[node].energy()));
            self.handle(node, Input::InterfaceUp(RADIO));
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
        }
        Ok(())
    }

    fn send(&mut self, from: usize, to: usize, _size: usize) -> usize {
        self.send_marked(from, to, Class::BEST_EFFORT)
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

    fn stats(&self, node: usize) -> Result<Option<Stats>> {
        Ok(self.daemon(node).map(|daemon| daemon.stats().clone()))
    }

    fn cluster(&self, node: usize) -> Result<Option<ClusterStatus>> {
        Ok(self.daemon(node).map(Node::cluster))
    }
}
