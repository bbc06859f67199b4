//! Tests that are specific to ARC: its clusters, the subset rule, and gateways that stand in for each other.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use manet_config::Document;
use manet_proto::Protocol::{self, ArcAodv, Arch};
use manet_proto::control::Role;
use manet_proto::{Addition, Event};
use manetlab::{Medium, Scenario, Sim, Testbed, Topology, node_at};

use crate::net::{Net, cluster, farthest, leads, millis, secs, settled, total};
use crate::seeds::for_seeds;

fn members(sim: &Sim, leader: usize) -> BTreeSet<usize> {
    sim.topology().neighbors(leader).filter(|&node| !leads(sim, node)).collect()
}

/// Every node has a leader in range, and no cluster is a subset of one that its leader could yield to.
pub(crate) fn check_clusters(sim: &Sim) -> Result<()> {
    for node in 0..sim.topology().count() {
        let own =
            node_at(cluster(sim, node).leader.with_context(|| format!("{node} has no leader"))?);
        let mut leaders = sim.topology().neighbors(node).filter(|&other| leads(sim, other));
        if own == node {
            let is_heir = |&other: &usize| {
                cluster(sim, other).level >= cluster(sim, node).level
                    && members(sim, node).is_subset(&members(sim, other))
            };
            ensure!(leaders.find(is_heir).is_none(), "leader {node} should have yielded");
        } else {
            ensure!(leaders.any(|leader| leader == own), "{node} has no leader in range");
        }
    }
    Ok(())
}

#[test]
fn a_node_is_a_member_a_gateway_or_a_joint_gateway_by_the_leaders_near_it() {
    let net = Net::settled(ArcAodv, "m g h i m-A-g-B-h-i-C");
    let roles = ["m", "A", "g", "h"].map(|name| net.cluster(name)).map(|own| (own.role, own.joint));
    assert_eq!(
        roles,
        [
            (Role::Member, false),
            (Role::Leader, false),
            (Role::Gateway, false),
            (Role::Gateway, true)
        ]
    );
    assert_eq!(net.cluster("g").leaders.len(), 2);
    assert_eq!([net.cluster("A").members.len(), net.cluster("B").members.len()], [2, 2]);
}

#[test]
fn leaders_that_meet_both_stay_until_one_cluster_is_a_subset_of_the_other() {
    let mut net = Net::settled(ArcAodv, "a b c a-A-b c-Z");
    for (closer, leaders) in [("A-Z", "A Z"), ("a-Z", "A Z"), ("c-A", "A")] {
        net.link(closer);
        net.wait(secs(4));
        assert_eq!(net.leaders(), leaders, "after {closer}");
    }
}

#[test]
fn of_two_equal_clusters_the_lower_leader_yields() {
    let mut net = Net::settled(ArcAodv, "a A-a-B");
    assert_eq!(net.leaders(), "A B");
    net.link("A-B");
    net.wait(secs(4));
    assert_eq!(net.leaders(), "B");
}

/// Every node starts alone, and so leads. Then all meet at once, over a medium that loses and
/// reorders reports, and they yield until few are left.
fn leaders_meet(protocol: Protocol, seed: u64) -> Result<Sim> {
    let mut rng = Rng::with_seed(seed);
    let count = rng.usize(8..40);
    let mut sim = Sim::new(protocol, Topology::new(count, []), seed);
    sim.start_all()?;
    sim.wait(secs(1))?;
    sim.keep_log();
    sim.set_medium(Medium {
        loss: 0.02,
        duplication: 0.2,
        jitter: millis(15),
        ..Medium::default()
    });
    sim.set_topology(Topology::connected(count, rng.usize(5..8), &mut rng))?;
    sim.wait(secs(10))?;
    Ok(sim)
}

