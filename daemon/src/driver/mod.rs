//! The routing loop: it hands the node what happens, and carries out what the node asks for.

mod advice;
mod follow;
mod outputs;
mod questions;
mod reload;
mod startup;

use std::future::poll_fn;
use std::io::ErrorKind;
use std::task::{Context, Poll};

use anyhow::{Result, bail};
use futures_util::StreamExt;
use manet_config::TUN_NAME;
use manet_problem::problem;

use manet_proto::{Addresses, Input, Instant, InterfaceId, Node, NodeId, Packet};
use tokio::time::MissedTickBehavior;

use self::follow::Overlaps;
use self::outputs::Outputs;
use self::questions::Questions;
pub(crate) use self::reload::Setup;
use self::startup::Orders;
pub(crate) use self::startup::run;
use crate::host::{self, Host};
use crate::interfaces::Interfaces;
use crate::log::{Log, Trouble};
use crate::packet::Header;
use crate::radio::Radio;
use crate::traffic::{News, Sighting, Swallowing};
use crate::tun::Tun;
use crate::uplinks::Uplinks;
use crate::wrap::{Datagram, WrapSocket};
use crate::{agents, clock, mss, service, sys, wifi};

/// Frames or packets read from one source before the others get their turn.
const BATCH: usize = 64;

/// Bytes in the largest IP packet.
const BUFFER: usize = 65_535;

struct Driver<'a> {
    node: Node,
    outputs: Outputs,
    /// What is in force.
    setup: Setup,
    mesh: Addresses,
    matches_dscp: bool,
    host: &'a mut Host,
    tun: Tun,
    interfaces: Interfaces,
    uplinks: Uplinks,
    /// It is open while the node announces or reaches anything.
    wrap: Option<WrapSocket>,
    /// Bytes in the largest packet that needs no fragments once it is wrapped.
    wrapped_mtu: usize,
    overlaps: Overlaps,
    swallowing: Swallowing,
    questions: Questions,
    log: Log,
}

impl Driver<'_> {
    async fn route(&mut self, mut orders: Orders) -> Result<()> {
        let mut host_changes = host::changes()?;
        let mut buffer = vec![0; BUFFER];
        self.interfaces.tend(&self.host.devices().await?, self.host).await;
        self.interfaces.ensure_hope()?;
        self.follow(&self.devices().await?, &[]).await?;
        let mut readings = agents::start(&self.setup.config);
        let mut tending = tokio::time::interval(wifi::TENDING_PERIOD);
        tending.set_missed_tick_behavior(MissedTickBehavior::Delay);
        service::ready(&format!("running {} as {}", self.setup.config.protocol, self.mesh.node()));
        loop {
            tokio::select! {
                () = orders.stop.recv() => return Ok(()),
                _ = orders.reload.recv() => drop(self.reload().await),
                Some(question) = orders.control.next_question() => {
                    self.take_turns(&mut buffer).await?;
                    self.answer(question).await;
                }
                Some(answer) = orders.served.recv() => self.handle(answer).await,
                () = orders.watchdog.feed() => {}
                Some(changes) = host_changes.next() => self.keep_up(&changes).await?,
                _ = tending.tick() => self.tend().await?,
                () = self.uplinks.changed() => self.tell_uplinks().await,
                Some(reading) = readings.recv() => self.handle(reading).await,
                () = poll_fn(|cx| self.poll_readable(cx)) => {}
                () = tokio::time::sleep(self.deadline() - clock::now()) => {}
            }
            self.take_turns(&mut buffer).await?;
        }
    }

    fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        let from_radio = self.interfaces.radios().any(|radio| radio.poll_readable(cx).is_ready());
        let from_wrap = self.wrap.as_ref().is_some_and(|wrap| wrap.poll_readable(cx).is_ready());
        if from_radio || from_wrap { Poll::Ready(()) } else { self.tun.poll_readable(cx) }
    }

    fn deadline(&self) -> Instant {
        let periods = self.interfaces.radios().filter_map(|radio| radio.deadline());
        periods.fold(self.node.deadline(), Instant::min)
    }

    /// Frames come before timers: after a stall, the acks that a timer misses are already here.
    async fn take_turns(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.outputs.begin_turn();
        for interface in self.interfaces.ids() {
            // The ack of a probe tells whether the data before that came.
            self.read_traffic(interface).await;
            self.read_frames(interface, buffer).await;
            if let Some(load) = self.interfaces.radio(interface).and_then(Radio::load) {
                self.handle(Input::Load(interface, load)).await;
            }
        }
        self.read_packets(buffer).await?;
        self.read_wrapped(buffer).await;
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
                Ok(Some(babbler)) => self.log.trouble(
                    Trouble::Babble,
                    problem!(
                        "{babbler} sends more frames than can be read, so some of its are dropped",
                        "Find the host with that MAC address, and restart or remove it."
                    ),
                ),
                Err(error) => self.log.warn(format_args!("cannot mute a station: {error}")),
            }
            self.interfaces.on_heard(interface, from);
            self.handle(Input::Frame {
                interface,
                from,
                bytes: buffer.get(..length).unwrap_or_default(),
            })
            .await;
        }
    }

    async fn read_traffic(&mut self, interface: InterfaceId) {
        let Some(radio) = self.interfaces.radio(interface) else { return };
        match radio.traffic.look(clock::now()) {
            Ok(Sighting::Unwatched) => self.handle(Input::Unwatched(interface)).await,
            Ok(Sighting::Watched(News { flows, senders, arrival })) => {
                for sender in senders {
                    self.handle(Input::DataFrom(interface, sender)).await;
                }
                if arrival && self.swallowing.on_arrival(clock::now()) {
                    self.log.trouble(Trouble::Swallowing, Swallowing::advice(self.mesh));
                }
                for (source, destination, copy) in flows {
                    self.note_source(source);
                    self.host
                        .expect_class(destination.class)
                        .await
                        .unwrap_or_else(|error| self.log.warn(error));
                    self.handle(Input::Traffic { source, destination, copy }).await;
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
                Ok(packet) => self.tell_packet(packet),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => bail!("cannot read from {TUN_NAME}: {error}"),
            }
            self.carry_out_all().await;
        }
        Ok(())
    }

    fn tell_packet(&mut self, packet: &mut [u8]) {
        if let Some((source, destination)) =
            Header::of(packet).and_then(|header| header.within(self.mesh))
        {
            self.note_source(source);
            self.tell(Input::Packet(Packet { source, destination, bytes: packet.into() }));
        } else {
            mss::clamp(packet, self.wrapped_mtu);
            self.tell(Input::Outside(packet));
        }
    }

    fn note_source(&mut self, source: NodeId) {
        if source != self.mesh.node() && self.swallowing.on_relayed() {
            self.log.resolve(Trouble::Swallowing);
        }
    }

    /// A host on a LAN can claim a node's address, but cannot send on the mesh's interfaces.
    async fn read_wrapped(&mut self, buffer: &mut [u8]) {
        for _ in 0..BATCH {
            let Some(Ok(Datagram { from, interface, bytes })) =
                self.wrap.as_ref().map(|wrap| wrap.receive(buffer))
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
