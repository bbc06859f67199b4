//! Tests that are specific to COB: its clusters, its rounds, and its claim about cost.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use manet_proto::control::Role;
use manet_proto::{Addition, Protocol::Cob};
use manetlab::{Medium, Point, Sim, Testbed, Topology, node_at};

use crate::net::{LONE_ROUTE, Net, cluster, millis, nodes_at, secs, total};

/// Every node has a leader over a short-haul link, and no two leaders share one. With `signal`, a
/// link just below the threshold may count as either kind.
pub(crate) fn check_clusters(sim: &Sim, signal: bool) -> Result<()> {
    let leader_of = |node| cluster(sim, node).leader.map(node_at);
    let leads = |node| leader_of(node) == Some(node);
    let hearing = |node, dbm: f64| {
        sim.topology()
            .hearers(node)
            .filter(move |(_, edge)| !signal || edge.signal >= dbm)
            .map(|(other, _)| other)
    };
    for node in 0..sim.topology().count() {
        let leader = leader_of(node).with_context(|| format!("node {node} has no leader"))?;
        if leader == node {
            ensure!(!hearing(node, -67.0).any(leads), "leader {node} is next to another");
        } else {
            ensure!(
                leads(leader) && hearing(node, -72.0).any(|other| other == leader),
                "node {node} has no leader in range"
            );
        }
    }
    Ok(())
}

#[test]
fn when_two_leaders_meet_the_lower_yields_and_its_orphan_leads() {
    let mut net = Net::settled(Cob, "a-B c-D");
    assert_eq!(net.leaders(), "B D");
    net.link("B-D");
    net.wait(secs(4));
    assert_eq!(net.leaders(), "a D");
}

#[test]
fn a_newcomer_with_a_higher_id_joins_and_changes_no_leader() {
    let mut net = Net::new(Cob, "a-B-Z");
    ["a", "B"].into_iter().for_each(|name| net.start(name));
    net.wait(secs(10));
    net.start("Z");
    net.wait(secs(10));
    assert_eq!(net.leaders(), "B");
    assert_eq!(net.cluster("B").members.len(), 2);
}

#[test]
fn a_member_keeps_its_leader_when_a_higher_one_comes_into_range() {
    let mut net = Net::settled(Cob, "a-B Z");
    let leader = net.cluster("a").leader;
    net.link("a-Z");
    net.wait(secs(10));
    assert_eq!((net.cluster("a").leader, net.cluster("a").role), (leader, Role::Gateway));
}

#[test]
fn of_the_members_that_lose_their_leader_only_the_highest_leads() {
    let mut net = Net::settled(Cob, "a-b-c-a Z-a Z-b Z-c");
    assert_eq!(net.leaders(), "Z");
    net.stop("Z");
    net.wait(secs(1));
    assert_eq!(net.leaders(), "c");
}

/// Three clusters, joined by one gateway and by two, with plain members that must stay silent.
fn three_clusters(without: &[Addition]) -> Net {
    let net = Net::new(Cob, "s g h i d m n s-A-g-B-h-i-C-d m-A n-B").without(without).settle();
    assert_eq!(net.leaders(), "A B C");
    net
}

#[test]
fn only_leaders_and_their_gateways_pass_a_request_on() {
    let mut net = three_clusters(&[Addition::Fallback]);
    assert_eq!(net.deliver("s", "d").hops, 7);
    let requests = net.requests(["s", "A", "g", "B", "h", "i", "C", "m", "n", "d"]);
    // Radius 1 stays with A, 2 gets to B, and 4 to C.
    assert_eq!(requests, [3, 3, 2, 2, 1, 1, 1, 0, 0, 0]);
}

#[test]
fn a_search_within_a_cluster_stays_there() {
    let mut net = three_clusters(&[]);
    net.deliver("s", "m");
    net.wait(secs(1));
    assert_eq!(net.total(|stats| stats.sent.request), 2);
}

#[test]
fn a_leader_names_its_gateways_to_each_adjacent_leader() {
    let net = three_clusters(&[]);
    let ways = net
        .cluster("B")
        .adjacent
        .into_iter()
        .map(|way| (node_at(way.leader), way.hops, node_at(way.gateways[0])));
    assert_eq!(
        ways.collect::<Vec<_>>(),
        [(net.node("A"), 2, net.node("g")), (net.node("C"), 3, net.node("h"))]
    );
}

#[test]
fn the_reply_follows_the_parents_and_may_skip_ahead() {
    for (without, route) in
        [(&[Addition::SkipAhead, Addition::CutCorners][..], "a-L-b"), (&[], "a-b")]
    {
        let mut net = Net::new(Cob, "a-b a-L-b").without(without).settle();
        net.deliver("a", "b");
        assert_eq!(net.route("a", "b"), route);
    }
}

#[test]
fn on_a_slow_medium_rounds_wait_for_the_measured_time_step() {
    let mut net = three_clusters(&[]);
    net.sim.set_medium(Medium { delay: millis(25), ..Medium::default() });
    let mut rounds = || {
        let before = net.stats("s").sent.request;
        net.deliver("s", "d");
        net.wait(LONE_ROUTE);
        net.stats("s").sent.request - before
    };
    assert!(rounds() > 3);
    assert_eq!(rounds(), 3);
}

/// The mean requests of a discovery over `distance` hops, in squares of `count` nodes with ten
/// neighbours each. Sources stand well inside, since an edge that cuts a round short makes it cheap.
fn cost(count: usize, distance: usize) -> f64 {
    let side = (count as f64 * std::f64::consts::PI / 10.0).sqrt();
    let margin = (side / 2.0 - 1.0).min(6.0);
    let (mut requests, mut discoveries) = (0, 0);
    for seed in 0..4000 / count as u64 {
        let mut rng = Rng::with_seed(seed);
        let places: Vec<Point> = (0..count).map(|_| [side * rng.f64(), side * rng.f64()]).collect();
        let mut sim = Sim::new(Cob, Topology::within(&places, 1.0), seed);
        sim.start_all().unwrap();
        sim.wait(secs(5)).unwrap();
        let inside = |&node: &usize| {
            places[node].iter().all(|place| (margin..side - margin).contains(place))
        };
        for from in (0..count).filter(inside).take(150) {
            if let Some(&(to, _)) = rng.choice(&nodes_at(&sim, from, |hops| hops == distance)) {
                assert!(sim.deliver(from, to, secs(8)).unwrap().is_some());
                sim.wait(millis(100)).unwrap();
            }
        }
        requests += total(&sim, |stats| stats.sent.request);
        discoveries += total(&sim, |stats| stats.discoveries.started);
    }
    let mean = requests as f64 / discoveries as f64;
    println!("{mean:.1} requests for each discovery over {distance} hops among {count} nodes");
    mean
}

#[test]
fn a_discovery_at_a_fixed_distance_costs_about_the_same_among_100_nodes_and_2000() {
    assert!((0.8..1.25).contains(&(cost(2000, 2) / cost(100, 2))));
}

/// The round that reaches four hops is wider than a network of 100 nodes.
#[test]
fn a_longer_discovery_costs_about_the_same_in_any_network_that_holds_its_last_round() {
    assert!((0.8..1.25).contains(&(cost(2000, 4) / cost(500, 4))));
}
