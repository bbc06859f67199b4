//! The routing loop: it hands the node what happens, and carries out what the node asks for.

mod admin;
mod diagnosis;
mod encryption;
mod follow;
mod multicast;
mod outputs;
mod packets;
mod queries;
mod reload;

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::task::{Context, Poll};

use anyhow::{Context as _, Result, anyhow};
use manet_problem::{Problem, problem};
use manet_proto::{
    Addresses, Input, Instant, InterfaceId, LinkAddress, Node, NodeId, Protocol, RouteKey,
};
use tokio::time::MissedTickBehavior;

use self::follow::Devices;
use self::outputs::Outputs;
use crate::admin::Administration;
use crate::agents;
use crate::control::{Controls, MeshQueries, Setup, advice, service};
use crate::datapath::packet::MAX_PACKET;
use crate::datapath::{BlackHoleDetector, DataPath};
use crate::dns::Dns;
use crate::host::blocking::LONGEST_CALL;
use crate::host::{Changes, Host, Uplinks};
use crate::log::{Log, Trouble};
use crate::os::{clock, sys};
use crate::radios::{
    Arrival, Interfaces, MAINTENANCE_PERIOD, News, Radio, Report, Sighting, Trigger,
};

/// Frames or packets read from one source before the others get their turn.
const BATCH: usize = 64;

/// The node, and the parts of the daemon that it is connected to.
pub(crate) struct Driver<'a> {
    node: Node,
    outputs: Outputs,
    /// The config and keys that are in force.
    setup: Setup,
    mesh: Addresses,
    host: &'a mut Host,
    uplinks: Uplinks,
    changes: Changes,
    devices: Devices,
    /// The host's networks that overlap the mesh's prefix.
    overlaps: BTreeSet<Problem>,
    /// Not every interface has had a first look from its driver.
    is_starting: bool,
    interfaces: Interfaces,
    datapath: DataPath,
    queries: MeshQueries,
    admin: &'a mut Administration,
    dns: Dns,
    log: Log,
}

impl<'a> Driver<'a> {
    /// Prepares the host for routing, and makes the node.
    pub(crate) async fn start(
        setup: Setup,
        mesh: Addresses,
        host: &'a mut Host,
        mut datapath: DataPath,
        log: Log,
        queries: MeshQueries,
        admin: &'a mut Administration,
    ) -> Result<Self> {
        datapath.configure(&setup.config, &setup.keys)?;
        host.prepare().await?;
        host.set_nat(&setup.config)?;
        if setup.config.protocol == Protocol::Prds {
            host.separate_classes().await;
        }
        let (mut interfaces, mut uplinks) = (Interfaces::new(mesh), Uplinks::default());
        interfaces.configure(&setup.config, host)?;
        uplinks.configure(&setup.config);
        let mut dns = Dns::new(mesh, queries.handler.clone());
        dns.configure(&setup.config).await.unwrap_or_else(|error| tracing::warn!("{error}"));
        let seed = draw_seed().map_err(|error| anyhow!("cannot draw a boot ID: {error}"))?;
        let node =
            Node::new(setup.settings(mesh, &interfaces, host.matches_dscp()), seed, clock::now());
        let changes = Changes::open().context("cannot follow the host's changes")?;
        let (outputs, devices, overlaps) = Default::default();
        Ok(Self {
            node,
            outputs,
            setup,
            mesh,
            host,
            uplinks,
            changes,
            devices,
            overlaps,
            is_starting: true,
            interfaces,
            datapath,
            queries,
            admin,
            dns,
            log,
        })
    }

    /// Routes until it is told to stop or cannot go on, and then says goodbye to the neighbours.
    pub(crate) async fn run(mut self, controls: Controls) -> Result<()> {
        let routed = self.route(controls).await;
        service::stopping(self.admin.wants_restart() || routed.is_err() && self.setup.is_on_trial);
        self.handle(Input::Shutdown).await;
        routed
    }

