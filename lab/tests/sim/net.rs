//! A simulated mesh with named nodes, so that tests read like stories.

use std::cell::Cell;
use std::ops::Range;
use std::time::Duration;

use itertools::Itertools;
use manet_config::Document;
use manet_proto::control::{ClusterStatus, NeighborStatus, Role};
use manet_proto::stats::Stats;
use manet_proto::{Addition, Class, Event, Node, Protocol};
use manetlab::scenario::directions;
use manetlab::{Arrival, Medium, Point, Scenario, Sim, Testbed, Topology, address};

/// Long enough for hellos to slow down, and for unused routes to end.
pub(crate) const SETTLING: Duration = secs(15);

/// Long enough for the route of a lone packet to end too.
pub(crate) const LONE_ROUTE: Duration = secs(40);

/// Far longer than anything takes that a test waits for.
const PATIENCE: Duration = secs(60);

pub(crate) const fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(crate) const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

thread_local! {
    /// The one that [`every_protocol`] is at.
    pub(crate) static PROTOCOL: Cell<Option<Protocol>> = const { Cell::new(None) };
}

/// Runs a story once for each protocol. In the environment, `PROTOCOL=owl` runs just that one.
pub(crate) fn every_protocol(story: impl Fn(Protocol)) {
    let only = std::env::var("PROTOCOL")
        .ok()
        .map(|name| manetlab::scenario::protocol_named(&name).unwrap());
    for protocol in only.map_or(Protocol::ALL.into(), |only| vec![only]) {
        println!("with {protocol}");
        PROTOCOL.set(Some(protocol));
        story(protocol);
    }
}

/// One counter, summed over the daemons that run.
pub(crate) fn total(sim: &Sim, counter: impl Fn(&Stats) -> u64) -> u64 {
    (0..sim.topology().count())
        .filter_map(|node| sim.daemon(node))
        .map(|daemon| counter(daemon.stats()))
        .sum()
}

/// Plays the scenario that is `text`, and keeps its frames.
pub(crate) fn played(text: &str) -> Sim {
    let scenario = Scenario::parse(&Document::new("test", text)).unwrap();
    let mut sim = scenario.simulator();
    sim.keep_frames().unwrap();
    scenario.play(&mut sim).unwrap();
    sim
}

/// A node's place among the clusters. One that is off has none.
pub(crate) fn cluster(sim: &Sim, node: usize) -> ClusterStatus {
    sim.daemon(node).map(Node::cluster).unwrap_or_default()
}

pub(crate) fn leads(sim: &Sim, node: usize) -> bool {
    cluster(sim, node).role == Role::Leader
}

/// The nodes that `from` has a way to, and whose hops from it are `chosen`.
pub(crate) fn nodes_at(
    sim: &Sim,
    from: usize,
    chosen: impl Fn(usize) -> bool,
) -> Vec<(usize, usize)> {
    sim.topology().hops_from(from).into_iter().filter(|&(_, hops)| chosen(hops)).collect()
}

pub(crate) fn farthest(sim: &Sim, from: usize) -> usize {
    sim.topology().hops_from(from).into_iter().max_by_key(|&(_, hops)| hops).unwrap().0
}

/// Places on a line, at these metres.
pub(crate) fn line(metres: &[f64]) -> Vec<Point> {
    metres.iter().map(|&x| [x, 0.0]).collect()
}

/// Daemons that have run for [`SETTLING`].
pub(crate) fn settled(protocol: Protocol, topology: Topology, seed: u64) -> Sim {
    let mut sim = Sim::new(protocol, topology, seed);
    sim.start_all().unwrap();
    sim.wait(SETTLING).unwrap();
    sim
}

pub(crate) struct Net {
    pub(crate) sim: Sim,
    /// Unlike in a scenario file, `a` and `A` are two nodes, such as a member and its leader.
    names: Vec<String>,
}

impl Net {
    /// Chains such as `"A-B-C B>D"`, with no daemon running. Addresses rise in order of appearance.
    pub(crate) fn new(protocol: Protocol, chains: &str) -> Self {
        let names = Vec::from_iter(chains.split([' ', '-', '>']).unique().map(String::from));
        let mut net = Self { sim: Sim::new(protocol, Topology::new(names.len(), []), 1), names };
        net.sim.keep_log();
        let linked = chains.split(' ').filter(|chain| chain.contains(['-', '>']));
        linked.for_each(|chain| net.link(chain));
        net
    }

    pub(crate) fn settled(protocol: Protocol, chains: &str) -> Self {
        Self::new(protocol, chains).settle()
    }

    pub(crate) fn without(mut self, additions: &[Addition]) -> Self {
        self.sim.do_without(additions);
        self
    }

    pub(crate) fn on(mut self, medium: Medium) -> Self {
        self.sim.set_medium(medium);
        self
    }

    pub(crate) fn settle(mut self) -> Self {
        self.sim.start_all().unwrap();
        self.wait(SETTLING);
        self
    }

    pub(crate) fn node(&self, name: &str) -> usize {
        self.names.iter().position(|known| known == name).expect("the net has that node")
    }

    pub(crate) fn wait(&mut self, span: Duration) {
        self.sim.wait(span).unwrap();
    }

