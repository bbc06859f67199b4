//! Tests that are specific to ARCH: its hierarchy, and lookups in it.

use anyhow::{Result, ensure};
use fastrand::Rng;
use manet_proto::Protocol::{self, ArcAodv, Arch};
use manetlab::{Point, Sim, Testbed, Topology, node_at};
use rayon::prelude::*;

use crate::arc::check_clusters;
use crate::costs::Tally;
use crate::net::{Net, cluster, millis, nodes_at, played, secs, settled, total};
use crate::seeds::for_seeds;

/// The paper's networks: their nodes, and the sides of their squares in metres.
const PAPERS_SIZES: [(usize, f64); 5] =
    [(50, 1000.0), (100, 1500.0), (250, 2400.0), (500, 3450.0), (750, 4300.0)];

fn root(sim: &Sim, node: usize) -> usize {
    cluster(sim, node).leaders.last().map_or(node, |top| node_at(top.leader))
}

/// Each connected part has one root, which all its nodes know, and every other leader has a parent
/// within the paper's bound.
pub(crate) fn check_hierarchy(sim: &Sim) -> Result<()> {
    check_clusters(sim)?;
    for node in 0..sim.topology().count() {
        let (own, top) = (cluster(sim, node), root(sim, node));
        let agree = sim.topology().neighbors(node).all(|other| root(sim, other) == top);
        ensure!(agree, "node {node} and a neighbor have different roots");
        if node == top {
            let part = sim.topology().hops_from(node).into_keys().filter(|&other| other != node);
            let next = part.map(|other| cluster(sim, other).level).max().unwrap_or(0);
            ensure!(
                own.level == next + 1,
                "root {node} has level {}, and the next {next}",
                own.level
            );
        } else if own.level > 0 {
            let parent = own.leaders.iter().find(|above| above.level == own.level + 1);
            let holds = parent.is_some_and(|parent| {
                parent.cluster_hops < 1 << own.level
                    && cluster(sim, node_at(parent.leader)).level > own.level
            });
            ensure!(holds, "leader {node} at level {} has the parent {parent:?}", own.level);
        }
    }
    Ok(())
}

/// Waits for a proper hierarchy that then stays as it is, with no report sent.
fn settles(sim: &mut Sim) -> Result<()> {
    sim.wait(secs(40))?;
    let reports = total(sim, |stats| stats.sent.report);
    sim.wait(secs(15))?;
    ensure!(total(sim, |stats| stats.sent.report) == reports, "it is still changing");
    check_hierarchy(sim)
}

fn depth(sim: &Sim) -> u8 {
    (0..sim.topology().count()).map(|node| cluster(sim, node).level).max().unwrap()
}

/// One of the paper's networks. A few of its nodes may be out of the others' range.
fn papers_network(protocol: Protocol, (count, side): (usize, f64), seed: u64) -> Sim {
    let mut rng = Rng::with_seed(seed);
    let places: Vec<Point> = (0..count).map(|_| [side * rng.f64(), side * rng.f64()]).collect();
    settled(protocol, Topology::within(&places, 250.0), seed)
}

#[test]
fn of_two_adjacent_leaders_the_greater_becomes_the_parent() {
    let net = Net::settled(Arch, "m g m-A-g-B");
    assert_eq!(["m", "A", "g", "B"].map(|name| net.cluster(name).level), [0, 1, 0, 2]);
    let leaders = net
        .cluster("m")
        .leaders
        .into_iter()
        .map(|own| (own.level, node_at(own.leader), own.cluster_hops));
    assert_eq!(leaders.collect::<Vec<_>>(), [(1, net.node("A"), 0), (2, net.node("B"), 1)]);
}

#[test]
fn a_leader_too_far_from_the_parent_rises_although_its_equals_are_greater() {
    let net = Net::settled(Arch, "g h A-g-B-h-C");
    assert_eq!(["A", "B", "C"].map(|name| net.cluster(name).level), [2, 1, 3]);
}

#[test]
fn a_leader_does_not_yield_to_one_of_a_lower_level() {
    let mut net = Net::settled(Arch, "m g m-A-g-B");
    net.link("A-B");
    net.wait(secs(10));
    assert_eq!(net.leaders(), "A B");
    net.link("m-B");
    net.wait(secs(10));
    assert_eq!((net.leaders().as_str(), net.cluster("B").level), ("B", 1));
}

#[test]
fn one_root_remains_after_its_death_a_split_and_a_merge() {
    for_seeds(24, |seed| {
        let mut rng = Rng::with_seed(seed);
        let whole = Topology::connected(rng.usize(20..120), rng.usize(7..10), &mut rng);
        let mut sim = settled(Arch, whole.clone(), seed);
        settles(&mut sim)?;

        let (mut without_root, top) = (whole.clone(), root(&sim, 0));
        (0..whole.count()).for_each(|other| without_root.link(top, other, None));
        let (mut split, hops) = (whole.clone(), whole.hops_from(0));
        let middle = hops.values().max().unwrap() / 2;
        for node in (0..whole.count()).filter(|node| hops[node] == middle) {
            whole
                .neighbors(node)
                .filter(|other| hops[other] > middle)
                .for_each(|other| split.link(node, other, None));
        }
        ensure!(split.hops_from(0).len() < whole.count(), "it is not split");
        for topology in [without_root, split, whole] {
            sim.set_topology(topology)?;
            settles(&mut sim)?;
        }
        Ok(())
    });
}