    async fn route(&mut self, mut controls: Controls) -> Result<()> {
        let mut buffer = vec![0; MAX_PACKET];
        self.read_devices().await?;
        self.host.survey().await?;
        self.uplinks.start_survey();
        self.uplinks.finish_survey().await?;
        self.follow(&[]).await?;
        self.is_starting = self.interfaces.are_unexamined(&self.devices.configured);
        self.tell_admin_of_config();
        let mut readings = agents::start(&self.setup.config);
        let mut maintenance = tokio::time::interval(MAINTENANCE_PERIOD);
        maintenance.set_missed_tick_behavior(MissedTickBehavior::Delay);
        // A start fails if no radio can ever work, so it lasts until the drivers have said.
        let mut ready_by = Some(clock::now() + LONGEST_CALL);
        loop {
            if ready_by.take_if(|by| !self.is_starting || *by <= clock::now()).is_some() {
                let (protocol, node) = (self.setup.config.protocol, self.mesh.node());
                service::ready(&format!("running {protocol} as {node}"));
            }
            let sleep = self.deadline() - clock::now();
            tokio::select! {
                _ = controls.terminate.recv() => return Ok(()),
                _ = controls.interrupt.recv() => return Ok(()),
                _ = controls.reload.recv() => drop(self.reload().await),
                Some(pending) = controls.socket.next_query() => {
                    self.take_turns(&mut buffer).await?;
                    self.answer(pending).await;
                }
                Some(answer) = controls.served.recv() => self.handle(answer).await,
                Some(request) = self.admin.next_request() => {
                    self.on_admin_request(request).await;
                    if self.admin.wants_restart() {
                        return Ok(());
                    }
                }
                () = controls.watchdog.feed(), if ready_by.is_none() => {}
                Some(changes) = self.changes.next() => self.keep_up(&changes).await?,
                _ = maintenance.tick() => self.maintain().await,
                surveyed = self.uplinks.changed() => self.on_uplinks_changed(surveyed).await,
                Some(reading) = readings.recv() => self.handle(reading).await,
                report = poll_fn(|cx| poll_input(&mut self.interfaces, &self.datapath, cx)) => {
                    if let Some((interface, report)) = report {
                        self.on_report(interface, report).await?;
                    }
                }
                () = tokio::time::sleep(sleep) => {}
            }
            self.take_turns(&mut buffer).await?;
            // The runtime learns which sockets are readable, and serves the control socket, only while
            // this loop waits. One source that is never empty would otherwise hide all the others.
            tokio::task::yield_now().await;
        }
    }

    fn deadline(&self) -> Instant {
        let sessions = self.datapath.encryptor.as_ref().and_then(|it| it.deadline());
        let others = self.interfaces.deadline().into_iter().chain(sessions);
        others.fold(self.node.deadline(), Instant::min)
    }

    /// Reads from each source in turn, and then runs the timers. Frames come first because, after a
    /// stall, the acks that a timer would count as missing are already waiting.
    async fn take_turns(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.outputs.begin_turn();
        for interface in self.interfaces.ids() {
            // Traffic is read before frames, because the ack of a probe tells whether the data that
            // was sent before it arrived.
            self.read_traffic(interface).await;
            self.read_frames(interface, buffer).await;
            if let Some(load) = self.interfaces.radio(interface).and_then(Radio::load) {
                self.handle(Input::Load(interface, load)).await;
            }
            if self.interfaces.stations_fall_overdue(interface) {
                self.handle(Input::Stations(interface, &[])).await;
            }
        }
        self.read_packets(buffer).await?;
        self.read_encrypted(buffer);
        self.read_tunneled(buffer).await;
        self.read_multicast().await;
        if self.node.deadline() <= clock::now() {
            self.on_timer().await;
        }
        Ok(())
    }

    async fn read_frames(&mut self, interface: InterfaceId, buffer: &mut [u8]) {
        if let Some(Err(error)) = self.interfaces.radio(interface).map(|radio| radio.unmute()) {
            self.log.warn(format_args!("cannot unmute a station: {error}"));
        }
        for _ in 0..BATCH {
            let Some(radio) = self.interfaces.radio(interface) else { return };
            let Ok(frame) = radio.receive(buffer) else { return };
            let Some(sys::Frame { length, from, .. }) = frame else { continue };
            match radio.note_sender(from) {
                Ok(None) => {}
                Ok(Some(flooder)) => self.log.trouble(
                    Trouble::FloodingNeighbor,
                    problem!(
                        "{flooder} sends more frames than can be read, so some of its are dropped",
                        "Find the host with that MAC address, and restart or remove it."
                    ),
                ),
                Err(error) => self.log.warn(format_args!("cannot mute a station: {error}")),
            }
            self.note_sender(interface, from);
            let bytes = buffer.get(..length).unwrap_or_default();
            self.handle(Input::Frame { interface, from, bytes }).await;
        }
    }

