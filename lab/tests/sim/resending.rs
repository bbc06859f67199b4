//! Packets that went over a broken link are sent again.

use manet_proto::{Addition, Protocol};
use manetlab::{Medium, Testbed};

use crate::net::{Net, every_protocol, millis, secs};

/// Sends four packets a second from A to D, and cuts the second link of their route halfway.
/// Gives how many are lost.
fn lost_to_a_cut(mut net: Net) -> usize {
    for packet in 0..24 {
        if packet == 12 {
            net.cut(&net.route("A", "D")[2..5]);
        }
        net.send("A", "D");
        net.wait(millis(250));
    }
    net.wait(secs(1));
    assert!(net.total(|stats| stats.packets.resent) <= 2);
    net.sim.sent().iter().filter(|packet| packet.arrival.is_none()).count()
}

fn ring(protocol: Protocol, feedback: bool, without: &[Addition]) -> Net {
    Net::new(protocol, "A-B-C-D-E-F-A")
        .on(Medium { feedback, ..Medium::default() })
        .without(without)
        .settle()
}

#[test]
fn a_slow_flow_loses_nothing_to_a_silent_cut() {
    every_protocol(|protocol| {
        for feedback in [false, true] {
            assert_eq!(lost_to_a_cut(ring(protocol, feedback, &[])), 0);
            assert!(lost_to_a_cut(ring(protocol, feedback, &[Addition::Resend])) > 0);
        }
    });
}

#[test]
fn nothing_is_sent_twice_after_a_goodbye_or_over_a_link_that_was_shown_to_work() {
    for fault in [|net: &mut Net| net.stop("B"), |net: &mut Net| net.cut("A-B")] {
        let mut net = Net::settled(Protocol::Cob, "A-B-C");
        net.stream("A", "C", secs(2));
        fault(&mut net);
        net.wait(secs(10));
        assert!(!net.neighbor("A", "B").is_some_and(|link| link.usable));
        assert_eq!(net.total(|stats| stats.packets.resent), 0);
    }
}

#[test]
fn the_last_packet_of_a_flow_is_not_sent_again_for_a_break_long_after() {
    let mut net = Net::settled(Protocol::Cob, "A-B");
    net.stream("A", "B", secs(1));
    net.wait(secs(1));
    for _ in 0..2 {
        net.send("A", "B");
        net.wait(millis(30));
    }
    net.wait(secs(60));
    net.cut("A-B");
    net.wait(secs(10));
    assert_eq!(net.total(|stats| stats.packets.resent), 0);
}
