//! What real use brings stays within the limits, and what passes them harms no one else.

use manet_proto::Protocol;
use manet_proto::wire::{Extension, Message, Refresh, Request};
use manetlab::{Testbed, Topology, address};

use crate::net::{Net, every_protocol, millis, secs, settled};
use crate::wire::{inject, request_by, sent_by};

#[test]
fn a_sweep_of_absent_addresses_is_bounded_and_spares_a_flow() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C");
        net.stream("A", "C", secs(1));
        let sweep: Vec<usize> = (100..1100).map(|absent| net.sim.send(0, absent, 0)).collect();
        assert_eq!(net.lost_in("A", "C", secs(8)), 0);
        assert!(sweep.iter().all(|&packet| net.sim.refused_at(packet).is_some()));
        assert!(net.stats("A").discoveries.started < 40 && net.stats("A").dropped.over_limit > 900);
    });
}

#[test]
fn a_sweep_of_absent_addresses_holds_up_no_repair() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C A-p-q-r-C");
        net.stream("A", "C", secs(6));
        (100..400).for_each(|absent| _ = net.sim.send(0, absent, 0));
        net.cut("A-B");
        assert!(net.time_to_reach("A", "C") < millis(500));
    });
}

#[test]
fn during_a_sweep_a_host_that_exists_is_found_and_the_air_stays_quiet() {
    every_protocol(|protocol| {
        let (mut net, mut absent) = (Net::settled(protocol, "A-B-C-D-E-F"), 100..);
        let mut sweep = |net: &mut Net, seconds| {
            for _ in 0..10 * seconds {
                absent.by_ref().take(300).for_each(|to| _ = net.sim.send(0, to, 0));
                net.wait(millis(100));
            }
        };
        sweep(&mut net, 5);
        let (packet, before) = (net.send("A", "F"), net.stats("A").discoveries.started);
        sweep(&mut net, 10);
        assert!(net.sim.sent()[packet].arrival.is_some());
        assert!(net.stats("A").discoveries.started - before <= 22);
    });
}

#[test]
fn a_hundred_new_destinations_are_opened_at_once() {
    every_protocol(|protocol| {
        let mut sim = settled(protocol, Topology::grid(11), 1);
        let packets: Vec<usize> = (1..=100).map(|to| sim.send(120, to, 0)).collect();
        sim.wait(secs(8)).unwrap();
        assert_eq!(
            packets.iter().filter(|&&packet| sim.sent()[packet].arrival.is_none()).count(),
            0
        );
    });
}

#[test]
fn a_node_relays_between_250_neighbors() {
    every_protocol(|protocol| {
        let mut sim = settled(protocol, Topology::new(251, (1..=250).map(|leaf| (0, leaf))), 1);
        assert_eq!(sim.daemon(0).unwrap().status().neighbors, 250);
        for from in [1, 100, 249] {
            assert_eq!(
                sim.deliver(from, 250, secs(8)).unwrap().map(|arrival| arrival.hops),
                Some(2)
            );
        }
    });
}

/// A request of A's for an absent node.
fn search(net: &Net) -> Request {
    request_by(&net.sim, [address(0).into()])
}

#[test]
fn a_neighbor_that_searches_without_end_starves_no_other() {
    every_protocol(|protocol| {
        let (mut net, mut packet) = (Net::settled(protocol, "A-B-C-D-E X-B"), 0);
        for counter in 0..20_000 {
            let request = Request { counter, ..search(&net) };
            inject(&mut net.sim, 0, 1, &[Message::FloodRequest(request)]);
            net.wait(millis(1) / 5);
            if counter == 7000 {
                packet = net.send("X", "E");
            }
        }
        assert!(net.sim.sent()[packet].arrival.is_some());
        assert!(net.stats("C").sent.request < 2100 && net.stats("B").dropped.over_limit >= 18_000);
    });
}

#[test]
fn a_neighbor_that_refreshes_without_end_fills_no_queue_for_long() {
    let mut net = Net::settled(Protocol::Cob, "A-B-C X-B");
    let refresh = Refresh { request: search(&net), detour: vec![address(2).into()] };
    let (refreshes, mut packet) = (vec![Message::Refresh(refresh); 30], 0);
    for turn in 0..10_000 {
        inject(&mut net.sim, 0, 1, &refreshes);
        net.wait(millis(1) / 10);
        if turn == 2000 {
            packet = net.send("X", "C");
        }
    }
    assert!(net.sim.sent()[packet].arrival.is_some());
    assert!(net.stats("B").sent.refresh <= 2000);
}

#[test]
fn a_relay_keeps_an_unknown_extension_and_drops_a_message_with_a_critical_one() {
    for (kind, relayed) in [(112, true), (240, false)] {
        let (mut net, unknown) =
            (Net::settled(Protocol::Cob, "A-B-C"), Extension::Unknown { kind, value: vec![1, 2] });
        net.sim.keep_frames().unwrap();
        let request = Request { extensions: vec![unknown.clone()], ..search(&net) };
        inject(&mut net.sim, 0, 1, &[Message::FloodRequest(request)]);
        net.wait(millis(50));
        let has_it = sent_by(&net.sim, 2).any(|message| message.extensions().contains(&unknown));
        assert_eq!((has_it, net.stats("B").dropped.unknown), (relayed, (!relayed).into()));
    }
}
