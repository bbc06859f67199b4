//! Nodes that would rather not relay, and links that cost more or less than others.

use fastrand::Rng;
use manet_proto::{Cost, Protocol, Relay};
use manetlab::{Sim, Testbed, Topology};

use crate::net::{Net, SETTLING, every_protocol, secs, total};

fn set_relay(net: &mut Net, name: &str, relay: Relay) {
    net.sim.configure(net.node(name), |settings| settings.relay = relay);
}

fn set_cost(net: &mut Net, names: &str, cost: u16) {
    for name in names.split(' ') {
        net.sim.configure(net.node(name), |settings| {
            settings.interfaces.values_mut().for_each(|interface| interface.cost = Cost(cost))
        });
    }
}

#[test]
fn a_last_resort_relays_only_while_there_is_no_other_way() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "S-shy-D S-p-q-r-D");
        set_relay(&mut net, "shy", Relay::LastResort);
        let mut net = net.settle();
        assert_eq!(net.deliver("S", "D").hops, 4);
        assert_eq!(net.lost_in("S", "D", secs(15)), 0);
        assert_eq!(net.route("S", "D"), "S-p-q-r-D");

        net.cut("p-q");
        net.time_to_reach("S", "D");
        assert_eq!(net.route("S", "D"), "S-shy-D");

        net.link("p-q");
        assert_eq!(net.lost_in("S", "D", secs(30)), 0);
        assert_eq!(net.route("S", "D"), "S-p-q-r-D");
    });
}

#[test]
fn a_node_that_never_relays_parts_the_mesh_yet_talks_to_both_sides() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "A-B-shy-C-D");
        set_relay(&mut net, "shy", Relay::Never);
        let mut net = net.settle();
        let packet = net.send("A", "D");
        net.wait(secs(10));
        assert!(net.sim.refused_at(packet).is_some());
        for (from, to, hops) in [
            ("shy", "A", 2),
            ("shy", "D", 2),
            ("A", "shy", 2),
            ("D", "shy", 2),
            ("B", "shy", 1),
            ("C", "shy", 1),
        ] {
            net.wait(SETTLING);
            assert_eq!(net.deliver(from, to).hops, hops, "{from} to {to}");
        }
    });
}

#[test]
fn a_flow_leaves_a_relay_that_is_told_to_stop() {
    every_protocol(|protocol| {
        for relay in [Relay::LastResort, Relay::Never] {
            let mut net = Net::settled(protocol, "S-shy-D S-p-q-r-D");
            net.cut("p-q");
            net.stream("S", "D", secs(10));
            net.link("p-q");
            net.stream("S", "D", secs(10));
            assert_eq!(net.route("S", "D"), "S-shy-D");
            set_relay(&mut net, "shy", relay);
            let lost = net.lost_in("S", "D", secs(20));
            assert_eq!((net.route("S", "D").as_str(), lost), ("S-p-q-r-D", 0));
        }
    });
}

#[test]
fn with_a_third_of_a_mesh_not_relaying_every_pair_is_found_without_a_flood() {
    every_protocol(|protocol| {
        for seed in 0..5 {
            let mut rng = Rng::with_seed(seed);
            // A grid that holds together, and others strewn over it.
            let place = |node: usize| {
                if node < 25 {
                    [node % 5, node / 5].map(|step| 70.0 * step as f64)
                } else {
                    [280.0 * rng.f64(), 280.0 * rng.f64()]
                }
            };
            let places: Vec<_> = (0..37).map(place).collect();
            let mut sim = Sim::new(protocol, Topology::within(&places, 100.0), seed);
            (25..37).for_each(|node| {
                sim.configure(node, |settings| {
                    settings.relay = [Relay::Never, Relay::LastResort][node % 2]
                })
            });
            sim.start_all().unwrap();
            sim.wait(SETTLING).unwrap();
            for _ in 0..60 {
                let from = rng.usize(..37);
                let to = (from + rng.usize(1..37)) % 37;
                assert!(
                    sim.deliver(from, to, secs(8)).unwrap().is_some(),
                    "seed {seed}: {from} to {to}"
                );
                let route = sim.route(from, to).unwrap();
                assert!(
                    route.iter().all(|&node| node < 25 || node == from || node == to),
                    "seed {seed}: {route:?}"
                );
            }
            assert_eq!(total(&sim, |stats| stats.discoveries.fallback), 0, "seed {seed}");
        }
    });
}

#[test]
fn a_route_settles_on_the_cheaper_of_two_relays() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "S-a-dear-b-D a-cheap-b");
        set_cost(&mut net, "dear", 30);
        set_cost(&mut net, "cheap", 2);
        let mut net = net.settle();
        net.stream("S", "D", secs(6));
        for _ in 0..5 {
            assert_eq!(net.route("S", "D"), "S-a-cheap-b-D");
            assert_eq!(net.lost_in("S", "D", secs(2)), 0);
        }
    });
}

#[test]
fn a_link_that_costs_as_much_as_a_poor_one_is_only_a_backup() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "S-dear-D S-p-q-r-D");
        set_cost(&mut net, "dear", 40);
        let mut net = net.settle();
        assert_eq!(net.deliver("S", "D").hops, 4);
        net.stop("q");
        net.time_to_reach("S", "D");
        assert_eq!(net.route("S", "D"), "S-dear-D");
    });
}

#[test]
fn under_prds_a_node_that_never_relays_does_not_compete_for_a_request() {
    let mut net = Net::settled(Protocol::Prds, "S-n-D S-a-b-D");
    set_relay(&mut net, "n", Relay::Never);
    net.wait(secs(5));
    assert_eq!((net.deliver("S", "D").hops, net.requests(["n"])), (3, [0]));
}

#[test]
fn a_blocked_neighbor_is_reached_through_others_both_ways_until_the_block_ends() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B A-C-B");
        let blocked = manetlab::address(net.node("B")).into();
        net.stream("B", "A", secs(2));
        net.sim.configure(0, |settings| settings.block = vec![blocked]);
        net.stream("B", "A", secs(3));
        assert_eq!([net.deliver("A", "B").hops, net.deliver("B", "A").hops], [2, 2]);
        assert_eq!(net.neighbor("A", "B").unwrap().problem.unwrap(), "it is in `block`");
        assert_eq!(net.daemon("A").faults(), []);

        net.sim.configure(0, |settings| settings.block.clear());
        net.wait_until(secs(1), |net| net.neighbor("A", "B").is_some_and(|link| link.usable));
    });
}