#[test]
fn a_leader_yields_only_to_one_that_stays_and_leaves_no_member_uncovered() {
    for protocol in [ArcAodv, Arch] {
        for_seeds(100, |seed| {
            let sim = leaders_meet(protocol, seed)?;
            let (topology, mut yielded) = (sim.topology(), BTreeSet::new());
            for (at, node, event) in sim.log() {
                match event {
                    // A link that turns poor takes a member from its leader, by no one's choice.
                    Event::LinkPoor(_) | Event::NeighborLost(..) => break,
                    Event::RoleChanged { leader: Some(heir), .. } if yielded.insert(*node) => {
                        ensure!(
                            !yielded.contains(&node_at(*heir)),
                            "{node} and its heir both yield at {at:?}"
                        );
                        let is_covered = |&member: &usize| {
                            topology.neighbors(member).any(|other| !yielded.contains(&other))
                        };
                        ensure!(
                            yielded.iter().all(is_covered),
                            "{node} leaves a member uncovered at {at:?}"
                        );
                    }
                    _ => {}
                }
            }
            ensure!(yielded.len() > topology.count() / 3, "only {} yielded", yielded.len());
            Ok(())
        });
    }
}

#[test]
fn leaders_that_each_take_their_cluster_for_the_subset_do_not_both_yield() {
    let mut net = Net::settled(ArcAodv, "a b m a-A-m-B-b");
    net.link("A-B");
    net.wait(secs(10));

    // Each loses a member, while the other's report still counts two.
    net.stop("a");
    net.stop("b");

    net.wait(secs(2));
    assert_eq!(net.leaders(), "B");
    assert_eq!(["A", "B"].map(|name| net.stats(name).leadership.yielded), [1, 0]);
}

#[test]
fn an_heir_that_has_not_heard_its_new_member_yield_does_not_yield_in_turn() {
    let mut net = Net::settled(ArcAodv, "m x A H G m-H m-G x-G");
    net.link("A-H");
    net.wait_until(millis(1), |net| !net.leaders().contains('A'));
    net.cut("A>H");
    net.link("H-G");
    // H's own link to A counts as good until a hello is overdue.
    for _ in 0..1000 {
        net.wait(millis(1));
        assert!(net.leaders().contains('H') || !net.neighbor("H", "A").unwrap().usable);
    }
}

/// In the paper's network of 50 nodes, after the leaders that it starts with.
fn leader_changes(rule: &str) -> u64 {
    let run = |seed| {
        let text = format!(
            "duration = '120s'\nprotocol = 'arc-aodv'\nrevocation = '{rule}'\nseed = {seed}\nnodes = 50\n\
             [field]\nrange = 250\nsize = [1000, 1000]\nspeeds = [4, 6]\npause = '30s'"
        );
        let scenario = Scenario::parse(&Document::new("moving.toml", &text)).unwrap();
        let report = scenario.play(&mut scenario.simulator()).unwrap();
        report.counts.leader_changes - report.leaders.len() as u64
    };
    (1..=4).map(run).sum()
}

#[test]
fn under_movement_the_subset_rule_changes_leaders_far_less_often_than_its_rivals() {
    let [subset, weight, least_id] = ["subset", "weight", "least-id"].map(leader_changes);
    println!(
        "leaders change {subset} times by subset, {weight} by weight and {least_id} by least ID"
    );
    assert!(2 * subset < least_id && subset < weight);
}

#[test]
fn only_the_gateways_that_leaders_name_pass_a_request_on_where_in_the_paper_every_member_does() {
    for (without, expected) in
        [(&[][..], [0, 0, 1, 0, 0]), (&[Addition::NamedGateways], [1, 1, 1, 1, 0])]
    {
        let mut net =
            Net::new(ArcAodv, "s m f g d n s-A-f-B-d A-g-B m-A n-B").without(without).settle();
        assert_eq!(net.deliver("s", "d").hops, 4);
        assert_eq!(net.requests(["m", "f", "g", "n", "d"]), expected);
    }
}

