//! The routing loop: it hands the node what happens, and carries out what the node asks for.

mod follow;
mod outputs;
mod queries;
mod reload;

use std::future::poll_fn;
use std::io::ErrorKind;
use std::task::{Context, Poll};

use anyhow::{Result, anyhow, bail};
use futures_util::StreamExt;
use manet_config::TUN_NAME;
use manet_problem::problem;
use manet_proto::{Addresses, Input, Instant, InterfaceId, Node, NodeId, Protocol};
use tokio::time::MissedTickBehavior;

use self::outputs::Outputs;
use crate::agents;
use crate::control::{Controls, MeshQueries, Setup, service};
use crate::datapath::{BlackHoleDetector, DataPath, Datagram};
use crate::host::{self, Host, Overlaps, Uplinks};
use crate::log::{Log, Trouble};
use crate::os::{clock, sys};
use crate::radios::{Interfaces, MAINTENANCE_PERIOD, News, Radio, Sighting};

/// Frames or packets read from one source before the others get their turn.
const BATCH: usize = 64;

/// Bytes in the largest IP packet.
const BUFFER: usize = 65_535;

/// The node, and the parts of the daemon that it is connected to.
pub(crate) struct Driver<'a> {
    node: Node,
    outputs: Outputs,
    /// The config and keys that are in force.
    setup: Setup,
    mesh: Addresses,
    host: &'a mut Host,
    uplinks: Uplinks,
    overlaps: Overlaps,
    interfaces: Interfaces,
    datapath: DataPath,
    queries: MeshQueries,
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
    ) -> Result<Self> {
        datapath.configure(&setup.config)?;
        host.prepare().await?;
        if setup.config.protocol == Protocol::Prds {
            host.separate_classes().await;
        }
        let (mut interfaces, mut uplinks) = (Interfaces::new(mesh), Uplinks::default());
        interfaces.configure(&setup.config);
        uplinks.configure(&setup.config.announce);
        let seed = draw_seed().map_err(|error| anyhow!("cannot draw a boot ID: {error}"))?;
        let node =
            Node::new(setup.settings(mesh, &interfaces, host.matches_dscp()), seed, clock::now());
        let (outputs, overlaps) = Default::default();
        Ok(Self {
            node,
            outputs,
            setup,
            mesh,
            host,
            uplinks,
            overlaps,
            interfaces,
            datapath,
            queries,
            log,
        })
    }

    /// Routes until it is told to stop or cannot go on, and then says goodbye to the neighbours.
    pub(crate) async fn run(mut self, controls: Controls) -> Result<()> {
        let routed = self.route(controls).await;
        service::stopping();
        self.handle(Input::Shutdown).await;
        routed
    }

    async fn route(&mut self, mut controls: Controls) -> Result<()> {
        let mut host_changes = host::changes()?;
        let mut buffer = vec![0; BUFFER];
        self.interfaces.maintain(&self.host.devices().await?, self.host).await;
        self.interfaces.ensure_any_usable()?;
        self.follow(&self.devices().await?, &[]).await?;
        let mut readings = agents::start(&self.setup.config);
        let mut maintenance = tokio::time::interval(MAINTENANCE_PERIOD);
        maintenance.set_missed_tick_behavior(MissedTickBehavior::Delay);
        service::ready(&format!("running {} as {}", self.setup.config.protocol, self.mesh.node()));
        loop {
            tokio::select! {
                _ = controls.terminate.recv() => return Ok(()),
                _ = controls.interrupt.recv() => return Ok(()),
                _ = controls.reload.recv() => drop(self.reload().await),
                Some(pending) = controls.socket.next_query() => {
                    self.take_turns(&mut buffer).await?;
                    self.answer(pending).await;
                }
                Some(answer) = controls.served.recv() => self.handle(answer).await,
                () = controls.watchdog.feed() => {}
                Some(changes) = host_changes.next() => self.keep_up(&changes).await?,
                _ = maintenance.tick() => self.maintain().await?,
                () = self.uplinks.changed() => self.tell_uplinks().await,
                Some(reading) = readings.recv() => self.handle(reading).await,
                () = poll_fn(|cx| self.poll_readable(cx)) => {}
                () = tokio::time::sleep(self.deadline() - clock::now()) => {}
            }
            self.take_turns(&mut buffer).await?;
            // The runtime learns which sockets are readable, and serves the control socket, only while
            // this loop waits. One source that is never empty would otherwise hide all the others.
            tokio::task::yield_now().await;
        }
    }

    fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        let from_radio = self.interfaces.radios().any(|radio| radio.poll_readable(cx).is_ready());
        if from_radio { Poll::Ready(()) } else { self.datapath.poll_readable(cx) }
    }

    fn deadline(&self) -> Instant {
        let periods = self.interfaces.radios().filter_map(|radio| radio.deadline());
        periods.fold(self.node.deadline(), Instant::min)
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
        }
        self.read_packets(buffer).await?;
        self.read_tunneled(buffer).await;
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
            self.interfaces.on_heard(interface, from);
            let bytes = buffer.get(..length).unwrap_or_default();
            self.handle(Input::Frame { interface, from, bytes }).await;
        }
    }

    async fn read_traffic(&mut self, interface: InterfaceId) {
        let Some(radio) = self.interfaces.radio(interface) else { return };
        let News { flows, senders, arrival } = match radio.traffic() {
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
        if arrival && self.datapath.black_hole.on_arrival(clock::now()) {
            self.log.trouble(Trouble::BlackHole, BlackHoleDetector::problem(self.mesh));
        }
        for (source, destination, copy) in flows {
            self.note_source(source);
            if let Err(error) = self.host.expect_class(destination.class).await {
                self.log.warn(error);
            }
            self.handle(Input::Traffic { source, destination, copy }).await;
        }
    }

    async fn read_packets(&mut self, buffer: &mut [u8]) -> Result<()> {
        for _ in 0..BATCH {
            match self.datapath.tun.receive(buffer) {
                Ok(packet) => self.tell_packet(packet),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => bail!("cannot read from {TUN_NAME}: {error}"),
            }
            self.carry_out_all().await;
        }
        Ok(())
    }

    fn tell_packet(&mut self, packet: &mut [u8]) {
        let input = self.datapath.input(packet);
        if let Input::Packet(packet) = &input {
            self.note_source(packet.source);
        }
        self.tell(input);
    }

    /// A packet of another node has got this far, so no firewall drops what this node relays.
    fn note_source(&mut self, source: NodeId) {
        if source != self.mesh.node() && self.datapath.black_hole.on_relayed() {
            self.log.resolve(Trouble::BlackHole);
        }
    }

    /// Only datagrams that came in on a radio count: a host on a LAN can claim a node's address,
    /// but cannot send on the mesh's interfaces.
    async fn read_tunneled(&mut self, buffer: &mut [u8]) {
        for _ in 0..BATCH {
            let Some(Datagram { from, interface, bytes }) = self.datapath.receive_tunneled(buffer)
            else {
                return;
            };
            if let Some(node) = self.mesh.node_at(from.into())
                && self.interfaces.uses(interface)
            {
                self.handle(Input::Tunneled(node, bytes)).await;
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

fn draw_seed() -> Result<manet_proto::Seed, getrandom::Error> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret)?;
    Ok(manet_proto::Seed::new(getrandom::u64()?, secret))
}
