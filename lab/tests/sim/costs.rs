//! What a discovery costs beside AODV's, and how long its route is.

use fastrand::Rng;
use manet_proto::{OwlSettings, Protocol, Tuning, Walks};
use manetlab::{Sim, Testbed, Topology};
use rayon::prelude::*;

use crate::net::{SETTLING, millis, secs, total};

/// Sums over discoveries.
#[derive(Clone, Copy, Default, derive_more::Add)]
pub(crate) struct Tally {
    requests: u64,
    /// OWL's reports of dead ends.
    errors: u64,
    discoveries: u64,
    hops: usize,
    shortest: usize,
}

impl Tally {
    /// Sends between `count` random pairs that are at least three hops apart. A route is measured a
    /// moment after its first packet.
    pub(crate) fn of_far_pairs(sim: &mut Sim, count: usize, rng: &mut Rng) -> Self {
        let (mut tally, mut pairs, mut draws) = (Self::default(), 0, 0);
        while pairs < count {
            draws += 1;
            assert!(draws < 1000 * count, "too few nodes are three hops apart");
            let [from, to] = [0, 1].map(|_| rng.usize(..sim.topology().count()));
            let Some(&shortest) =
                sim.topology().hops_from(from).get(&to).filter(|&&hops| hops >= 3)
            else {
                continue;
            };
            assert!(sim.deliver(from, to, secs(8)).unwrap().is_some());
            sim.wait(millis(300)).unwrap();
            tally.hops += sim.route(from, to).unwrap().len() - 1;
            tally.shortest += shortest;
            pairs += 1;
        }
        assert_eq!(total(sim, |stats| stats.discoveries.fallback), 0);
        let requests = total(sim, |stats| stats.sent.request);
        let errors = total(sim, |stats| stats.sent.error);
        Self {
            requests,
            errors,
            discoveries: total(sim, |stats| stats.discoveries.started),
            ..tally
        }
    }

    /// Requests for each discovery.
    pub(crate) fn cost(self) -> f64 {
        self.requests as f64 / self.discoveries as f64
    }

    /// Hops, over those of the shortest routes.
    pub(crate) fn stretch(self) -> f64 {
        self.hops as f64 / self.shortest as f64
    }
}

/// Twenty networks of 60 nodes with 15 neighbours each.
fn in_dense_networks(protocol: Protocol, walks: Walks) -> Tally {
    let network = |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut sim = Sim::new(protocol, Topology::connected(60, 15, &mut rng), seed);
        sim.tune(Tuning { owl: OwlSettings { walks }, ..Tuning::default() });
        sim.start_all().unwrap();
        sim.wait(SETTLING).unwrap();
        Tally::of_far_pairs(&mut sim, 30, &mut rng)
    };
    (0..20_u64).into_par_iter().map(network).reduce(Tally::default, |a, b| a + b)
}

#[test]
fn in_dense_networks_a_discovery_costs_a_third_of_aodvs_and_its_route_is_nearly_the_shortest() {
    let baseline = in_dense_networks(Protocol::Aodv, Walks::Two).cost();
    let defaults = Protocol::ALL.map(|protocol| (protocol, Walks::Two, 1.15));
    let mut missed = Vec::new();
    for (protocol, walks, longest) in defaults.into_iter().chain([(Protocol::Owl, Walks::One, 1.3)])
    {
        let tally = in_dense_networks(protocol, walks);
        let (cost, stretch) = (tally.cost(), tally.stretch());
        let (share, errors) = (cost / baseline, tally.errors as f64 / tally.discoveries as f64);
        let name = if walks == Walks::One { "owl with one walk" } else { protocol.name() };
        println!(
            "{name}: {cost:.1} requests, {share:.2} of AODV's, and {errors:.1} errors; routes {stretch:.2} x the shortest"
        );
        let most = match protocol {
            Protocol::Aodv => 1.0,
            Protocol::Prds => 0.45,
            _ => 0.35,
        };
        missed.extend((share > most || stretch > longest).then_some(name));
    }
    assert_eq!(missed, [""; 0]);
}
