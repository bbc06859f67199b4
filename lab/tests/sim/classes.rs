//! RoSAuto: a strategy and a route for each class of traffic, and relays that adapt.

use manet_proto::Protocol::Prds;
use manet_proto::{Class, Input, InterfaceId};
use manetlab::Testbed;

use crate::net::{Net, every_protocol, secs};
use crate::prds::configured;

/// Relay a is busy and on mains, and relay b is idle and has used much of its battery.
fn busy_or_drained(old_kernels: &[&str]) -> Net {
    let mut net = Net::new(Prds, "S-a-D S-b-D");
    old_kernels.iter().for_each(|name| net.sim.use_old_kernel(net.node(name)));
    let mut net = net.settle();
    net.set_energy("b", 30);
    for (relay, load) in [("a", 2e7), ("b", 0.0)] {
        net.sim.input(net.node(relay), Input::Load(InterfaceId(0), load));
    }
    net
}

#[test]
fn two_classes_to_one_destination_take_different_routes_at_once() {
    let mut net = busy_or_drained(&[]);
    for _ in 0..30 {
        assert_eq!(net.relay_of("S", "D", Class::BULK), "a");
        assert_eq!(net.relay_of("S", "D", Class::VIDEO), "b");
        net.wait(secs(1));
    }
    let shown = net
        .daemon("S")
        .routes()
        .into_iter()
        .map(|route| [route.class.unwrap(), route.strategy.unwrap()]);
    assert_eq!(Vec::from_iter(shown), [["bulk", "energy-aware"], ["video", "least-loaded"]]);
    assert_eq!(net.stats("S").discoveries.started, 2);
}

#[test]
fn on_a_kernel_that_cannot_match_dscp_classes_share_the_route_of_the_first_to_ask() {
    for (first, second, relay) in
        [(Class::BULK, Class::VIDEO, "a"), (Class::VIDEO, Class::BULK, "b")]
    {
        let mut net = busy_or_drained(&["S"]);
        assert_eq!(net.relay_of("S", "D", first), relay);
        assert_eq!(net.relay_of("S", "D", second), relay);
        assert_eq!(net.stats("S").discoveries.started, 1);
    }
}

#[test]
fn a_break_beyond_a_relay_with_such_a_kernel_ends_the_routes_of_every_class() {
    let mut net = Net::new(Prds, "S-a-D");
    net.sim.use_old_kernel(net.node("a"));
    let mut net = net.settle();
    net.relay_of("S", "D", Class::VOICE);
    net.stop("D");
    net.wait(secs(3));
    assert_eq!(net.sim.next_hop_marked(0, 2, Class::VOICE), None);
}

#[test]
fn other_protocols_have_one_route_for_all_classes() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "S-a-D");
        Class::ALL.into_iter().for_each(|class| assert_eq!(net.relay_of("S", "D", class), "a"));
        assert_eq!(net.stats("S").discoveries.started, if protocol == Prds { 4 } else { 1 });
    });
}

#[test]
fn a_relay_that_is_low_on_energy_serves_calls_and_other_traffic_only_as_the_last_way() {
    for copies in ["1", "2", "'all'"] {
        let mut net = configured("S-low-D S-p-q-r-D", &format!("copies = {copies}")).settle();
        net.set_energy("low", 19);
        assert_eq!(net.relay_of("S", "D", Class::VOICE), "low");
        assert_eq!(net.lost_in("S", "D", secs(15)), 0);
        assert_eq!(net.route("S", "D"), "S-p-q-r-D");

        net.stop("q");
        net.time_to_reach("S", "D");
        assert_eq!(net.route("S", "D"), "S-low-D");
        assert_eq!(net.total(|stats| stats.discoveries.fallback), 0);
    }
}

#[test]
fn a_composed_strategy_needs_only_the_sources_config() {
    let lines = "classes.voice = 'near'\nstrategies.near.product = ['power']";
    let mut net = configured("S-near-D S-far-D", lines);
    net.start("S");
    net.sim.tune(Default::default());
    let mut net = net.settle();
    for (node, place) in [(0, [0.0, 0.0]), (1, [30.0, 0.0]), (3, [80.0, 0.0])] {
        net.sim.locate(node, place, [0.0, 0.0]);
    }
    assert_eq!(net.relay_of("S", "D", Class::VOICE), "near");
    assert_eq!(net.relay_of("S", "D", Class::BULK), "far");
}

#[test]
fn the_sensors_show_what_the_programs_have_asked_for() {
    let mut net = Net::settled(Prds, "S-a-D");
    for (to, class) in [("a", Class::VOICE), ("D", Class::VOICE), ("D", Class::BULK)] {
        net.relay_of("S", to, class);
    }
    let rows = net.daemon("S").sensors().into_iter().filter(|row| row.sensor == "demand");
    let shown: Vec<_> = rows.map(|row| (row.of.unwrap(), row.values)).collect();
    assert_eq!(shown, [("bulk".into(), vec![1.0]), ("voice".into(), vec![2.0])]);
}