#[test]
fn a_lost_gateway_is_replaced_without_a_new_discovery() {
    let ways =
        ["A-g-B A-h-B", "A-g-B A-h-i-B", "A-g-j-B A-h-i-B", "A-g-j-B A-h-j", "A-g-j-B g-i-B"];
    for protocol in [ArcAodv, Arch] {
        for (ways, hop, link_only) in ways.into_iter().flat_map(|ways| {
            [(ways, 2, false), (ways, 3, false), (ways, 1, true), (ways, 2, true), (ways, 3, true)]
        }) {
            let mut net = Net::settled(protocol, &format!("s d g h i j s-A B-d {ways}"));
            net.stream("s", "d", secs(1));
            let route = net.sim.route(net.node("s"), net.node("d")).unwrap();
            let mut topology = net.sim.topology().clone();
            for other in
                (0..topology.count()).filter(|&other| !link_only || other == route[hop + 1])
            {
                topology.link(route[hop], other, None);
            }
            if !topology.hops_from(route[0]).contains_key(&net.node("d")) {
                continue;
            }
            net.sim.set_topology(topology).unwrap();

            assert!(net.time_to_reach("s", "d") < millis(500));
            assert_eq!(
                net.total(|stats| stats.discoveries.started),
                1,
                "{ways}, hop {hop}, {link_only}"
            );
        }
    }
}

#[test]
fn two_gateways_lost_at_once_are_replaced_by_a_third() {
    let mut net = Net::settled(ArcAodv, "g h i j k A-g-B A-h-i-B A-j-k-B");
    net.stream("A", "B", secs(1));
    net.cut("g-A-j");
    assert!(net.time_to_reach("A", "B") < millis(600));
    assert_eq!((net.route("A", "B").as_str(), net.stats("A").discoveries.started), ("A-h-i-B", 1));
}

#[test]
fn a_gateway_lost_during_a_pause_in_the_flow_is_replaced_too() {
    let mut net = Net::settled(ArcAodv, "g h i A-g-B A-h-i-B");
    net.deliver("A", "B");
    net.sim.kill(net.node("g")).unwrap();
    net.wait(secs(6));
    assert_eq!(net.deliver("A", "B").hops, 3);
    assert_eq!((net.stats("A").discoveries.started, net.stats("A").sent.activation), (1, 1));
}

/// Whether one gateway or two join a cluster of `a` to a cluster of `b`.
fn clusters_are_joined(sim: &Sim, a: usize, b: usize) -> bool {
    let near = |node| sim.topology().neighbors(node);
    let leaders = |node| match leads(sim, node) {
        true => vec![node],
        false => near(node).filter(|&other| leads(sim, other)).collect(),
    };
    let cluster = |leader| members(sim, leader).into_iter().chain([leader]);
    let theirs: BTreeSet<usize> = leaders(b).into_iter().flat_map(cluster).collect();
    leaders(a).into_iter().flat_map(cluster).flat_map(near).any(|node| theirs.contains(&node))
}

#[test]
fn in_any_network_a_lost_gateway_starts_no_discovery_while_another_joins_the_same_leaders() {
    let replaced = std::sync::atomic::AtomicU64::new(0);
    for_seeds(300, |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut sim = settled(ArcAodv, Topology::connected(30, rng.usize(5..10), &mut rng), seed);
        let to = farthest(&sim, 0);
        sim.stream(0, to, secs(1))?;
        let route = sim.route(0, to)?;
        let around: Vec<&[usize]> = route.windows(3).filter(|hops| !leads(&sim, hops[1])).collect();
        let Some(&[before, gateway, after]) = rng.choice(around) else { return Ok(()) };
        let mut topology = sim.topology().clone();
        (0..topology.count()).for_each(|other| topology.link(gateway, other, None));
        sim.set_topology(topology)?;
        if clusters_are_joined(&sim, before, after) {
            let searches = total(&sim, |stats| stats.discoveries.started);
            ensure!(sim.time_to_reach(0, to, millis(600))?.is_some(), "the route was not mended");
            ensure!(
                total(&sim, |stats| stats.discoveries.started) == searches,
                "there was a search"
            );
            replaced.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        }
        Ok(())
    });
    assert!(replaced.into_inner() > 150);
}

