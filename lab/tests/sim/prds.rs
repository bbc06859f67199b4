//! Tests that are specific to PRDS: the competition, what its sensors tell, and spare paths.

use fastrand::Rng;
use manet_config::{Document, PrdsSection};
use manet_proto::Protocol::{self, Aodv, Prds};
use manet_proto::control::{RouteStatus, SensorStatus};
use manet_proto::wire::{Extension, Message};
use manet_proto::{Addition, Input, NodeId, PrdsSettings, Tuning};
use manetlab::{Medium, Point, Scenario, Sim, Testbed, Topology, address};
use rayon::prelude::*;

use crate::net::{LONE_ROUTE, Net, millis, secs};
use crate::wire::{inject, sent_by};

const SHORTEST: &str = "classes.best-effort = \"shortest\"\n";
const STILL: Point = [0.0, 0.0];

/// Daemons that do not run yet, with these lines in their `[prds]` sections.
pub(crate) fn configured(chains: &str, lines: &str) -> Net {
    let document = Document::new("test", lines);
    let section: PrdsSection = document.parse("").unwrap();
    let prds = section.check(PrdsSettings::default(), &document).unwrap();
    let mut net = Net::new(Prds, chains);
    net.sim.tune(Tuning { prds, ..Tuning::default() });
    net
}

fn stand(net: &mut Net, places: &[Point]) {
    places.iter().enumerate().for_each(|(node, &place)| net.sim.locate(node, place, STILL));
}

fn route_status(net: &Net, from: &str, to: &str) -> RouteStatus {
    let to = address(net.node(to)).into();
    net.daemon(from).routes().into_iter().find(|route| route.destination == to).unwrap()
}

fn sensor(net: &Net, name: &str, sensor: &str) -> SensorStatus {
    net.daemon(name).sensors().into_iter().find(|status| status.sensor == sensor).unwrap()
}

/// The requests of each node in the paper's Figure 1, for one ring that holds them all.
fn figure_1(lines: &str) -> [u64; 9] {
    let names = ["S", "A", "B", "C", "E", "F", "G", "H", "I"];
    let places = [
        [0, 0],
        [95, 0],
        [190, 0],
        [50, 40],
        [140, 45],
        [235, 52],
        [50, -40],
        [140, -45],
        [235, -52],
        [285, 0],
    ]
    .map(|place| place.map(f64::from));
    let mut net = configured(&format!("{} D", names.join(" ")), &format!("{SHORTEST}{lines}"));
    net.sim.set_topology(Topology::within(&places, 100.0)).unwrap();
    let mut net = net.settle();
    net.deliver("S", "D");
    net.wait(LONE_ROUTE);

    let before = net.requests(names);
    stand(&mut net, &places);
    net.deliver("S", "D");
    net.wait(secs(1));
    assert_eq!(net.route("S", "D"), "S-A-B-D");
    std::array::from_fn(|node| net.stats(names[node]).sent.request - before[node])
}

#[test]
fn in_the_papers_example_half_of_the_relays_stay_silent_and_the_shortest_path_wins() {
    for delay in ["smooth", "stepped"] {
        assert_eq!(figure_1(&format!("delay = {delay:?}")), [1, 1, 1, 0, 0, 1, 0, 0, 1], "{delay}");
    }
}

#[test]
fn a_higher_n0_lets_more_relays_send() {
    assert!((6..9).contains(&figure_1("copies = 2").iter().sum::<u64>()));
    assert_eq!(figure_1("copies = \"all\""), [1; 9]);
}

#[test]
fn a_sole_bridge_that_always_loses_is_found_by_raising_n0() {
    // B is near S, and its rivals are far from S and out of each other's range.
    for (chains, places) in [("B-S-r-B-X-D", 3), ("B-S-r-B S-q-B-X-D", 4)] {
        let mut net = configured(chains, SHORTEST).settle();
        stand(&mut net, &[[20.0, 0.0], [0.0, 0.0], [0.0, 95.0], [0.0, -95.0]][..places]);
        net.deliver("S", "D");
        assert_eq!((net.stats("B").sent.request, net.stats("S").discoveries.fallback), (1, 0));
        assert_eq!(net.stats("S").sent.request, 3 + places as u64);
    }
}

#[test]
fn a_relay_beside_the_destination_is_silenced_only_by_one_that_is_too() {
    let searches = |without: &[Addition]| {
        let mut net = configured("B-S-r-B-D", SHORTEST).without(without).settle();
        stand(&mut net, &[[20.0, 0.0], [0.0, 0.0], [0.0, 95.0]]);
        net.deliver("S", "D");
        net.stats("S").sent.request
    };
    assert_eq!([searches(&[]), searches(&[Addition::LastHop])], [2, 6]);
}

/// Two relays between S and D, of which `leaving` moves off at 10 m/s.
fn with_a_relay_leaving(lines: &str, leaving: &str) -> Net {
    let mut net = configured("S-a-D S-b-D", lines).settle();
    stand(&mut net, &[[0.0, 0.0], [60.0, 30.0], [120.0, 0.0], [60.0, -30.0]]);
    let side = if leaving == "a" { 1.0 } else { -1.0 };
    net.sim.locate(net.node(leaving), [60.0, 30.0 * side], [0.0, 10.0 * side]);
    net
}