#[test]
fn sparse_networks_of_any_shape_settle_with_one_root() {
    for_seeds(1000, |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut nodes: Vec<usize> = (0..rng.usize(5..30)).collect();
        rng.shuffle(&mut nodes);
        let mut links = Vec::new();
        for (place, &node) in nodes.iter().enumerate().skip(1) {
            let earlier = &nodes[place.saturating_sub(3)..place];
            links.extend((0..rng.usize(1..=2)).map(|_| (node, *rng.choice(earlier).unwrap())));
        }
        check_hierarchy(&settled(Arch, Topology::new(nodes.len(), links), seed))
    });
}

#[test]
fn the_hierarchy_shrinks_as_its_nodes_gather() {
    let mut rng = Rng::with_seed(1);
    let places: Vec<Point> =
        (0..40).map(|place| [f64::from(place) / 2.0, 0.5 * rng.f64()]).collect();
    let mut sim = settled(Arch, Topology::within(&places, 1.0), 1);
    let depths = [1.0, 4.0, 25.0].map(|range| {
        sim.set_topology(Topology::within(&places, range)).unwrap();
        settles(&mut sim).unwrap();
        depth(&sim)
    });
    assert!(depths[0] > depths[1] && depths[1] > depths[2] && depths[2] == 1, "{depths:?}");
}

#[test]
fn the_depth_follows_the_logarithm_of_the_size() {
    for size @ (count, _) in PAPERS_SIZES {
        let run = |seed| {
            let mut sim = papers_network(Arch, size, seed);
            settles(&mut sim).unwrap();
            // The paper's figures number a cluster's leader 2.
            f64::from(depth(&sim) + 1)
        };
        let (mean, wanted) =
            ((0..8_u64).into_par_iter().map(run).sum::<f64>() / 8.0, (count as f64).ln());
        println!("{count} nodes: depth {mean:.2}, and ln N is {wanted:.2}");
        assert!((mean - wanted).abs() < 1.0);
    }
}

#[test]
fn in_large_networks_a_discovery_costs_far_less_than_with_arc_alone() {
    for size @ (count, _) in [PAPERS_SIZES[2], PAPERS_SIZES[4]] {
        let [arc, arch] = [ArcAodv, Arch].map(|protocol| {
            let network = |seed| {
                let mut sim = papers_network(protocol, size, seed);
                sim.wait(secs(30)).unwrap();
                Tally::of_far_pairs(&mut sim, 50, &mut Rng::with_seed(seed))
            };
            let tally =
                (0..2_u64).into_par_iter().map(network).reduce(Tally::default, |a, b| a + b);
            println!(
                "{count} nodes, {protocol}: {:.0} requests, routes {:.2} x the shortest",
                tally.cost(),
                tally.stretch()
            );
            tally
        });
        assert!(arch.cost() < 0.5 * arc.cost() && arch.stretch() < 1.6);
    }
}

#[test]
fn a_route_that_was_looked_up_is_searched_for_again_only_if_its_flow_lasts() {
    let mut sim = papers_network(Arch, PAPERS_SIZES[2], 1);
    let (mut rng, mut lengths) = (Rng::with_seed(1), [0; 3]);
    sim.wait(secs(30)).unwrap();
    for from in 0..12 {
        let far = nodes_at(&sim, from, |hops| hops > 10);
        let Some((to, shortest)) = rng.choice(far) else { continue };
        let first = sim.deliver(from, to, secs(8)).unwrap().unwrap().hops;
        let requests = total(&sim, |stats| stats.sent.request);
        if from % 2 == 0 {
            sim.wait(secs(8)).unwrap();
            assert_eq!(total(&sim, |stats| stats.sent.request), requests);
        } else {
            let packets = sim.stream(from, to, secs(7)).unwrap();
            let last = sim.deliver(from, to, millis(100)).unwrap().unwrap().hops;
            assert!(sim.sent()[packets].iter().all(|packet| packet.arrival.is_some()));
            lengths = [lengths[0] + first, lengths[1] + last, lengths[2] + shortest];
        }
    }
    println!("hops at first, in the end and at least: {lengths:?}");
    assert!(lengths[1] < lengths[0] && lengths[1] as f64 <= 1.15 * lengths[2] as f64);
}

#[test]
fn while_nodes_move_the_hierarchy_adds_few_frames_and_once_they_rest_it_has_one_root() {
    let scenario = |protocol: &str| {
        let field = "field = { range = 250, size = [1500, 1500], speeds = [5, 10] }";
        played(&format!("protocol = '{protocol}'\nduration = '40s'\nnodes = 150\n{field}"))
    };
    let (arc, mut arch) = (scenario("arc-aodv"), scenario("arch"));
    let [with, without] = [&arch, &arc].map(|sim| sim.control_traffic().unwrap().frames as f64);
    assert!(with < 1.3 * without, "{with} frames against {without}");

    // The lists that were held back get through, also while every node still holds them.
    arch.wait(secs(90)).unwrap();
    settles(&mut arch).unwrap();
}