#[test]
fn a_destination_answers_a_request_that_only_a_gateway_has_brought_it() {
    let mut net =
        Net::new(ArcAodv, "g d e A-g-B g-d-e-C d-C").without(&[Addition::Overhear]).settle();
    assert_eq!(net.leaders(), "A B C");
    net.cut("C>d");
    assert_eq!(net.deliver("A", "d").hops, 2);
    assert_eq!((net.stats("A").sent.request, net.stats("A").discoveries.fallback), (1, 0));
}

#[test]
fn an_activation_goes_round_a_second_break_further_on() {
    for protocol in [ArcAodv, Arch] {
        let chains = "g h i j k l A-g-B-j-C A-h-i-B-k-l-C";
        let mut net = Net::new(protocol, chains).without(&[Addition::Detours]).settle();
        net.stream("A", "C", secs(1));
        net.wait(secs(3));
        net.cut("A-g-B-j-C");
        assert!(net.time_to_reach("A", "C") < millis(600));
        assert_eq!(net.route("A", "C"), "A-h-i-B-k-l-C");
        assert_eq!(net.total(|stats| stats.discoveries.started), 1);
    }
}

#[test]
fn a_flow_switches_to_a_backup_gateway_without_any_message() {
    for protocol in [ArcAodv, Arch] {
        for (ways, cut, expected) in [
            ("A-g-B A-h-B", "A-h", "s-A-g-B-d"),
            ("A-h-B A-g-i-B", "A-h", "s-A-g-i-B-d"),
            ("A-h-B h-g-B", "h-B", "s-A-h-g-B-d"),
        ] {
            let without = [Addition::Detours, Addition::Refreshes];
            let mut net =
                Net::new(protocol, &format!("s d g i h s-A B-d {ways}")).without(&without).settle();
            net.stream("s", "d", secs(2));
            if net.route("s", "d") != "s-A-h-B-d" {
                net.cut("A-g");
                net.stream("s", "d", secs(2));
                net.link("A-g");
            }
            // Far longer than an unused route lasts, and than a reply may be on its way.
            net.stream("s", "d", secs(45));
            assert_eq!(net.route("s", "d"), "s-A-h-B-d");

            let searching = |net: &Net| net.total(|stats| stats.sent.request + stats.sent.refresh);
            let before = (searching(&net), net.total(|stats| stats.repairs.took_us));

            net.cut(cut);

            assert!(net.time_to_reach("s", "d") < millis(300));
            assert_eq!(
                (net.route("s", "d").as_str(), net.lost_in("s", "d", secs(1))),
                (expected, 0)
            );
            assert_eq!((searching(&net), net.total(|stats| stats.repairs.took_us)), before);
        }
    }
}

#[test]
fn a_gateway_that_has_restarted_holds_no_label_from_before_that() {
    let mut net =
        Net::new(ArcAodv, "s d g h i s-A-g-B-d A-h-i-B").without(&[Addition::Refreshes]).settle();
    net.stream("s", "d", secs(3));
    assert_eq!(net.route("h", "d"), "h-i-B-d");
    net.restart("h");
    net.stream("s", "d", secs(20));
    assert_eq!(net.route("h", "d"), "h");
    assert!(net.stats("h").dropped.stale > 0);

    net.cut("A-g");
    assert!(net.time_to_reach("s", "d") < millis(500));
    assert_eq!(net.route("s", "d"), "s-A-h-i-B-d");
}

#[test]
fn a_packet_now_and_then_gets_no_backup() {
    let mut net = Net::settled(ArcAodv, "g h A-g-B A-h-B");
    for _ in 0..5 {
        net.deliver("A", "B");
        net.wait(secs(5));
    }
    assert_eq!(net.total(|stats| stats.sent.activation), 0);
}

#[test]
fn a_backup_that_would_need_three_relays_is_not_asked_for() {
    let mut net = Net::settled(ArcAodv, "g d x y A-g-d-L-y-x-A");
    net.stream("A", "d", secs(20));
    assert_eq!(net.route("A", "d"), "A-g-d");
    assert!(net.stats("A").sent.activation > 0);
    assert_eq!(net.total(|stats| stats.dropped.malformed), 0);
}
