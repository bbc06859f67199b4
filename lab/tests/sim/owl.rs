//! Tests that are specific to OWL: the order of its walks, its learning, and its three theorems.

use anyhow::ensure;
use fastrand::Rng;
use manet_proto::Protocol::Owl;
use manet_proto::control::HintStatus;
use manet_proto::wire::{Admit, DistanceHint, Extension, MAX_BODY, Message, Probe, Request, Walk};
use manet_proto::{Addition, Cost, Label, NodeId, OwlSettings, SeqNo, Stamp, Tuning, Walks};
use manetlab::{Medium, Point, Sim, Testbed, Topology, address, node_at};

use crate::net::{LONE_ROUTE, Net, millis, nodes_at, secs, settled, total};
use crate::random::every_connected_pair_is_found_without_a_flood;
use crate::seeds::for_seeds;
use crate::wire::{header, inject, request_by, sent_by};

/// A mesh that has no flood to fall back on.
fn walking(chains: &str, walks: Walks) -> Net {
    let mut net = Net::new(Owl, chains);
    net.sim.tune(Tuning { owl: OwlSettings { walks }, ..Tuning::default() });
    net.without(&[Addition::Fallback]).settle()
}

fn hint(net: &Net, name: &str, destination: &str) -> Option<HintStatus> {
    let wanted = net.node(destination);
    net.daemon(name).hints().into_iter().find(|hint| node_at(hint.destination) == wanted)
}

#[test]
fn a_walk_goes_to_the_neighbor_with_the_fewest_in_common() {
    // x and y are neighbours of each other too, and lead the wrong way.
    let mut net = walking("S-x-y-S x-p y-p p-q S-A-B-C-D", Walks::One);
    net.deliver("S", "D");
    assert_eq!(net.requests(["S", "A", "B", "C", "x", "y"]), [1, 1, 1, 1, 0, 0]);
}

#[test]
fn a_walk_prunes_the_neighbors_of_its_path_and_the_source_then_tries_another_direction() {
    // From B the only way on is x, which has an uncovered neighbour but is next to A.
    let mut net = walking("S-A-B-b A-x-B x-v-A x-w S-C-c-S C-E-F-G-D", Walks::One);
    net.deliver("S", "D");
    assert_eq!(net.requests(["S", "A", "B"]), [2, 1, 0]);
    assert_eq!(net.stats("A").sent.error, 1);
}

#[test]
fn two_walks_set_off_in_two_directions_and_the_second_reply_is_only_a_hint() {
    let mut net = walking("S-a-b-c-D S-p-q-r-s-t-D", Walks::Two);
    net.deliver("S", "D");
    net.wait(secs(1));
    assert_eq!((net.stats("S").sent.request, net.route("S", "D").as_str()), (2, "S-a-b-c-D"));
    assert_eq!(hint(&net, "r", "D").map(|hint| hint.hops), Some(3));
    assert!(net.daemon("r").routes().is_empty());
}

#[test]
fn neighbors_overhear_a_reply_and_their_hellos_pass_it_on_for_two_intervals() {
    let mut net = walking("S-A-B-C-D B-near-far-beyond", Walks::One);
    net.deliver("D", "S");
    let heard = hint(&net, "near", "S").unwrap();
    assert_eq!(
        (node_at(heard.preferred), heard.hops, heard.uses, heard.active),
        (net.node("B"), 3, 2, true)
    );

    net.wait(secs(4));
    let told = hint(&net, "far", "S").unwrap();
    assert_eq!((node_at(told.preferred), told.hops, told.active), (net.node("near"), 4, false));
    net.wait(secs(4));
    assert!(!hint(&net, "near", "S").unwrap().active);
    assert_eq!(hint(&net, "beyond", "S"), None);
}

#[test]
fn a_preferred_neighbor_serves_two_walks_and_a_new_reply_renews_it() {
    let mut net = walking("S-A-B-C-D", Walks::One);
    net.deliver("S", "D");
    net.wait(secs(20));
    net.stop("D");
    assert_eq!(hint(&net, "A", "D").unwrap().uses, 2);
    net.send("S", "D");
    net.wait(secs(8));
    assert_eq!(hint(&net, "A", "D").unwrap().uses, 0);
    net.start("D");
    net.wait(secs(1));
    net.deliver("S", "D");
    assert_eq!(hint(&net, "A", "D").unwrap().uses, 2);
}

