//! Carries out what the node asks for.
//!
//! Once the kernel has a route, new packets pass those that still wait in the node or in the TUN. So
//! these are sent first. All else keeps its order: no control frame leaves before an earlier route is in.

use std::collections::VecDeque;

use anyhow::Result;
use manet_problem::problem;
use manet_proto::wire::{Ends, Mtu};
use manet_proto::{Input, Neighbor, Output, Packet, RouteKey};
use tracing::debug;

use super::Driver;
use crate::datapath::packet::MAX_PACKET;
use crate::host::NextHop;
use crate::log::Trouble;
use crate::os::clock;
use crate::radios::Trigger;

/// Packets that are read ahead of new routes in one turn of the loop, with each TCP segment counted. That is more
/// than the TUN holds of single packets, and more than TCP has in flight on a radio. A sender that outruns the
/// daemon holds up control frames for no longer than these take.
const MAX_READ_AHEAD: usize = 1000;

#[derive(Default)]
pub(super) struct Outputs {
    waiting: VecDeque<Output>,
    read_ahead: usize,
    buffer: Vec<u8>,
}

impl Outputs {
    pub(super) fn begin_turn(&mut self) {
        self.read_ahead = 0;
    }
}

impl Driver<'_> {
    pub(super) async fn handle(&mut self, input: Input<'_>) {
        self.tell(input);
        self.carry_out_all().await;
    }

    /// Hands the node an input, and sends the data packets that this frees. Other outputs wait.
    pub(super) fn tell(&mut self, input: Input<'_>) {
        self.node.handle(clock::now(), input);
        while let Some(output) = self.node.next_output() {
            match output {
                Output::Forward { packet, via } => self.forward(&packet, via),
                other => self.outputs.waiting.push_back(other),
            }
        }
    }

    pub(super) async fn carry_out_all(&mut self) {
        self.carry_out_waiting().await;
        self.datapath.flush();
    }

    /// Leaves the last packets into and out of the tunnel queued, so that more can join them.
    pub(super) async fn carry_out_waiting(&mut self) {
        while let Some(output) = self.outputs.waiting.pop_front() {
            if let Err(error) = self.carry_out(output).await {
                self.log.warn(error);
            }
        }
    }

    fn forward(&mut self, packet: &Packet, via: Neighbor) {
        let radio = self.interfaces.radio(via.interface);
        if let Some(Err(error)) = radio.map(|radio| radio.send_data(via.address, &packet.bytes)) {
            let to = packet.destination.node;
            debug!("dropped a packet for {to}: {error}");
            self.log.trouble(
                Trouble::Unsent,
                problem!(
                    "a packet for {to} had waited for its route, and could not be sent: {error}",
                    "If the interface's queue was full, `tc -s qdisc` counts such packets."
                ),
            );
        }
    }

    async fn set_route(&mut self, to: RouteKey, via: Neighbor, mtu: Option<Mtu>) -> Result<()> {
        let Some(radio) = self.interfaces.radio(via.interface) else { return Ok(()) };
        let hop = NextHop { index: radio.index, node: via.node };
        self.interfaces.on_station(via.interface, via.address, Trigger::FirstRoute);
        let is_new = !self.host.has_route(to);
        let neighbor = self.host.add_next_hop(hop, via.address).await;
        if is_new {
            self.drain_tun();
        }
        let route = self.host.set_route(to, hop, mtu).await;
        if is_new {
            self.drain_tun();
        }
        route.and(neighbor)
    }

    /// Hands the node the packets that wait in the TUN. An error in reading is left for the routing
    /// loop to report.
    fn drain_tun(&mut self) {
        let mut buffer = std::mem::take(&mut self.outputs.buffer);
        if buffer.is_empty() {
            buffer = vec![0; MAX_PACKET];
        }
        while self.outputs.read_ahead < MAX_READ_AHEAD
            && let Ok(packets) = self.datapath.tun.receive_latest(&mut buffer)
        {
            self.outputs.read_ahead += self.tell_packets(packets);
        }
        self.outputs.buffer = buffer;
    }

    async fn carry_out(&mut self, output: Output) -> Result<()> {
        match output {
            Output::Frame { interface, to, bytes } => {
                if let Some(radio) = self.interfaces.radio(interface) {
                    radio.send_control(to, &bytes);
                }
            }
            Output::SetRoute { destination, via, mtu } => {
                self.set_route(destination, via, mtu).await?
            }
            Output::RemoveRoute(destination) => self.host.remove_route(destination).await?,
            Output::Forward { packet, via } => self.forward(&packet, via),
            Output::Unreachable(packet) => self.datapath.reject(&packet)?,
            Output::TooLarge(packet) => self.datapath.tun.send(&packet)?,
            Output::Encapsulate(to, datagram) => self.datapath.queue_tunneled(to, &datagram),
            Output::Decapsulate(mut packet) => {
                if let Some(ends) = Ends::of(&packet) {
                    self.uplinks.note_traffic(ends.destination);
                }
                self.datapath.queue_decapsulated(&mut packet);
            }
            Output::Multicast(packet) => {
                self.datapath.multicast.deliver(&self.datapath.tun, &packet)?
            }
            Output::ReadStations(interface) => self.interfaces.read_stations(interface),
            Output::Asked(id, query) => self.queries.on_asked(id, query),
            Output::Answered(number, answer) => self.queries.on_answered(number, answer),
            Output::Map(map) => self.queries.on_map(&map),
            Output::Event(event) => {
                self.tell_admin_of(&event);
                self.log.event(&event);
            }
        }
        Ok(())
    }
}