#[test]
fn a_route_avoids_a_relay_that_is_moving_away() {
    for (leaving, route) in [("a", "S-b-D"), ("b", "S-a-D")] {
        let mut net = with_a_relay_leaving("", leaving);
        net.deliver("S", "D");
        assert_eq!(net.route("S", "D"), route);
    }
}

#[test]
fn a_route_shows_its_strategy_and_its_lifetime_both_ways_and_after_refreshes() {
    let mut net = with_a_relay_leaving("", "a");
    net.stop("b");
    net.deliver("S", "D");
    net.wait(millis(10));
    // It is out of range once it is 80 m to the side.
    for (from, to) in [("S", "D"), ("D", "S")] {
        assert_eq!(route_status(&net, from, to).lifetime_s, Some(4));
    }
    // It turns round, and each refresh brings the news.
    for _ in 0..6 {
        stand(&mut net, &[[0.0, 0.0], [60.0, 30.0], [120.0, 0.0]]);
        net.sim.locate(net.node("a"), [60.0, 30.0], [0.0, -1.0]);
        net.stream("S", "D", secs(1));
    }
    let route = route_status(&net, "S", "D");
    assert_eq!(route.strategy.as_deref(), Some("long-lived"));
    assert!(route.lifetime_s.is_some_and(|left| (105..=110).contains(&left)), "{route:?}");
}

#[test]
fn a_relay_with_no_sensors_ranks_between_a_lasting_link_and_a_doomed_one() {
    for (speed, route) in [(0.8, "S-a-b-D"), (25.0, "S-a-c-D")] {
        let mut net = Net::settled(Prds, "S-a-b-D a-c-D");
        stand(&mut net, &[[-60.0, 0.0], [0.0, 0.0]]);
        net.sim.locate(net.node("b"), [60.0, 0.0], [speed, 0.0]);
        net.deliver("S", "D");
        assert_eq!(net.route("S", "D"), route);
    }
}

#[test]
fn without_positions_a_falling_signal_tells_which_relay_is_leaving() {
    for (leaving, route) in [(1, "S-b-D"), (3, "S-a-D")] {
        let mut places = [[0.0, 0.0], [50.0, 1.0], [110.0, 0.0], [50.0, -1.0]];
        let mut net = Net::new(Prds, "S a D b").on(Medium { signal: true, ..Medium::default() });
        net.sim.start_all().unwrap();
        for _ in 0..25 {
            places[leaving][1] += 2.0 * f64::signum(places[leaving][1]);
            net.sim.set_topology(Topology::within(&places, 100.0)).unwrap();
            net.wait(secs(1));
        }
        net.deliver("S", "D");
        assert_eq!(net.route("S", "D"), route);
    }
}

#[test]
fn a_position_reaches_only_the_neighbors_and_only_if_it_is_shared() {
    for (lines, expected) in [("", true), ("share_position = false", false)] {
        let mut net = configured("S-a-D", lines).settle();
        net.sim.keep_frames().unwrap();
        for _ in 0..10 {
            stand(&mut net, &[[0.0, 0.0]]);
            net.stream("S", "D", secs(1));
        }
        let has_position = |extension: &Extension| matches!(extension, Extension::PathMetrics(metrics) if metrics.position.is_some());
        let tells = |node| {
            sent_by(&net.sim, node).any(|message| message.extensions().iter().any(has_position))
        };
        assert_eq!([0, 1, 2].map(tells), [expected, false, false]);
    }
}

#[test]
fn a_stale_or_lost_position_is_shown_with_the_reason() {
    let mut net = Net::settled(Prds, "A-B");
    let problem = |net: &Net| sensor(net, "A", "position").problem;
    assert_eq!(problem(&net).unwrap(), "no report yet");
    stand(&mut net, &[[0.0, 111.195]]);
    assert_eq!((sensor(&net, "A", "position").values, problem(&net)), (vec![0.001, 0.0], None));
    net.wait(secs(10));
    assert!(problem(&net).unwrap().contains("stale"));
    net.sim.input(0, Input::Position(Err("no fix".into())));
    assert_eq!(problem(&net).unwrap(), "no fix");
}

#[test]
fn the_source_refreshes_along_a_spare_path_after_a_break() {
    for (answers, searches) in [(2, 1), (1, 2)] {
        let mut net = configured("S-a-b-D S-p-q-r-s-D", &format!("answers = {answers}")).settle();
        // The second search has a ring that holds both paths.
        net.deliver("S", "D");
        net.wait(LONE_ROUTE);
        net.stream("S", "D", secs(2));
        assert_eq!(net.route("S", "D"), "S-a-b-D");
        net.cut("S-a");
        net.time_to_reach("S", "D");
        assert_eq!(net.route("S", "D"), "S-p-q-r-s-D");
        assert_eq!(net.stats("S").discoveries.started - 1, searches);
    }
}

