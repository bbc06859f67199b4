//! The simulator's loop: it hands each node what happens, and carries out what the node asks for.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use manet_proto::{Input, Instant, LinkAddress, Output, Packet};

use super::datagram::{Datagram, Payload};
use super::event::{FrameBody, SimEvent};
use super::kernel::Verdict;
use super::mac::MacEvent;
use super::outside::{self, NextStep, OutsidePacket};
use super::radio::{link_address, node_with};
use super::tcp::{Segment, Transfer};
use super::{Host, RADIO, Refusal, Sim, audit, rfc3561};
use crate::packets::TTL;
use crate::{Destination, Transmission, address, node_at};

impl Sim {
    pub(super) fn run_events(&mut self, end: Duration) -> Result<()> {
        while self.violation.is_ok() {
            let limit = self.events.next_time().map_or(end, |next| next.min(end));
            if let Some(mac_events) = self.step_air(limit) {
                mac_events.into_iter().for_each(|event| self.on_mac_event(event));
                continue;
            }
            let Some((at, (node, event))) = self.events.next_by(end) else { break };
            self.now = at;
            self.on_event(node, event);
        }
        std::mem::replace(&mut self.violation, Ok(()))
            .with_context(|| format!("at {:?}", self.now))?;
        self.now = self.now.max(end);
        Ok(())
    }

    fn on_mac_event(&mut self, event: MacEvent<FrameBody>) {
        match event {
            MacEvent::GaveUp { from, to } => self.on_give_up(from, to),
            MacEvent::Heard { node, from, signal, payload } => {
                self.hear(node, from, signal, payload.size());
                self.receive(node, from, &payload);
            }
        }
    }

    fn on_event(&mut self, node: usize, event: SimEvent) {
        match event {
            SimEvent::Arrival(hearers, body) => {
                hearers.into_iter().for_each(|hearer| self.receive(hearer, node, &body))
            }
            SimEvent::TransferTimer(transfer) => {
                if self.transfers[transfer].on_timer(self.now) {
                    self.send_segments(transfer);
                }
            }
            SimEvent::Load => {
                let load = self.take_load(node);
                self.input(node, Input::Load(RADIO, load));
            }
            _ if self.is_dead(node) => self.hosts[node] = Host::default(),
            SimEvent::Encapsulated(datagram) => self.forward(node, datagram),
            SimEvent::Decapsulated(packet) => self.route_outside(node, packet, 1),
            SimEvent::Energy(energy) => self.input(node, Input::Energy(energy)),
            SimEvent::Timer if self.hosts[node].timer == Some(self.now) => {
                if self.reports_backlog(node) {
                    self.input(node, Input::Backlog(RADIO));
                }
                self.hosts[node].timer = None;
                self.input(node, Input::Timer);
                self.input_to_baseline(node, rfc3561::Input::Timer);
            }
            SimEvent::Timer => {}
        }
    }

    fn receive(&mut self, node: usize, from: usize, body: &FrameBody) {
        match *body {
            _ if self.is_dead(node) => {}
            FrameBody::Control(ref bytes) => match &mut self.hosts[node].backlog {
                Some(backlog) => backlog.push((from, bytes.clone())),
                None => self.inject(node, from, bytes),
            },
            FrameBody::Rfc3561(ref message) => {
                self.input_to_baseline(node, rfc3561::Input::Message(from, message.clone()))
            }
            FrameBody::Data(ref datagram) => {
                let (neighbor, source) = (from, datagram.from);
                self.input_to_baseline(node, rfc3561::Input::DataFrom { neighbor, source });
                if self.hosts[node].kernel.reports_data_from(from, self.now) {
                    self.input(node, Input::DataFrom(RADIO, link_address(from)));
                }
                self.receive_data(node, datagram.clone());
            }
        }
    }

    fn receive_data(&mut self, node: usize, datagram: Datagram) {
        if datagram.to == node {
            self.take_in(node, datagram);
        } else if let Some(datagram) = datagram.aged() {
            self.forward(node, datagram);
        }
    }

    /// A packet has reached its node, or left the mesh there.
    fn take_in(&mut self, node: usize, Datagram { from, ttl, payload, .. }: Datagram) {
        match payload {
            Payload::Test(index) => self.history.packets.arrive(self.now, index, node, ttl),
            Payload::Tunnel(bytes) => {
                self.input(node, Input::Tunneled(address(from).into(), &bytes))
            }
            Payload::Tcp(transfer, segment) => {
                self.transfers[transfer].on_segment(self.now, node, segment);
                self.send_segments(transfer);
            }
        }
    }