#[test]
fn a_node_before_a_break_walks_twice_and_then_tells_the_source() {
    let mut net = walking("S-A-B-C-D B-p-q-r", Walks::Two);
    net.stream("S", "D", secs(1));
    let before = net.stats("B").sent.request;
    net.cut("B-C");
    for _ in 0..1000 {
        if net.stats("B").repairs.failed == 0 {
            net.send("S", "D");
            net.wait(millis(1));
        }
    }
    // One plain walk, and one that backtracks through both neighbours.
    assert_eq!((net.stats("B").repairs.failed, net.stats("B").sent.request - before), (1, 3));
    net.wait(millis(10));
    assert_eq!(net.stats("S").discoveries.started, 2);
}

#[test]
fn a_lasting_flow_that_went_the_long_way_round_gets_the_short_way() {
    let firsts = (0..10).map(|seed| {
        let mut sim = Sim::new(Owl, Topology::ring(13), seed);
        sim.tune(Tuning { owl: OwlSettings { walks: Walks::One }, ..Tuning::default() });
        sim.start_all().unwrap();
        sim.wait(secs(10)).unwrap();
        let packets = sim.stream(0, 4, secs(6)).unwrap();
        assert_eq!(sim.route(0, 4).unwrap().len(), 5);
        sim.sent()[packets.start].arrival.unwrap().hops
    });
    assert_eq!(firsts.max(), Some(9));
}

#[test]
fn a_second_search_for_a_destination_that_has_moved_a_little_costs_clearly_less() {
    let (mut first, mut second) = (0, 0);
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let mut places: Vec<Point> = (0..100).map(|_| [5.0 * rng.f64(), 5.0 * rng.f64()]).collect();
        let mut sim = settled(Owl, Topology::within(&places, 1.0), seed);
        let Some((to, _)) = rng.choice(nodes_at(&sim, 0, |hops| hops >= 4)) else { continue };
        let moved = places[to].map(|place| place + 0.4 * (2.5 - place).signum());
        let before = std::mem::replace(&mut places[to], moved);
        if !Topology::within(&places, 1.0).hops_from(0).contains_key(&to) {
            continue;
        }
        for (place, cost) in [(before, &mut first), (moved, &mut second)] {
            places[to] = place;
            sim.set_topology(Topology::within(&places, 1.0)).unwrap();
            sim.wait(LONE_ROUTE).unwrap();
            let sent = total(&sim, |stats| stats.sent.request);
            assert!(sim.deliver(0, to, secs(8)).unwrap().is_some());
            sim.wait(secs(1)).unwrap();
            *cost += total(&sim, |stats| stats.sent.request) - sent;
        }
    }
    println!("the first searches took {first} requests, and the second {second}");
    assert!(3 * second < 2 * first);
}

/// A chain, a tree, or a chain of triangles with a branch behind each pruned corner.
fn hard_network(seed: u64) -> Topology {
    let mut rng = Rng::with_seed(seed);
    let mut nodes: Vec<usize> = (0..rng.usize(12..36)).collect();
    rng.shuffle(&mut nodes);
    let links: Vec<(usize, usize)> = match seed % 3 {
        0 => (1..nodes.len()).map(|place| (place - 1, place)).collect(),
        1 => (1..nodes.len()).map(|place| (rng.usize(..place), place)).collect(),
        _ => (1..nodes.len())
            .flat_map(|place| match place % 5 {
                0 => vec![(place - 5, place), (place - 4, place)],
                _ => vec![(place - 1, place)],
            })
            .collect(),
    };
    Topology::new(nodes.len(), links.into_iter().map(|(a, b)| (nodes[a], nodes[b])))
}

#[test]
fn theorem_3_a_walk_finds_any_destination_that_is_connected() {
    for_seeds(60, |seed| {
        let mut sim = Sim::new(Owl, hard_network(seed), seed);
        let walks = if seed % 2 == 0 { Walks::One } else { Walks::Two };
        sim.tune(Tuning { owl: OwlSettings { walks }, ..Tuning::default() });
        sim.start_all()?;
        sim.wait(secs(10))?;
        every_connected_pair_is_found_without_a_flood(&mut sim)
    });
}

