//! What tests and experiments can do with a simulation, beyond what every testbed allows.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::IpNet;
use manet_proto::{Addition, Class, Event, Input, Node, Outage, Output, Settings, Station, Tuning};

use super::air::Air;
use super::datagram::{Datagram, route_key};
use super::outside::OutsidePacket;
use super::{Contention, Host, RadioCounts, Refusal, Routing, Sim, link_address};
use crate::testbed::PACKET_SIZE;
use crate::{Destination, Medium, Testbed, Transmission};

impl Sim {
    /// Changes what the air does to frames.
    pub fn set_medium(&mut self, medium: Medium) {
        if (medium.bitrate, medium.radio) != (self.medium.bitrate, self.medium.radio) {
            self.air = Air::new(medium, self.hosts.len(), &mut self.rng);
        }
        self.medium = medium;
    }

    /// From now on no daemon runs. The kernels have the [`oracle_routes`] instead, which follow
    /// every change of places and faults at once.
    pub fn use_oracle(&mut self) {
        self.hosts.fill_with(Host::default);
        self.routing = Routing::Oracle;
        self.on_terrain_changed();
    }

    /// Each node that starts from now on runs AODV as RFC 3561 has it, in place of manetd.
    pub fn use_rfc3561(&mut self) {
        self.routing = Routing::Rfc3561;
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
        self.input(node, Input::Settings(Box::new(self.settings(node))));
    }

    pub(super) fn settings(&self, node: usize) -> Settings {
        Settings { tuning: self.tuning.clone(), ..self.settings[node].clone() }
    }

    /// Takes the packets that nodes have handed to the members of groups, each with its node.
    pub fn take_multicast(&mut self) -> Vec<(usize, Vec<u8>)> {
        std::mem::take(&mut self.history.multicast)
    }

    /// Takes the queries, answers and maps that nodes have put out, each with its node.
    pub fn take_query_outputs(&mut self) -> Vec<(usize, Output)> {
        std::mem::take(&mut self.history.query_outputs)
    }

    /// Does as [`send`](Testbed::send), with a packet that is marked as of `class`.
    pub fn send_marked(&mut self, from: usize, to: usize, class: Class) -> usize {
        self.send_as(from, to, PACKET_SIZE, class)
    }

    /// Has a node announce these prefixes, each with the outage that its uplink has now, if any.
    pub fn set_uplinks(&mut self, node: usize, uplinks: &[(IpNet, Option<Outage>)]) {
        self.uplinks[node] = uplinks.into();
        self.input(node, Input::Uplinks(uplinks.into()));
    }

    /// Hands `node` a test packet whose source or destination is outside the mesh, and gives its
    /// index. It arrives when it reaches its node, or leaves by an uplink that leads to `destination`.
    /// Each tunnel counts as one hop, and a packet that loops between tunnels fails the run.
    pub fn send_outside(&mut self, node: usize, source: Ipv4Addr, destination: Ipv4Addr) -> usize {
        let index = self.history.packets.send(self.now, Destination::Internet).start;
        let datagram = Datagram::test(index, node, node, Class::BEST_EFFORT, 0);
        self.route_outside(node, OutsidePacket::like(datagram, source, destination), 0);
        index
    }

    /// The node at which a packet of [`send_outside`](Self::send_outside) arrived or left the mesh.
    pub fn exit_of(&self, packet: usize) -> Option<usize> {
        self.history.exits.get(&packet).copied()
    }

    /// Does as [`next_hop`](Testbed::next_hop), for a packet that is marked as of `class`.
    pub fn next_hop_marked(&self, node: usize, to: usize, class: Class) -> Option<usize> {
        match &self.hosts[node] {
            Host { baseline: Some(router), .. } => router.next_hop(to, self.now),
            Host { kernel, .. } => kernel.next_hop(route_key(to, class)),
        }
    }

    /// Puts a node on a battery that lasts for `full` frames, of which `left` are left.
    pub fn set_battery(&mut self, node: usize, left: u64, full: u64) {
        self.has_batteries = true;
        self.radios[node].charge(left, full);
        self.input(node, Input::Energy(self.radios[node].energy()));
    }

    /// Each node whose battery has run out, and when, from the first.
    pub fn deaths(&self) -> &[(usize, Duration)] {
        &self.history.deaths
    }

    /// Keeps what the nodes log from now on.
    pub fn keep_log(&mut self) {
        self.history.log = Some(Vec::new());
    }

    /// Each event that was kept, with its time and node.
    pub fn log(&self) -> &[(Duration, usize, Event)] {
        self.history.log.as_deref().unwrap_or_default()
    }

    /// Each frame that was kept, and has not been taken.
    pub fn frames(&self) -> &[Transmission] {
        self.history.frames.as_deref().unwrap_or_default()
    }

    /// A node's daemon, if it runs.
    pub fn daemon(&self, node: usize) -> Option<&Node> {
        self.hosts[node].daemon.as_ref()
    }

    /// When a daemon answered a test packet with "host unreachable".
    pub fn refused_at(&self, packet: usize) -> Option<Duration> {
        self.history.refusals.get(&packet).map(|refusal| refusal.at)
    }

    /// How a test packet was dropped for want of a route.
    pub(crate) fn refusal(&self, packet: usize) -> Option<Refusal> {
        self.history.refusals.get(&packet).copied()
    }
}