    /// Sends whatever both ends of a transfer have ready, and sets its timer.
    pub(super) fn send_segments(&mut self, number: usize) {
        while let Some(segment) = self.transfers[number].next_segment(self.now) {
            let Transfer { from: near, to, class, far_end, .. } = self.transfers[number];
            let far = if let Destination::Node(far) = to { far } else { far_end };
            let mut ends = [(near, address(near)), (far, to.address())];
            if let Segment::Ack(_) = segment {
                ends.reverse();
            }
            let [(from, source), (toward, destination)] = ends;
            let datagram = Datagram::tcp(number, from, toward, class, segment);
            match to {
                Destination::Node(_) => self.forward(from, datagram),
                _ => {
                    self.route_outside(from, OutsidePacket::like(datagram, source, destination), 0)
                }
            }
        }
        let transfer = &mut self.transfers[number];
        if let Some(deadline) = transfer.new_timer() {
            self.events.add(deadline, (transfer.from, SimEvent::TransferTimer(number)));
        }
    }

    pub(super) fn forward(&mut self, node: usize, datagram: Datagram) {
        if self.hosts[node].baseline.is_some() {
            return self.input_to_baseline(node, rfc3561::Input::Data(datagram));
        }
        // Only where links differ in their rates does a daemon gain from knowing a packet's size.
        let has_rate = self.topology.hearers(node).next().is_some_and(|(_, it)| it.mbit.is_some());
        let is_padded = has_rate || self.medium.radio.is_some();
        match self.hosts[node].kernel.forward(node, &datagram, self.now) {
            Verdict::NoRoute => self.input(node, Input::Packet(datagram.packet(is_padded))),
            Verdict::Sent { via, report } => {
                let copy = report.then(|| datagram.packet(is_padded));
                self.send_data(node, via, datagram, copy);
            }
        }
    }

    /// Transmits a data packet, and then tells the daemon of it, if the traffic filter took a `copy`.
    fn send_data(&mut self, node: usize, via: usize, datagram: Datagram, copy: Option<Packet>) {
        self.transmit(node, Some(via), FrameBody::Data(datagram));
        if let Some(Packet { source, destination, bytes }) = copy {
            self.input(node, Input::Traffic { source, destination, copy: Some(bytes) });
        }
    }

    /// Routes a packet with an end outside the mesh. If it goes on into a tunnel, its TTL falls by `hops`.
    pub(super) fn route_outside(&mut self, node: usize, mut packet: OutsidePacket, hops: u8) {
        let (settings, destination) = (&self.settings[node], packet.destination.into());
        let step = match settings.addresses.node_at(destination) {
            Some(owner) if node_at(owner) == node => NextStep::Deliver,
            Some(_) => NextStep::Tunnel,
            None => outside::route(destination, &self.uplinks[node], &settings.reach),
        };
        match step {
            NextStep::Deliver => {
                if let Payload::Test(index) = packet.inner.payload {
                    self.history.exits.entry(index).or_insert(node);
                }
                self.take_in(node, packet.inner);
            }
            NextStep::Tunnel if packet.inner.ttl > hops => {
                packet.inner.ttl -= hops;
                self.input(node, Input::Outside(&packet.encode()));
            }
            NextStep::Tunnel => self.violation = Err(anyhow!("tunnels loop: {packet:?}")),
            NextStep::Drop => {}
        }
    }

    /// Hands `node` any bytes, as a frame from the radio of `from`.
    pub fn inject(&mut self, node: usize, from: usize, bytes: &[u8]) {
        self.input(node, Input::Frame { interface: RADIO, from: link_address(from), bytes });
    }

    /// Gives a node any input, as its driver would, and carries out what it asks for.
    pub fn input(&mut self, node: usize, input: Input) {
        let host = &mut self.hosts[node];
        let (Some(daemon), None) = (&mut host.daemon, &host.backlog) else { return };
        let may_change_routes = matches!(input, Input::Frame { .. });
        daemon.handle(Instant::ZERO + self.now, input);
        let outputs: Vec<Output> = std::iter::from_fn(|| daemon.next_output()).collect();
        let deadline = daemon.deadline() - Instant::ZERO;
        self.set_timer(node, deadline);
        outputs.into_iter().for_each(|output| self.carry_out(node, output));
        if may_change_routes && self.violation.is_ok() {
            self.violation = self.check_labels(node);
        }
    }