#[test]
fn the_source_also_takes_its_spare_when_a_relay_reports_a_break() {
    let mut net = Net::settled(Prds, "S-a-b-D S-p-q-r-s-D");
    net.deliver("S", "D");
    net.wait(LONE_ROUTE);
    net.stream("S", "D", secs(2));
    let [source, relay, destination] = ["S", "a", "D"].map(|name| net.node(name));
    let error = Message::Error(NodeId::from(address(destination)).into());
    inject(&mut net.sim, relay, source, &[error]);
    net.wait(millis(20));
    assert_eq!(
        (net.route("S", "D").as_str(), net.stats("S").discoveries.started),
        ("S-p-q-r-s-D", 2)
    );
}

/// The place and velocity of 50 nodes on 1500 × 300 m, every half second for 400 s, by random
/// waypoint at up to 20 m/s. It is the smallest of the paper's networks.
fn roaming(rng: &mut Rng) -> Vec<Vec<(Point, Point)>> {
    let mut track = |_| {
        let (mut track, mut here) = (Vec::new(), [1500.0 * rng.f64(), 300.0 * rng.f64()]);
        while track.len() < 800 {
            let way = [1500.0 * rng.f64() - here[0], 300.0 * rng.f64() - here[1]];
            let steps = (2.0 * way[0].hypot(way[1]) / (1.0 + 19.0 * rng.f64())).ceil();
            for _ in 0..steps as usize {
                track.push((here, way.map(|metres| 2.0 * metres / steps)));
                here = [0, 1].map(|axis| here[axis] + way[axis] / steps);
            }
        }
        track
    };
    let tracks: Vec<_> = (0..50).map(&mut track).collect();
    (0..800).map(|step| tracks.iter().map(|track| track[step]).collect()).collect()
}

/// For each of many new routes among those nodes: the seconds until one of its links is out of range,
/// and its hops.
fn lifetimes(protocol: Protocol, seed: u64) -> Vec<(f64, f64)> {
    let mut rng = Rng::with_seed(seed);
    let moments = roaming(&mut rng);
    let topologies: Vec<Topology> = moments
        .iter()
        .map(|nodes| Topology::within(&Vec::from_iter(nodes.iter().map(|node| node.0)), 250.0))
        .collect();
    let mut sim = Sim::new(protocol, topologies[0].clone(), seed);
    sim.tune(Tuning {
        prds: PrdsSettings { range: 250.0, ..PrdsSettings::default() },
        ..Tuning::default()
    });
    sim.start_all().unwrap();
    let mut found = Vec::new();
    for step in 0..200 {
        sim.set_topology(topologies[step].clone()).unwrap();
        moments[step]
            .iter()
            .enumerate()
            .for_each(|(node, &(place, velocity))| sim.locate(node, place, velocity));
        let [from, to] = [0, 1].map(|_| rng.usize(..50));
        let is_new = step > 20
            && topologies[step].hops_from(from).get(&to) >= Some(&2)
            && sim.next_hop(from, to).unwrap().is_none();
        is_new.then(|| sim.send(from, to, 0));
        sim.wait(millis(500)).unwrap();
        let route = sim.route(from, to).unwrap();
        if is_new && route.last() == Some(&to) {
            let holds = |topology: &&Topology| {
                route.windows(2).all(|link| topology.edge(link[0], link[1]).is_some())
            };
            found.push((
                topologies[step..].iter().take_while(holds).count() as f64 / 2.0,
                (route.len() - 1) as f64,
            ));
        }
    }
    found
}

#[test]
fn routes_clearly_outlive_aodvs_under_movement() {
    let [aodv, prds] = [Aodv, Prds].map(|protocol| {
        let routes: Vec<_> =
            (0..4_u64).into_par_iter().flat_map(|seed| lifetimes(protocol, seed)).collect();
        let mean = |part: fn(&(f64, f64)) -> f64| {
            routes.iter().map(part).sum::<f64>() / routes.len() as f64
        };
        let (lifetime, hops) = (mean(|route| route.0), mean(|route| route.1));
        println!("{protocol}: {} routes, of {hops:.2} hops, last {lifetime:.1} s", routes.len());
        lifetime
    });
    assert!(prds > 1.5 * aodv);
}

#[test]
fn a_scenario_can_give_its_nodes_satellite_receivers() {
    let text = "duration = '3s'\nprotocol = 'prds'\nfield = { range = 250, gps = true }\n\
                positions = { A = [0, 0], B = [200, 0] }\n\
                move = [{ node = 'B', at = '0s', target = [900, 0], speed = 5 }]\n\
                flow = [{ from = 'A', to = 'B', begin = '2s' }]";
    let scenario = Scenario::parse(&Document::new("test", text)).unwrap();
    let mut sim = scenario.simulator();
    scenario.play(&mut sim).unwrap();
    // At the end it is 4 s into the 10 s that it takes to leave.
    assert!(matches!(sim.daemon(0).unwrap().routes()[0].lifetime_s, Some(5 | 6)));
}
