//! The routing loop: it hands the node what happens, and carries out what the node asks for.

use std::future::poll_fn;
use std::io::ErrorKind;
use std::net::Ipv4Addr;
use std::task::{Context, Poll};

use anyhow::{Result, anyhow, bail};
use futures_util::StreamExt;
use manet_config::{Config, TUN_NAME};
use manet_proto::{Input, Instant, InterfaceId, Node, Output, Protocol};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::MissedTickBehavior;
use tracing::{debug, info};

use crate::control::ControlSocket;
use crate::host::{self, DeviceChange, Host, NextHop};
use crate::interfaces::Interfaces;
use crate::log::Log;
use crate::traffic::Sighting;
use crate::tun::Tun;
use crate::{agents, clock, wifi};

/// Frames or packets read from one source before the others get their turn.
const BATCH: usize = 64;

/// Bytes in the largest IP packet.
const BUFFER: usize = 65_535;

struct Driver<'a> {
    node: Node,
    host: &'a mut Host,
    tun: Tun,
    interfaces: Interfaces,
    log: Log,
}

/// Routes until a signal says to stop. However it ends, the host is restored.
pub(crate) async fn run(config: &Config) -> Result<()> {
    // Only one daemon can hold each of these, so a second is refused before it changes anything.
    let tun = Tun::create(config.address.addr())?;
    let control = ControlSocket::listen(&config.control_socket)?;

    let signals =
        [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()].map(signal);
    let stops = signals.into_iter().collect::<std::io::Result<_>>()?;
    let mut host = Host::open(config)?;
    info!("manetd {} runs {} as {}", env!("CARGO_PKG_VERSION"), config.protocol, config.address);

    let routed = async {
        let mut driver = Driver::start(config, &mut host, tun).await?;
        let routed = driver.route(config, control, stops).await;
        driver.handle(Input::Shutdown).await;
        routed
    };
    routed.await.and(host.restore().await).inspect(|()| info!("stopped"))
}

impl<'a> Driver<'a> {
    async fn start(config: &Config, host: &'a mut Host, tun: Tun) -> Result<Self> {
        host.prepare().await?;
        let matches_dscp = config.protocol == Protocol::Prds && host.separate_classes().await?;
        let seed = getrandom::u64().map_err(|error| anyhow!("cannot draw a boot ID: {error}"))?;
        let node = Node::new(config.settings(matches_dscp), seed, clock::now());
        Ok(Self { node, host, tun, interfaces: Interfaces::new(config), log: Log::default() })
    }