    /// Has the node woken at `deadline`, unless it is to be woken earlier.
    pub(super) fn set_timer(&mut self, node: usize, deadline: Duration) {
        let (timer, deadline) = (&mut self.hosts[node].timer, deadline.max(self.now));
        if timer.is_none_or(|timer| deadline < timer) {
            *timer = Some(deadline);
            self.events.add(deadline, (node, SimEvent::Timer));
        }
    }

    pub(super) fn send_control(&mut self, node: usize, to: Option<usize>, body: FrameBody) {
        self.history.control.frames += 1;
        self.history.control.bytes += body.size() as u64;
        self.transmit(node, to, body);
    }

    /// A node has dropped a test packet with this `ttl`, for want of a route.
    pub(super) fn on_refusal(&mut self, packet: usize, ttl: u8) {
        self.history
            .refusals
            .entry(packet)
            .or_insert(Refusal { at: self.now, is_at_source: ttl == TTL });
    }

    fn carry_out(&mut self, node: usize, output: Output) {
        match output {
            Output::Frame { to, bytes, .. } => {
                let to = (to != LinkAddress::BROADCAST).then(|| node_with(to));
                if let Some(frames) = &mut self.history.frames {
                    let (at, bytes) = (self.now, bytes.clone());
                    frames.push(Transmission { at, from: node, to, bytes });
                }
                self.send_control(node, to, FrameBody::Control(bytes.into()));
            }
            Output::SetRoute { destination, via, .. } => {
                self.hosts[node].kernel.set_route(destination, Some(node_with(via.address)));
                if self.violation.is_ok() {
                    let next_hop = |here: usize, to| self.hosts[here].kernel.next_hop(to);
                    let walk =
                        |to| audit::check_walk(node, self.hosts.len(), |at| next_hop(at, to));
                    self.violation =
                        self.hosts[node].kernel.served_by(destination).try_for_each(walk);
                }
            }
            Output::RemoveRoute(destination) => {
                self.hosts[node].kernel.set_route(destination, None)
            }
            Output::Forward { packet, via } => {
                // The traffic filter sees what the daemon sends, too.
                let datagram = Datagram::from(&packet);
                let verdict = self.hosts[node].kernel.forward(node, &datagram, self.now);
                let copy = matches!(verdict, Verdict::Sent { report: true, .. }).then_some(packet);
                self.send_data(node, node_with(via.address), datagram, copy);
            }
            Output::Unreachable(packet) => {
                let Datagram { payload, ttl, .. } = OutsidePacket::decode(&packet)
                    .map_or_else(|| Datagram::decode(node, node, &packet), |outside| outside.inner);
                if let Payload::Test(index) = payload {
                    self.on_refusal(index, ttl);
                }
            }
            Output::ReadStations(_) => {
                if let Some(stations) = self.stations(node) {
                    self.input(node, Input::Stations(RADIO, &stations));
                }
            }
            // As on a real host, the kernel gets these only after the daemon's other outputs.
            Output::Encapsulate(to, bytes) => {
                let datagram =
                    Datagram::tunnel(node, node_at(to), OutsidePacket::class_in(&bytes), &bytes);
                self.events.add(self.now, (node, SimEvent::Encapsulated(datagram)));
            }
            Output::Decapsulate(bytes) => {
                if let Some(packet) = OutsidePacket::decode(&bytes) {
                    self.events.add(self.now, (node, SimEvent::Decapsulated(packet)));
                }
            }
            Output::Multicast(packet) => self.receive_multicast(node, packet),
            // No simulated node has a small MTU.
            Output::TooLarge(_) => {}
            Output::Asked(..) | Output::Answered(..) | Output::Map(_) => {
                self.history.query_outputs.push((node, output))
            }
            Output::Event(event) => {
                if let Some(log) = &mut self.history.log {
                    log.push((self.now, node, event));
                }
            }
        }
    }

    /// Audits each route whose label or next hop has changed since it was last audited.
    fn check_labels(&mut self, node: usize) -> Result<()> {
        let Host { daemon: Some(daemon), kernel, .. } = &mut self.hosts[node] else {
            return Ok(());
        };
        for (to, via, label) in kernel.unaudited(|to| daemon.label(to)) {
            let label = label.context("a kernel route has no label")?;
            kernel.served_by(to).try_for_each(|to| self.audit.check_label(node, to, via, label))?;
        }
        Ok(())
    }
}