    /// Waits in steps of `step` until `is_done`, and fails if that takes longer than [`PATIENCE`].
    #[track_caller]
    pub(crate) fn wait_until(&mut self, step: Duration, is_done: impl Fn(&Self) -> bool) {
        let end = self.sim.now() + PATIENCE;
        while !is_done(self) {
            assert!(self.sim.now() < end, "it has not happened within {PATIENCE:?}");
            self.wait(step);
        }
    }

    pub(crate) fn link(&mut self, chain: &str) {
        self.set_loss(chain, Some(0.0));
    }

    pub(crate) fn cut(&mut self, chain: &str) {
        self.set_loss(chain, None);
    }

    pub(crate) fn set_loss(&mut self, chain: &str, loss: Option<f64>) {
        let mut topology = self.sim.topology().clone();
        for (from, to) in directions(chain, |name| Ok(self.node(name))).unwrap() {
            topology.direct(from, to, loss);
        }
        self.sim.set_topology(topology).unwrap();
    }

    pub(crate) fn start(&mut self, name: &str) {
        self.sim.start(self.node(name)).unwrap();
    }

    pub(crate) fn stop(&mut self, name: &str) {
        self.sim.stop(self.node(name)).unwrap();
    }

    pub(crate) fn restart(&mut self, name: &str) {
        self.sim.kill(self.node(name)).unwrap();
        self.start(name);
    }

    pub(crate) fn send(&mut self, from: &str, to: &str) -> usize {
        self.sim.send(self.node(from), self.node(to), 0)
    }

    /// Sends a lone packet, which must arrive.
    #[track_caller]
    pub(crate) fn deliver(&mut self, from: &str, to: &str) -> Arrival {
        let arrival = self.sim.deliver(self.node(from), self.node(to), secs(8)).unwrap();
        arrival.expect("the packet arrives")
    }

    pub(crate) fn stream(&mut self, from: &str, to: &str, span: Duration) -> Range<usize> {
        self.sim.stream(self.node(from), self.node(to), span).unwrap()
    }

    /// Streams for `span`, and says how many of those packets never arrive.
    pub(crate) fn lost_in(&mut self, from: &str, to: &str, span: Duration) -> usize {
        let packets = self.stream(from, to, span);
        self.stream(from, to, secs(1));
        self.sim.sent()[packets].iter().filter(|packet| packet.arrival.is_none()).count()
    }

    #[track_caller]
    pub(crate) fn time_to_reach(&mut self, from: &str, to: &str) -> Duration {
        let took = self.sim.time_to_reach(self.node(from), self.node(to), secs(30)).unwrap();
        took.expect("a packet arrives")
    }

    /// The route as a chain of names.
    pub(crate) fn route(&self, from: &str, to: &str) -> String {
        let route = self.sim.route(self.node(from), self.node(to)).unwrap();
        route.iter().map(|&node| self.names[node].as_str()).collect::<Vec<_>>().join("-")
    }

    /// Sends a packet of `class`, waits a moment, and gives the source's next hop for that class.
    pub(crate) fn relay_of(&mut self, from: &str, to: &str, class: Class) -> &str {
        let (from, to) = (self.node(from), self.node(to));
        let packet = self.sim.send_marked(from, to, class);
        self.wait_until(millis(100), |net| {
            assert_eq!(net.sim.refused_at(packet), None);
            net.sim.sent()[packet].arrival.is_some()
        });
        &self.names[self.sim.next_hop_marked(from, to, class).unwrap()]
    }

    /// Puts a node on a very large battery, with this much left.
    pub(crate) fn set_energy(&mut self, name: &str, percent: u64) {
        self.sim.set_battery(self.node(name), (percent << 32) + (1 << 31), 100 << 32);
        self.wait(secs(1));
    }

    pub(crate) fn daemon(&self, name: &str) -> &Node {
        self.sim.daemon(self.node(name)).unwrap()
    }

    pub(crate) fn stats(&self, name: &str) -> Stats {
        self.daemon(name).stats().clone()
    }

    /// The requests that each of these nodes has sent.
    pub(crate) fn requests<const N: usize>(&self, names: [&str; N]) -> [u64; N] {
        names.map(|name| self.stats(name).sent.request)
    }

    pub(crate) fn total(&self, counter: impl Fn(&Stats) -> u64) -> u64 {
        total(&self.sim, counter)
    }

    pub(crate) fn cluster(&self, name: &str) -> ClusterStatus {
        self.daemon(name).cluster()
    }

    pub(crate) fn leaders(&self) -> String {
        let leads = |name: &&str| leads(&self.sim, self.node(name));
        self.names.iter().map(String::as_str).filter(leads).collect::<Vec<_>>().join(" ")
    }

    /// What `name` knows of `other`.
    pub(crate) fn neighbor(&self, name: &str, other: &str) -> Option<NeighborStatus> {
        let wanted = address(self.node(other)).into();
        self.daemon(name).neighbors().into_iter().find(|neighbor| neighbor.address == wanted)
    }

    /// How many of the chosen events all nodes have logged.
    pub(crate) fn logged(&self, chosen: impl Fn(&Event) -> bool) -> usize {
        self.sim.log().iter().filter(|(_, _, event)| chosen(event)).count()
    }
}
