//! Finding, keeping and repairing routes, with every protocol.

use manet_proto::{Addition, Event, LossCause};
use manetlab::{Testbed, Topology};

use crate::net::{Net, SETTLING, every_protocol, millis, secs, settled};

#[test]
fn a_packet_sent_as_the_mesh_starts_waits_for_it_and_arrives() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "A-B-C-D-E-F");
        net.sim.start_all().unwrap();
        assert!(net.deliver("A", "F").delay < secs(1));
    });
}

#[test]
fn held_packets_arrive_in_order() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-E");
        for _ in 0..20 {
            net.send("A", "E");
            net.wait(millis(1));
        }
        net.wait(secs(1));
        let arrivals: Vec<_> =
            net.sim.sent().iter().map(|packet| packet.arrived_at().unwrap()).collect();
        assert!(arrivals.is_sorted());
        assert_eq!(net.stats("A").discoveries.started, 1);
    });
}

#[test]
fn one_search_serves_both_directions() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-E");
        net.deliver("A", "E");
        net.deliver("E", "A");
        assert_eq!(net.total(|stats| stats.discoveries.started), 1);
    });
}

#[test]
fn a_route_as_long_as_a_packet_lives_is_found() {
    every_protocol(|protocol| {
        let mut sim = settled(protocol, Topology::chain(65), 1);
        assert_eq!(sim.deliver(0, 64, secs(8)).unwrap().map(|arrival| arrival.hops), Some(64));
        assert_eq!(sim.daemon(0).unwrap().stats().discoveries.fallback, 0);
    });
}

#[test]
fn a_route_lasts_while_it_is_used_and_no_longer() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D");
        assert_eq!(net.lost_in("A", "D", secs(120)), 0);
        assert_eq!(net.total(|stats| stats.discoveries.started), 1);
        net.wait(SETTLING);
        assert!(["A", "B", "C", "D"].iter().all(|name| net.daemon(name).routes().is_empty()));
    });
}

#[test]
fn an_absent_address_is_unreachable_within_eight_seconds_and_tried_again_soon() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D Z");
        let (start, packet) = (net.sim.now(), net.send("A", "Z"));
        net.wait(secs(8));
        assert!(net.sim.refused_at(packet).unwrap() - start <= secs(8));
        let discoveries = net.stats("A").discoveries;
        assert_eq!((discoveries.started, discoveries.fallback, discoveries.failed), (1, 1, 1));

        net.stream("A", "Z", secs(10));
        net.link("D-Z");
        assert!(net.time_to_reach("A", "Z") < secs(5));
    });
}

#[test]
fn a_silent_cut_is_repaired_within_half_a_second_by_the_node_before_it() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-E B-p-q-r-s");
        net.stream("A", "E", secs(1));
        net.link("s-E");
        net.stream("A", "E", secs(6));
        assert_eq!(net.route("A", "E"), "A-B-C-D-E");
        let (searches, errors) =
            (net.stats("A").discoveries.started, net.total(|stats| stats.sent.error));

        net.cut("B-C");

        assert!(net.time_to_reach("A", "E") < millis(500));
        assert_eq!(net.stats("B").repairs.found, 1);
        assert_eq!(
            (net.stats("A").discoveries.started, net.total(|stats| stats.sent.error)),
            (searches, errors)
        );
    });
}

#[test]
fn a_known_detour_repairs_a_route_without_a_search() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D B-x-C");
        net.stream("A", "D", secs(6));
        let requests = net.total(|stats| stats.sent.request);

        net.cut("B-C");

        assert!(net.time_to_reach("A", "D") < millis(400));
        assert_eq!(net.route("A", "D"), "A-B-x-C-D");
        assert_eq!(net.total(|stats| stats.sent.request), requests);
    });
}

#[test]
fn the_source_hears_of_a_break_that_cannot_be_repaired() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-E");
        net.stream("A", "E", secs(2));

        net.cut("C-D");

        let packets = net.stream("A", "E", secs(12));
        assert_eq!(net.route("A", "E"), "A");
        assert!(net.stats("B").sent.error > 0);
        assert!(net.stats("A").discoveries.failed > 0);
        assert!(net.sim.refused_at(packets.start + 40).is_some());
    });
}

#[test]
fn a_relay_that_says_goodbye_costs_no_packet() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D B-p-q-D");
        net.stream("A", "D", secs(6));

        net.stop("C");

        assert_eq!(net.lost_in("A", "D", secs(2)), 0);
        assert_eq!(
            net.logged(|event| matches!(event, Event::NeighborLost(_, LossCause::Goodbye))),
            2
        );
    });
}

#[test]
fn traffic_resumes_at_once_whichever_node_restarts() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D");
        for name in ["A", "B", "C", "D", "D", "D"] {
            net.stream("A", "D", secs(10));
            net.restart(name);
            net.wait(millis(100));
            assert!(net.time_to_reach("A", "D") + net.time_to_reach("D", "A") < secs(1), "{name}");
        }
    });
}

#[test]
fn a_route_in_use_gets_shorter_as_its_ends_move_closer_with_no_packet_lost() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-E-F-Z");
        assert_eq!(net.lost_in("A", "Z", secs(2)), 0);
        for (closer, route) in
            [("D-Z", "A-B-C-D-Z"), ("A-C", "A-C-D-Z"), ("B-Z", "A-B-Z"), ("A-Z", "A-Z")]
        {
            net.link(closer);
            assert_eq!(net.lost_in("A", "Z", secs(10)), 0);
            assert_eq!(net.route("A", "Z"), route);
        }
        assert_eq!(net.total(|stats| stats.discoveries.started), 1);
    });
}

#[test]
fn a_refresh_cuts_a_corner_through_a_node_off_the_route_unless_the_lab_forbids_it() {
    every_protocol(|protocol| {
        for (without, route) in
            [(&[][..], "A-x-E"), (&[Addition::CutCorners, Addition::Trials], "A-B-C-D-E")]
        {
            let mut net = Net::new(protocol, "A-B-C-D-E x").without(without).settle();
            net.stream("A", "E", secs(1));
            net.link("A-x-E");
            assert_eq!(net.lost_in("A", "E", secs(10)), 0);
            assert_eq!(net.route("A", "E"), route);
        }
    });
}
