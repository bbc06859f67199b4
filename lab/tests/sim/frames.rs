//! Frames that a node cannot use: they are counted, reported once, and do no harm.

use fastrand::Rng;
use manet_proto::wire::{Header, Hello, Message, VERSION};
use manet_proto::{BootId, Event, Identity, Mismatch, Protocol};

use crate::net::{Net, every_protocol, secs};

fn hello(version: u8, protocol: u8, address: [u8; 4]) -> Vec<u8> {
    let hello =
        Message::Hello(Hello { counter: 1, next_within: secs(1), report: 0, extensions: vec![] });
    let sender = Identity { node: std::net::Ipv4Addr::from(address).into(), boot: BootId(1) };
    Header { version, protocol, sender }.frame(&[hello])
}

#[test]
fn noise_is_counted_and_logged_once_while_traffic_flows() {
    every_protocol(|protocol| {
        let (mut net, mut rng) = (Net::settled(protocol, "A-B-C"), Rng::with_seed(1));
        for _ in 0..1000 {
            let noise: Vec<u8> = (0..rng.usize(..200)).map(|_| rng.u8(..)).collect();
            net.sim.inject(net.node("B"), 50, &noise);
        }
        assert_eq!(net.lost_in("A", "C", secs(1)), 0);
        assert_eq!(net.stats("B").dropped.malformed, 1000);
        assert_eq!(net.logged(|event| matches!(event, Event::Malformed(..))), 1);
    });
}

#[test]
fn an_incompatible_neighbor_is_reported_once_and_shown_with_the_reason() {
    let cob = Protocol::Cob.number();
    for (frame, reason) in [
        (hello(9, cob, [10, 77, 0, 9]), "it speaks wire version 9"),
        (hello(VERSION, 200, [10, 77, 0, 9]), "it runs protocol number 200"),
        (hello(VERSION, cob, [10, 78, 0, 9]), "its address is outside the mesh's prefix"),
        (hello(VERSION, cob, [10, 77, 0, 1]), "it has this node's address"),
    ] {
        let mut net = Net::settled(Protocol::Cob, "A");
        (0..3).for_each(|_| net.sim.inject(0, 8, &frame));
        let shown: Vec<_> = net
            .daemon("A")
            .neighbors()
            .into_iter()
            .map(|other| (other.usable, other.problem))
            .collect();
        assert_eq!(shown, [(false, Some(reason.into()))]);
        assert_eq!(net.stats("A").dropped.stranger, 3);
        assert_eq!(net.logged(|event| matches!(event, Event::Incompatible(..))), 1);
    }
}

#[test]
fn a_crowd_of_made_up_senders_fills_no_more_than_its_table() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B");
        for sender in 256..5000_u16 {
            let [high, low] = sender.to_be_bytes();
            net.sim.inject(
                0,
                sender.into(),
                &hello(VERSION, protocol.number(), [10, 77, high, low]),
            );
        }
        assert!(net.daemon("A").neighbors().len() <= 512);
        assert_eq!(net.lost_in("A", "B", secs(40)), 0);
        assert_eq!(net.daemon("A").neighbors().len(), 1);
    });
}

#[test]
fn a_node_with_a_neighbors_address_is_reported_and_does_not_replace_it() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B");
        for _ in 0..10 {
            net.sim.inject(0, 8, &hello(VERSION, protocol.number(), [10, 77, 0, 2]));
            assert_eq!(net.lost_in("A", "B", secs(1)), 0);
        }
        assert_eq!(
            net.logged(|event| matches!(event, Event::Incompatible(_, Mismatch::Duplicate))),
            1
        );
        assert_eq!(net.logged(|event| matches!(event, Event::NeighborLost(..))), 0);
    });
}