    async fn route(
        &mut self,
        config: &Config,
        mut control: ControlSocket,
        mut stops: Vec<Signal>,
    ) -> Result<()> {
        let mut device_changes = host::device_changes()?;
        let mut buffer = vec![0; BUFFER];

        self.interfaces.tend(self.host).await?;
        self.follow_devices(DeviceChange::Other).await??;
        let mut readings = agents::start(config);
        let mut tending = tokio::time::interval(wifi::TENDING_PERIOD);
        tending.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                () = poll_fn(|cx| poll_any(&mut stops, cx)) => return Ok(()),
                Some(change) = device_changes.next() => {
                    self.follow_devices(change).await?.unwrap_or_else(|error| self.log.warn(error));
                }
                _ = tending.tick(), if self.interfaces.join_networks() => {
                    self.interfaces.tend(self.host).await?;
                    let followed = self.follow_devices(DeviceChange::Other).await?;
                    followed.unwrap_or_else(|error| self.log.warn(error));
                }
                Some(reading) = readings.recv() => self.handle(reading).await,
                Some(question) = control.next_question() => {
                    self.take_turns(&mut buffer).await?;
                    self.on_timer().await;
                    question.answer(&self.node);
                }
                () = poll_fn(|cx| self.poll_readable(cx)) => {}
                () = tokio::time::sleep(self.deadline() - clock::now()) => {}
            }
            self.take_turns(&mut buffer).await?;
        }
    }

    fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        let from_radio = self.interfaces.radios().any(|radio| radio.poll_readable(cx).is_ready());
        if from_radio { Poll::Ready(()) } else { self.tun.poll_readable(cx) }
    }

    fn deadline(&self) -> Instant {
        let periods = self.interfaces.radios().filter_map(|radio| radio.traffic.deadline());
        periods.fold(self.node.deadline(), Instant::min)
    }

    /// Frames come before timers: after a stall, the acks that a timer misses are already here.
    async fn take_turns(&mut self, buffer: &mut [u8]) -> Result<()> {
        for interface in self.interfaces.ids() {
            self.read_frames(interface, buffer).await;
            self.read_traffic(interface).await;
        }
        self.read_packets(buffer).await?;
        if self.node.deadline() <= clock::now() {
            self.on_timer().await;
        }
        Ok(())
    }

    async fn read_frames(&mut self, interface: InterfaceId, buffer: &mut [u8]) {
        for _ in 0..BATCH {
            let Some(Ok(frame)) =
                self.interfaces.radio(interface).map(|radio| radio.receive(buffer))
            else {
                return;
            };
            if let Some((length, from)) = frame {
                self.handle(Input::Frame {
                    interface,
                    from,
                    bytes: buffer.get(..length).unwrap_or_default(),
                })
                .await;
            }
        }
    }

    async fn read_traffic(&mut self, interface: InterfaceId) {
        let Some(radio) = self.interfaces.radio(interface) else { return };
        match radio.traffic.look(clock::now()) {
            Ok(Sighting::Unwatched) => self.handle(Input::Unwatched(interface)).await,
            Ok(Sighting::Flows(flows)) => {
                for (source, destination) in flows {
                    self.handle(Input::Traffic { source, destination }).await;
                }
            }
            Err(error) => {
                self.log.warn(format_args!("cannot watch which routes are in use: {error}"))
            }
        }
    }

    async fn read_packets(&mut self, buffer: &mut [u8]) -> Result<()> {
        for _ in 0..BATCH {
            match self.tun.receive(buffer) {
                Ok(Some(packet)) => self.handle(Input::Packet(packet)).await,
                Ok(None) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => bail!("cannot read from {TUN_NAME}: {error}"),
            }
        }
        Ok(())
    }

    async fn on_timer(&mut self) {
        for interface in self.interfaces.ids() {
            if self.interfaces.radio(interface).is_some_and(|radio| radio.has_backlog()) {
                self.handle(Input::Backlog(interface)).await;
            }
        }
        self.handle(Input::Timer).await;
    }

    /// Stops and starts using interfaces as they go and come. One that fails hinders no other,
    /// and is the inner error. The outer one is a fault that routing cannot outlive.
    async fn follow_devices(&mut self, change: DeviceChange) -> Result<Result<()>> {
        let (devices, mut result) = (self.host.devices().await?, Ok(()));
        let Some(tun) = devices.iter().find(|device| device.name == TUN_NAME) else {
            bail!("{TUN_NAME} was deleted\n  Start manetd again.");
        };
        for id in self.interfaces.ids() {
            let lost = self.interfaces.radio(id).is_some_and(|radio| match change {
                DeviceChange::Lost(index) => index == radio.index(),
                DeviceChange::Missed => true,
                DeviceChange::Other => false,
            });
            if lost || self.interfaces.is_stale(id, &devices) {
                self.handle(Input::InterfaceDown(id)).await;
                result = result.and(self.interfaces.close(id, self.host).await);
            }
            match self.interfaces.open(id, &devices, self.host).await {
                Ok(true) => self.handle(Input::InterfaceUp(id)).await,
                other => result = result.and(other.map(drop)),
            }
        }
        Ok(result.and(self.host.route_prefix(tun, self.interfaces.smallest_mtu(&devices)).await))
    }

    async fn handle(&mut self, input: Input<'_>) {
        self.node.handle(clock::now(), input);
        while let Some(output) = self.node.next_output() {
            if let Err(error) = self.carry_out(output).await {
                self.log.warn(error);
            }
        }
    }

    async fn carry_out(&mut self, output: Output) -> Result<()> {
        match output {
            Output::Frame { interface, to, bytes } => {
                if let Some(radio) = self.interfaces.radio(interface) {
                    radio.send_control(to, &bytes);
                }
            }
            Output::SetRoute { destination, via } => {
                if let Some(radio) = self.interfaces.radio(via.interface) {
                    let hop = NextHop { index: radio.index(), address: Ipv4Addr::from(via.node) };
                    self.host.set_route(destination, hop, via.address).await?;
                }
            }
            Output::RemoveRoute(destination) => self.host.remove_route(destination).await?,
            Output::Forward { packet, via } => {
                let radio = self.interfaces.radio(via.interface);
                if let Some(Err(error)) =
                    radio.map(|radio| radio.send_data(via.address, &packet.bytes))
                {
                    debug!("dropped a packet for {}: {error}", packet.destination.node);
                }
            }
            Output::Unreachable(packet) => self.tun.refuse(&packet.bytes)?,
            Output::ReadStations(interface) => {
                if let Some(stations) =
                    self.interfaces.radio(interface).and_then(|radio| radio.stations())
                {
                    self.node.handle(clock::now(), Input::Stations(interface, &stations));
                }
            }
            Output::Event(event) => self.log.event(&event),
        }
        Ok(())
    }
}

fn poll_any(signals: &mut [Signal], cx: &mut Context) -> Poll<()> {
    if signals.iter_mut().any(|signal| signal.poll_recv(cx).is_ready()) {
        Poll::Ready(())
    } else {
        Poll::Pending
    }
}
