//! Neighbour sensing, with every protocol.

use manet_proto::wire::{Flooded, Message};
use manet_proto::{Cost, Event, Protocol};
use manetlab::{Medium, Testbed, Topology};

use crate::net::{Net, every_protocol, millis, played, secs, settled};
use crate::wire::inject;

/// Bytes that a node sends each second, in a mesh with no traffic.
fn idle_rate(protocol: Protocol, topology: Topology) -> f64 {
    let mut sim = settled(protocol, topology, 1);
    let before = sim.control_traffic().unwrap().bytes;
    sim.wait(secs(100)).unwrap();
    (sim.control_traffic().unwrap().bytes - before) as f64 / 100.0 / sim.topology().count() as f64
}

#[test]
fn an_idle_node_sends_only_small_hellos_however_many_neighbors_it_has() {
    every_protocol(|protocol| {
        let crowd = Topology::within(&[[0.0, 0.0]; 70], 1.0);
        for topology in [Topology::chain(2), Topology::grid(7), crowd] {
            let rate = idle_rate(protocol, topology);
            assert!((5.0..10.0).contains(&rate), "{rate} bytes a second");
        }
    });
}

#[test]
fn an_idle_mesh_logs_nothing() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-A");
        let lines = net.logged(|_| true);
        net.wait(secs(600));
        assert_eq!(net.logged(|_| true), lines);
    });
}

#[test]
fn a_link_is_probed_only_while_data_flows() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B");
        let idle = net.stats("A").sent.probe;
        net.stream("A", "B", secs(2));
        let busy = net.stats("A").sent.probe;
        net.wait(secs(60));
        assert!((15..30).contains(&(busy - idle)), "{} probes", busy - idle);
        assert_eq!(net.stats("A").sent.probe, busy);
    });
}

#[test]
fn a_one_way_link_is_shown_and_never_used() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C A>C");
        assert_eq!((net.deliver("A", "C").hops, net.deliver("C", "A").hops), (2, 2));
        assert!(net.neighbor("C", "A").unwrap().problem.unwrap().contains("one-way"));
        assert_eq!(net.neighbor("A", "C"), None);
    });
}

#[test]
fn an_idle_link_that_becomes_one_way_is_dropped_by_both_ends_and_taken_back_when_it_heals() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B");
        let usable = |net: &Net| {
            [net.neighbor("A", "B"), net.neighbor("B", "A")]
                .map(|link| link.is_some_and(|link| link.usable))
        };
        net.cut("A>B");
        net.wait(secs(5));
        assert_eq!(usable(&net), [false, false]);
        net.link("A>B");
        net.wait(secs(4));
        assert_eq!(usable(&net), [true, true]);
    });
}

#[test]
fn a_neighbor_that_left_is_forgotten() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B");
        net.cut("A-B");
        net.wait(secs(5));
        assert!(net.neighbor("A", "B").unwrap().problem.unwrap().contains("silent"));
        net.wait(secs(30));
        assert_eq!(net.neighbor("A", "B"), None);
    });
}

#[test]
fn a_clean_path_is_preferred_to_a_lossy_shortcut() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "A-B-C");
        net.set_loss("A-C", Some(0.5));
        let mut net = net.settle();
        assert_eq!(net.lost_in("A", "C", secs(60)), 0);
        assert_eq!(net.route("A", "C"), "A-B-C");
    });
}

#[test]
fn a_flow_leaves_a_link_that_turns_poor() {
    every_protocol(|protocol| {
        // The losses are random. They show within 5 s in nine runs of ten, and within 10 s in nearly all.
        let left = [5, 10].map(|seconds| {
            let has_left = |seed: &u64| {
                let sim = played(&format!(
                    "protocol = '{protocol}'\nseed = {seed}\nsettle = '15s'\nduration = '{}s'\nlinks = ['A-B-C', 'B-x-y-C']\n\
                     flow = [{{ from = 'A', to = 'C', rate = 20 }}]\nfault = [{{ at = '2s', restore = 'B-C', loss = 0.4 }}]",
                    2 + seconds
                ));
                sim.route(0, 2).unwrap() == [0, 1, 3, 4, 2]
            };
            (1..=40).filter(has_left).count()
        });
        assert!(left[0] >= 30 && left[1] >= 37, "{left:?} of 40");
    });
}

#[test]
fn a_poor_link_is_used_when_it_is_the_only_way() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D");
        net.set_loss("B-C", Some(0.4));
        net.wait(secs(60));
        assert!(!net.neighbor("B", "C").unwrap().good);
        let lost = net.lost_in("A", "D", secs(60));
        assert!(lost < 720, "{lost} of 1200 lost, where the link itself loses 480");
    });
}

#[test]
fn a_slow_link_is_not_a_broken_one() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "A-B-C")
            .on(Medium { delay: millis(150), jitter: millis(20), ..Medium::default() })
            .settle();
        assert_eq!(net.lost_in("A", "C", secs(30)), 0);
        assert_eq!(net.logged(|event| matches!(event, Event::NeighborLost(..))), 0);
    });
}

#[test]
fn a_node_that_stood_still_trusts_no_old_link_and_catches_up() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C D-C");
        net.stream("A", "C", secs(1));
        net.sim.set_paused(0, true).unwrap();
        net.stream("C", "A", secs(1));
        net.cut("A-B");
        net.link("A-D");
        net.wait(secs(6));
        net.sim.set_paused(0, false).unwrap();
        assert_eq!((net.daemon("A").status().neighbors, net.route("A", "C").as_str()), (0, "A"));
        assert!(net.time_to_reach("A", "C") < secs(1));
    });
}

#[test]
fn a_flooded_message_that_waited_through_a_stall_is_not_passed_on() {
    let relayed_after = |stall| {
        let mut net = Net::settled(Protocol::Cob, "A-B-C");
        let sender = net.daemon("A").identity();
        let flooded = Flooded { origin: sender, counter: 1, distance: Cost(0), extensions: vec![] };
        net.sim.set_paused(1, true).unwrap();
        net.wait(stall);
        net.sim.set_paused(1, false).unwrap();
        inject(&mut net.sim, 0, 1, &[Message::Flooded(flooded)]);
        net.wait(secs(1));
        net.stats("B").sent.notice
    };
    assert_eq!([secs(1), secs(10)].map(relayed_after), [1, 0]);
}

#[test]
fn a_steady_path_is_preferred_to_a_link_that_comes_and_goes_every_second() {
    every_protocol(|protocol| {
        for (chains, link, to) in [("A-C A-B-C", "A-C", "C"), ("A-B-C-D B-p-q-r-C", "B-C", "D")] {
            let mut net = Net::settled(protocol, chains);
            let mut flap = |times| {
                let first = net.sim.sent().len();
                for _ in 0..times {
                    net.stream("A", to, secs(1));
                    net.cut(link);
                    net.stream("A", to, secs(1));
                    net.link(link);
                }
                net.wait(secs(1));
                net.sim.sent()[first..].iter().filter(|packet| packet.arrival.is_none()).count()
            };
            flap(5);
            let lost = flap(60);
            assert!(lost <= 24, "{lost} of 2400 packets were lost in {chains}");
        }
    });
}
