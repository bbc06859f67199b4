//! The lab's baseline, AODV as RFC 3561 has it.

use manet_proto::Protocol;
use manet_proto::stats::Stats;
use manetlab::{Medium, Testbed};

use crate::net::{Net, millis, secs};

fn started(chains: &str, feedback: bool) -> Net {
    let mut net = Net::new(Protocol::Aodv, chains).on(Medium { feedback, ..Medium::default() });
    net.sim.use_rfc3561();
    net.settle()
}

fn stats(net: &Net, name: &str) -> Stats {
    net.sim.stats(net.node(name)).unwrap().unwrap()
}

#[test]
fn rings_of_1_3_and_5_hops_each_wait_for_the_rfcs_time() {
    let mut net = started("A-B-C-D-E-F-G", false);
    assert_eq!(net.sim.control_traffic().unwrap().frames, 0, "only a node in use sends hellos");
    let arrival = net.deliver("A", "E");
    assert_eq!((arrival.hops, stats(&net, "A").sent.request), (4, 3));
    assert!((millis(240 + 400)..millis(700)).contains(&arrival.delay), "{arrival:?}");
}

#[test]
fn a_node_with_a_fresh_route_answers_for_the_destination() {
    let mut net = started("A-B-C-D E-B", false);
    net.stream("A", "D", secs(2));
    let relayed = stats(&net, "E").sent.request;
    assert_eq!(net.deliver("E", "D").hops, 3);
    assert_eq!((stats(&net, "E").sent.request - relayed, stats(&net, "D").sent.reply), (1, 1));
}

#[test]
fn a_break_is_found_by_the_mac_or_by_two_lost_hellos_and_the_source_searches_again() {
    for (feedback, outage) in [(true, millis(0)..millis(300)), (false, secs(1)..millis(2400))] {
        let mut net = started("A-B-C-D B-E-F-D", feedback);
        net.stream("A", "D", secs(4));
        assert_eq!(net.route("A", "D"), "A-B-C-D");
        net.cut("C-D");
        assert!(outage.contains(&net.time_to_reach("A", "D")));
        assert_eq!(
            (net.route("A", "D").as_str(), stats(&net, "A").discoveries.started),
            ("A-B-E-F-D", 2)
        );
    }
}

#[test]
fn a_search_gives_up_after_two_repeats_of_the_widest_ring() {
    let mut net = started("A-B Z", false);
    let (packet, sent) = (net.send("A", "Z"), net.sim.now());
    net.wait(secs(30));
    let waits = millis(240 + 400 + 560 + 720) + millis(2800) * (1 + 2 + 4);
    assert_eq!(
        (net.sim.refused_at(packet), stats(&net, "A").sent.request),
        (Some(sent + waits), 7)
    );
}

#[test]
fn an_unused_route_ends() {
    let mut net = started("A-B-C", false);
    net.stream("A", "C", secs(8));
    net.wait(millis(2900));
    assert_eq!(net.route("A", "C"), "A-B-C");
    net.wait(millis(200));
    assert_eq!(net.route("A", "C"), "A");
}

#[test]
fn lost_hellos_break_no_link_that_the_mac_sees_working() {
    let mut net = started("A-B-C", true);
    net.stream("A", "C", secs(3));
    net.set_loss("B>A", Some(1.0));
    assert_eq!(net.lost_in("A", "C", secs(5)), 0);
    assert_eq!(stats(&net, "A").discoveries.started, 1);
}