    fn note_sender(&mut self, interface: InterfaceId, from: LinkAddress) {
        self.interfaces.on_station(interface, from, Trigger::FirstFrame);
        let index = self.interfaces.radio(interface).map(|radio| radio.index);
        let device = self.devices.configured.iter().find(|device| Some(device.index) == index);
        if device.is_some_and(|device| device.link_address == Some(from)) {
            let problem = advice::duplicate_link_address("this node and another in range", from);
            self.log.trouble(Trouble::OwnLinkAddress, problem);
        }
    }

    async fn read_traffic(&mut self, interface: InterfaceId) {
        let Some(radio) = self.interfaces.radio(interface) else { return };
        let sighting = radio.traffic();
        if radio.is_congested() || matches!(sighting, Ok(Sighting::Unwatched)) {
            self.datapath.black_hole.discard_evidence();
        }
        let News { flows, senders, arrivals } = match sighting {
            Ok(Sighting::Watched(news)) => news,
            Ok(Sighting::Unwatched) => return self.handle(Input::Unwatched(interface)).await,
            Err(error) => {
                return self
                    .log
                    .warn(format_args!("cannot watch which routes are in use: {error}"));
            }
        };
        for sender in senders {
            self.handle(Input::DataFrom(interface, sender)).await;
        }
        let left =
            |to: &RouteKey| flows.iter().any(|flow| flow.0 != self.mesh.node() && flow.1 == *to);
        // manetd's own filter drops a plain packet, so the host is not at fault.
        let is_refused = |it: &Arrival| self.refuses_plain() && !it.is_encrypted;
        let missing = arrivals.into_iter().filter(|it| !left(&it.to) && !is_refused(it));
        for Arrival { to, .. } in missing.collect::<Vec<_>>() {
            self.note_arrival(to).await;
        }
        for (source, destination, copy) in flows {
            self.note_departure(source, destination.node);
            if let Err(error) = self.host.expect_class(destination.class).await {
                self.log.warn(error);
            }
            self.handle(Input::Traffic { source, destination, copy }).await;
        }
    }

    /// A packet has come in to be relayed. If it is lost here like others before it, routes must go elsewhere.
    async fn note_arrival(&mut self, to: RouteKey) {
        if self.datapath.black_hole.on_arrival(to.node, clock::now()) {
            self.log.trouble(Trouble::BlackHole, BlackHoleDetector::problem(self.mesh));
            self.tell_settings().await;
            self.handle(Input::Dropped(to)).await;
        }
    }

    /// A packet has got past the firewall.
    fn note_departure(&mut self, source: NodeId, to: NodeId) {
        let was_held_down = self.datapath.black_hole.is_held_down();
        if self.datapath.black_hole.on_departure(to, source != self.mesh.node(), clock::now()) {
            self.log.resolve(Trouble::BlackHole);
            if was_held_down {
                self.tell(self.settings());
            }
        }
    }

    async fn on_timer(&mut self) {
        for interface in self.interfaces.ids() {
            if self.interfaces.radio(interface).is_some_and(Radio::catch_up) {
                self.handle(Input::Backlog(interface)).await;
            }
        }
        self.handle(Input::Timer).await;
    }
}

/// Ready with a driver's report, or with none if a socket can be read.
fn poll_input(
    interfaces: &mut Interfaces,
    datapath: &DataPath,
    cx: &mut Context,
) -> Poll<Option<(InterfaceId, Report)>> {
    if let Poll::Ready(report) = interfaces.poll_report(cx) {
        Poll::Ready(Some(report))
    } else if interfaces.radios().any(|radio| radio.poll_readable(cx).is_ready()) {
        Poll::Ready(None)
    } else {
        datapath.poll_readable(cx).map(|()| None)
    }
}

fn draw_seed() -> Result<manet_proto::Seed, getrandom::Error> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret)?;
    Ok(manet_proto::Seed::new(getrandom::u64()?, secret))
}
