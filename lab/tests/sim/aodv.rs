//! Tests that are specific to AODV: its rings.

use manet_proto::Protocol::Aodv;

use crate::net::{LONE_ROUTE, Net, millis, secs};

const CHAIN: [&str; 9] = ["A", "B", "C", "D", "E", "F", "G", "H", "I"];

#[test]
fn rings_widen_until_one_holds_the_destination_and_each_node_relays_each_once() {
    let mut net = Net::settled(Aodv, &CHAIN.join("-"));
    net.deliver("A", "E");
    net.wait(secs(1));
    // Rings of 1, 3 and 5 hops. The destination passes nothing on.
    assert_eq!(net.requests(CHAIN), [3, 2, 2, 1, 0, 0, 0, 0, 0]);
}

#[test]
fn a_second_search_starts_from_the_last_known_distance() {
    let mut net = Net::settled(Aodv, &CHAIN.join("-"));
    net.deliver("A", "I");
    net.wait(LONE_ROUTE);
    let before = net.requests(CHAIN);
    net.deliver("A", "I");
    assert_eq!((before[0], net.requests(CHAIN)[0]), (5, 6));
}

#[test]
fn a_local_repair_stays_near_the_break() {
    let mut net = Net::settled(Aodv, &format!("{} H-x-y-I", CHAIN.join("-")));
    net.stream("A", "I", secs(6));
    let before = net.requests(CHAIN);
    net.cut("H-I");
    net.time_to_reach("A", "I");
    assert_eq!(net.requests(CHAIN)[..5], before[..5]);
    assert_eq!(net.route("G", "I"), "G-H-x-y-I");
}

#[test]
fn there_are_no_clusters() {
    let net = Net::settled(Aodv, "A-B-C");
    assert_eq!(net.cluster("B"), Default::default());
}

#[test]
fn a_reply_that_has_failed_to_skip_ahead_tries_no_other_link_that_may_be_gone() {
    let mut net = Net::settled(Aodv, "S-A-B-C-D A-D-B");
    net.cut("A-D-B");
    net.send("S", "D");
    net.wait_until(millis(1), |net| net.stats("C").sent.reply > 0);
    let is_usable = |other| net.neighbor("D", other).is_some_and(|it| it.usable);
    assert_eq!(["A", "B"].map(is_usable), [false, true]);
}