#[test]
fn theorem_3_holds_among_hundreds_of_nodes_and_no_walk_outgrows_a_frame() {
    for_seeds(4, |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut sim = settled(Owl, Topology::connected(400, 10, &mut rng), seed);
        for from in 0..40 {
            ensure!(
                sim.deliver(from, 399 - from, secs(8))?.is_some(),
                "node {from}'s packet was lost"
            );
        }
        ensure!(total(&sim, |stats| stats.discoveries.fallback + stats.dropped.over_limit) == 0);
        Ok(())
    });
}

#[test]
fn theorems_1_and_2_a_search_for_an_absent_node_ends_at_a_bounded_cost() {
    for_seeds(90, |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut topology =
            if seed % 2 == 0 { hard_network(seed) } else { Topology::connected(60, 15, &mut rng) };
        // Half the time, the destination exists but is cut off.
        let absent = topology.count() - usize::from(rng.bool());
        if absent < topology.count() {
            (0..absent).for_each(|other| topology.link(absent, other, None));
        }
        let mut sim = Sim::new(Owl, topology, seed);
        sim.do_without(&[Addition::Fallback]);
        sim.start_all()?;
        sim.wait(secs(10))?;
        let packet = sim.send(0, absent, 0);
        sim.wait(secs(8))?;
        let steps = |sim: &Sim| total(sim, |stats| stats.sent.request + stats.sent.error);
        let (cost, count) = (steps(&sim), sim.topology().count() as u64);
        sim.wait(secs(20))?;
        ensure!(sim.refused_at(packet).is_some() && steps(&sim) == cost, "it has not ended");
        // Four plain walks of ten hops, and four that take about a link for each node, there and back.
        ensure!(cost <= 2 * (4 * 10 + 4 * count), "{cost} steps among {count} nodes");
        Ok(())
    });
}

/// A walk that has come by these nodes.
fn walk_by(sim: &Sim, nodes: impl IntoIterator<Item = NodeId>) -> Walk {
    let (lost, covered) = (Some(address(201).into()), Vec::new());
    let request = Request { admit: Admit::Good, lost, ..request_by(sim, nodes) };
    Walk { request, informed: true, backtracks: true, returning: false, fuel: 100, covered }
}

#[test]
fn the_largest_walk_fits_a_frame() {
    let ids = |count| (0..count).map(|node| address(node).into());
    let mut walk = walk_by(&Net::settled(Owl, "A").sim, ids(65));
    let label = Label { boot: walk.request.boot, number: SeqNo(0), distance: Cost(0) };
    let hint = DistanceHint { destination: walk.request.destination.node, label, hops: 1 };
    walk.request.extensions.push(Extension::DistanceHints(vec![hint]));
    let walk = Walk { covered: ids(Walk::MAX_COVERED).collect(), ..walk };
    let probe = Message::Probe(Probe { serial: 0, stamp: Stamp::default() });
    assert!(probe.size() + Message::Walk(walk).size() <= MAX_BODY);
}

#[test]
fn a_walk_whose_path_repeats_a_node_or_names_an_unknown_one_is_dropped_and_counted() {
    let [a, b, other, placeholder] = [0, 1, 7, 8].map(|node| NodeId::from(address(node)));
    let outsider = std::net::Ipv4Addr::new(192, 168, 0, 1).into();
    for (path, dropped) in [
        (vec![other, a], 0),
        (vec![other, placeholder, a], 1),
        (vec![other, b, a], 1),
        (vec![outsider, a], 1),
        (vec![a, other], 1),
    ] {
        let (mut net, mut body) = (walking("A-B-C-D", Walks::Two), Vec::new());
        Message::Walk(walk_by(&net.sim, path)).encode(&mut body);
        // No path can be made with a repeat, so that one is put into its bytes.
        if let Some(at) = body.windows(4).position(|bytes| bytes == address(8).octets()) {
            body[at..at + 4].copy_from_slice(&address(7).octets());
        }
        net.sim.inject(1, 0, &header(&net.sim, 0).encode(&body));
        let stats = net.stats("B");
        assert_eq!((stats.dropped.malformed, stats.sent.request), (dropped, 1 - dropped));
    }
}

