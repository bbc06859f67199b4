//! The simulator as a [`Testbed`].

use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, ensure};
use manet_problem::problem;
use manet_proto::control::ClusterStatus;
use manet_proto::stats::Stats;
use manet_proto::{Class, Input, Instant, Motion, Node, Outage, Seed, Velocity};

use super::air::Air;
use super::datagram::{Datagram, route_key};
use super::outside::{INTERNET, OutsidePacket};
use super::{Host, Kernel, RADIO, Rfc3561, Routing, Sim, Transfer, oracle_routes};
use crate::{
    ControlTraffic, Destination, LinkFaults, Point, Sent, Testbed, Topology, Transmission, address,
};

impl Sim {
    pub(super) fn on_terrain_changed(&mut self) {
        if let Air::Wifi(wifi) = &mut self.air {
            wifi.on_terrain_changed();
        }
        if self.routing == Routing::Oracle {
            let routes = oracle_routes(&self.terrain.places, &self.terrain.faults);
            for (host, next_hops) in self.hosts.iter_mut().zip(routes) {
                for (to, via) in next_hops.into_iter().enumerate() {
                    host.kernel.set_route(route_key(to, Class::BEST_EFFORT), via);
                }
            }
        }
    }

    /// Tells a daemon that starts or wakes of its uplinks, if it has any.
    fn report_uplinks(&mut self, node: usize) {
        if !self.uplinks[node].is_empty() {
            self.input(node, Input::Uplinks(self.uplinks[node].clone()));
        }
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
        if self.routing == Routing::Rfc3561 && self.hosts[node].baseline.is_none() {
            let router = Rfc3561::new(node, self.rng.fork(), self.now);
            self.hosts[node] = Host { baseline: Some(router.into()), ..Host::default() };
            self.input_to_baseline(node, super::rfc3561::Input::Timer);
        } else if self.routing == Routing::Manetd && self.daemon(node).is_none() {
            let settings = self.settings(node);
            let kernel = Kernel::new(settings.classes());
            let seed = Seed::repeatable(self.rng.u64(..));
            let daemon = Node::new(settings, seed, Instant::ZERO + self.now);
            self.audit.on_boot(node, daemon.identity().boot);
            self.hosts[node] = Host { daemon: Some(daemon), kernel, ..Host::default() };
            self.input(node, Input::Energy(self.radios[node].energy()));
            self.input(node, Input::InterfaceUp(RADIO));
            self.report_uplinks(node);
            self.report_groups(node);
        }
        Ok(())
    }

    fn stop(&mut self, node: usize) -> Result<()> {
        if self.daemon(node).is_some() {
            self.input(node, Input::Shutdown);
            self.hosts[node] = Host::default();
        }
        self.kill(node)
    }

    fn kill(&mut self, node: usize) -> Result<()> {
        (self.hosts[node].daemon, self.hosts[node].baseline) = (None, None);
        Ok(())
    }

    fn set_paused(&mut self, node: usize, paused: bool) -> Result<()> {
        let host = &mut self.hosts[node];
        if paused {
            host.backlog.get_or_insert_default();
        } else if let Some(backlog) = host.backlog.take() {
            host.timer = None;
            backlog.iter().for_each(|(from, bytes)| self.inject(node, *from, bytes));
            self.input(node, Input::Timer);
            self.report_uplinks(node);
        }
        Ok(())
    }

    fn is_running(&self, node: usize) -> bool {
        let Host { daemon, baseline, .. } = &self.hosts[node];
        let has_router = self.routing == Routing::Oracle || daemon.is_some() || baseline.is_some();
        has_router && !self.is_dead(node)
    }

    fn add_group(&mut self, members: &[usize]) -> Result<Destination> {
        Ok(self.history.packets.add_group(members))
    }

    fn set_uplink(&mut self, node: usize, is_up: bool) -> Result<()> {
        self.set_uplinks(node, &[(INTERNET, (!is_up).then_some(Outage::NoRoute))]);
        Ok(())
    }

    fn send_to(&mut self, from: usize, to: Destination, size: usize, class: Class) -> Range<usize> {
        let indices @ Range { start: index, .. } = self.history.packets.send(self.now, to);
        let datagram = |to| Datagram::test(index, from, to, class, size);
        match to {
            Destination::Node(to) => self.forward(from, datagram(to)),
            Destination::Group(_) => self.send_multicast(from, to.address(), index, size),
            Destination::Internet => {
                let packet = OutsidePacket::like(datagram(from), address(from), to.address());
                self.route_outside(from, packet, 0);
            }
        }
        indices
    }

    fn transfer_to(&mut self, from: usize, to: Destination, class: Class) -> Result<usize> {
        let unlimited = problem!(
            "a greedy flow has no limit where frames take no airtime",
            "Add a [radio], or a `bitrate` to [medium]."
        );
        ensure!(!matches!(self.air, Air::Ideal), unlimited);
        let number = self.transfers.len();
        self.transfers.push(Transfer::new(from, to, class));
        self.send_segments(number);
        Ok(number)
    }

    fn stop_transfer(&mut self, transfer: usize) {
        self.transfers[transfer].stop();
    }

    fn transferred(&self, transfer: usize) -> u64 {
        self.transfers[transfer].delivered()
    }

    fn locate(&mut self, node: usize, place: Point, [east, north]: Point) {
        if let Some(origin) = Motion::new(0.0, 0.0, None, Some(Velocity::new([east, north, 0.0]))) {
            self.input(node, Input::Position(Ok(origin.shifted(place))));
        }
    }

    fn sent(&self) -> &[Sent] {
        self.history.packets.sent()
    }

    fn next_hop(&self, node: usize, to: usize) -> Result<Option<usize>> {
        Ok(self.next_hop_marked(node, to, Class::BEST_EFFORT))
    }

    fn control_traffic(&self) -> Result<ControlTraffic> {
        Ok(self.history.control)
    }

    fn airtime(&self) -> Result<Option<Duration>> {
        Ok(match &self.air {
            Air::Ideal => None,
            Air::Dcf(dcf) => Some(dcf.airtime),
            Air::Wifi(wifi) => Some(wifi.counts().airtime),
        })
    }

    fn keep_frames(&mut self) -> Result<()> {
        self.history.frames = Some(Vec::new());
        Ok(())
    }

    fn take_frames(&mut self) -> Vec<Transmission> {
        self.history.frames.as_mut().map(std::mem::take).unwrap_or_default()
    }

    fn first_death(&self) -> Option<Duration> {
        self.deaths().first().map(|&(_, at)| at)
    }

    fn stats(&self, node: usize) -> Result<Option<Stats>> {
        let baseline = self.hosts[node].baseline.as_ref().map(|router| &router.stats);
        Ok(self.daemon(node).map(Node::stats).or(baseline).cloned())
    }

    fn cluster(&self, node: usize) -> Result<Option<ClusterStatus>> {
        Ok(self.daemon(node).map(Node::cluster))
    }
}