#[test]
fn with_the_papers_own_hellos_it_routes_and_sends_one_a_minute_when_idle() {
    let mut net =
        Net::new(Owl, "A-B-C-D-E").without(&[Addition::QuickHellos, Addition::Fallback]).settle();
    net.wait(secs(400));
    assert_eq!(net.deliver("A", "E").hops, 4);
    let before = net.stats("C").sent.hello;
    net.wait(secs(600));
    assert!((10..=13).contains(&(net.stats("C").sent.hello - before)));
    assert!(net.neighbor("C", "D").unwrap().good);
}

fn walks_of(sim: &Sim, node: usize) -> impl Iterator<Item = Walk> {
    sent_by(sim, node)
        .filter_map(|sent| if let Message::Walk(walk) = sent { Some(walk) } else { None })
}

#[test]
fn a_repairs_walk_does_not_follow_hints_back_towards_the_source() {
    for_seeds(20, |seed| {
        // The route is 0 to 6, and the way round its link from 4 to 5 is 7 to 10.
        let around = [(4, 7), (7, 8), (8, 9), (9, 10), (10, 5)];
        let mut sim =
            settled(Owl, Topology::new(11, (0..6).map(|a| (a, a + 1)).chain(around)), seed);
        sim.stream(0, 6, secs(7))?;
        ensure!(sim.route(0, 6)?.len() == 7);
        sim.keep_frames()?;
        sim.set_link(4, 5, None)?;
        sim.stream(0, 6, secs(1))?;
        ensure!(sim.route(0, 6)?.len() == 11 && walks_of(&sim, 3).count() == 0);
        Ok(())
    });
}

#[test]
fn a_search_waits_for_a_walk_that_is_still_on_its_way() {
    let slow = Medium { delay: millis(60), ..Medium::default() };
    let chains = "S-A-B-C-D B-a-b-c-d-e-f-g-h-D";
    let mut net = Net::new(Owl, chains).on(slow).without(&[Addition::Trials]).settle();
    net.cut("B-a");
    net.stream("S", "D", secs(3));
    net.link("B-a");
    net.stream("S", "D", secs(5));
    net.cut("B-C");
    net.stream("S", "D", secs(8));
    assert_eq!((net.stats("B").repairs.found, net.stats("B").repairs.failed), (1, 0));
}

#[test]
fn without_backtracking_no_walk_goes_further_than_the_papers() {
    let mut net = Net::new(Owl, "S-A-B-C D").without(&[Addition::Backtracking]).settle();
    net.sim.keep_frames().unwrap();
    net.send("S", "D");
    net.wait(secs(8));
    assert_eq!(walks_of(&net.sim, 0).map(|walk| walk.request.radius).max(), Some(10));
}

#[test]
fn a_walk_that_admits_poor_links_is_still_pruned() {
    let mut net = walking("S-A-B-x-A B-b x-w", Walks::One);
    let [s, a] = ["S", "A"].map(|name| address(net.node(name)).into());
    let walk = Walk { backtracks: false, ..walk_by(&net.sim, [s, a]) };
    let walk = Walk { request: Request { admit: Admit::Usable, ..walk.request }, ..walk };
    inject(&mut net.sim, 1, 2, &[Message::Walk(walk)]);
    net.wait(secs(1));
    // The only way on from B is x, which is next to A.
    assert_eq!((net.stats("B").sent.request, net.stats("B").sent.error), (0, 1));
}

#[test]
fn a_repairs_walk_may_pass_the_lost_neighbor_that_still_reports_the_link() {
    let mut net = walking("A-B-x-A x-w", Walks::One);
    let mut walk = walk_by(&net.sim, [address(0).into()]);
    walk.request.lost = Some(address(net.node("x")).into());
    inject(&mut net.sim, 0, 1, &[Message::Walk(walk)]);
    net.wait(secs(1));
    assert!(net.stats("x").sent.request > 0);
}
