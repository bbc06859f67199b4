//! What keeps a mesh calm: absent nodes, routes in periodic use, and messages for links that are down.

use manet_proto::wire::{Message, Probe};
use manet_proto::{Class, Protocol, Stamp};
use manetlab::{Medium, Sent, Testbed};

use crate::net::{LONE_ROUTE, Net, every_protocol, millis, secs};
use crate::wire::{inject, sent_by};

/// Sends one packet a second from A to Z, and gives the searches that A starts meanwhile.
fn searches_in(net: &mut Net, seconds: u32) -> u64 {
    let before = net.stats("A").discoveries.started;
    for _ in 0..seconds {
        net.send("A", "Z");
        net.wait(secs(1));
    }
    net.stats("A").discoveries.started - before
}

#[track_caller]
fn await_next_search(net: &mut Net) {
    assert!((0..120).any(|_| searches_in(net, 1) > 0), "A has not searched for two minutes");
}

#[test]
fn searches_for_a_node_that_stays_away_become_rare_and_it_is_found_at_once_when_it_returns() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-Z");
        net.stop("Z");
        searches_in(&mut net, 60);
        assert!((3..=4).contains(&searches_in(&mut net, 120)));
        await_next_search(&mut net);
        net.wait(secs(2));

        net.start("Z");

        assert!(net.time_to_reach("A", "Z") < secs(2));
    });
}

#[test]
fn searches_for_four_classes_that_fail_together_lengthen_the_wait_no_more_than_one() {
    let mut net = Net::settled(Protocol::Prds, "A-B Z");
    Class::ALL.into_iter().for_each(|class| _ = net.sim.send_marked(0, 2, class));
    net.wait_until(millis(100), |net| net.stats("A").discoveries.failed == 4);
    net.wait(millis(1100));
    for class in Class::ALL {
        net.sim.send_marked(0, 2, class);
    }
    net.wait(millis(100));
    assert_eq!(net.stats("A").discoveries.started, 8);
}

#[test]
fn on_a_slow_channel_the_first_flood_of_a_search_does_not_wait_for_all_other_attempts() {
    for protocol in [Protocol::Cob, Protocol::Arch] {
        let slow = Medium { delay: millis(60), ..Medium::default() };
        let mut net = Net::new(protocol, "A-B-C Z").on(slow).settle();
        net.sim.keep_frames().unwrap();
        net.send("A", "Z");
        let mut after = |span| {
            net.wait(span);
            let floods = sent_by(&net.sim, 0).filter(|it| matches!(it, Message::FloodRequest(_)));
            let searches = net.stats("A").discoveries;
            [floods.count() as u64, searches.fallback, searches.failed]
        };
        assert_eq!([after(secs(3)), after(secs(7))], [[1, 1, 0], [2, 1, 1]]);
    }
}

#[test]
fn on_a_slow_channel_a_search_by_rings_goes_straight_to_its_own_last_flood() {
    for protocol in [Protocol::Aodv, Protocol::Prds] {
        let requests = |delay| {
            let medium = Medium { delay, ..Medium::default() };
            let mut net = Net::new(protocol, "A-B-C Z").on(medium).settle();
            net.send("A", "Z");
            net.wait_until(millis(100), |net| net.stats("A").discoveries.failed == 1);
            assert_eq!(net.stats("A").discoveries.fallback, 1);
            net.stats("A").sent.request
        };
        let (quick, slow) = (requests(millis(1)), requests(millis(100)));
        assert!(slow < quick, "{protocol}: {slow} requests against {quick}");
    }
}

#[test]
fn an_absent_node_is_found_soon_when_a_relay_to_it_comes_into_range() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C y-Z");
        searches_in(&mut net, 90);
        await_next_search(&mut net);
        net.wait(secs(2));

        net.link("C-y");

        assert!(net.time_to_reach("A", "Z") < secs(5));
    });
}

#[test]
fn a_route_that_is_used_at_intervals_is_kept_until_that_stops() {
    every_protocol(|protocol| {
        for (pause, searches) in [(15, 1), (70, 2)] {
            let mut net = Net::settled(protocol, "A-B-C-Z");
            for _ in 0..6 {
                net.deliver("A", "Z");
                net.wait(secs(pause));
            }
            assert_eq!(net.total(|stats| stats.discoveries.started), searches, "every {pause} s");
            net.wait(secs(2 * pause) + LONE_ROUTE);
            assert_eq!(net.route("A", "Z"), "A");
        }
    });
}

#[test]
fn messages_over_a_link_that_is_down_are_acknowledged_only_once_they_are_acted_on() {
    for (is_back, acted_on) in [(false, 0), (true, 1)] {
        let mut net = Net::settled(Protocol::Cob, "A-B");
        net.cut("A-B");
        net.wait(secs(6));
        let before = net.stats("B").sent;
        let probe = Probe { serial: 200, stamp: Stamp::default() };
        net.sim.keep_frames().unwrap();
        if is_back {
            net.link("A-B");
        }

        inject(&mut net.sim, 0, 1, &[Message::Probe(probe), Message::TrainEnd(1)]);
        net.wait(millis(200));

        let sent = |wanted: fn(&Message) -> bool| sent_by(&net.sim, 1).filter(wanted).count();
        assert_eq!(sent(|it| matches!(it, Message::Ack(Probe { serial: 200, .. }))), acted_on);
        assert_eq!(sent(|message| matches!(message, Message::TrainResult(_))), acted_on);
        assert!(net.stats("B").sent.probe > before.probe);
    }
}

#[test]
fn a_neighbor_whose_data_arrives_is_not_given_up_for_its_missing_acks() {
    let mut net = Net::settled(Protocol::Cob, "A-B");
    net.stream("A", "B", secs(1));
    net.stream("B", "A", secs(1));
    // B's kernel goes on sending, while its acks wait as if in a queue.
    net.sim.set_paused(1, true).unwrap();
    for _ in 0..30 {
        net.send("A", "B");
        net.send("B", "A");
        net.wait(millis(50));
    }
    assert!(net.neighbor("A", "B").unwrap().usable);
    net.stream("A", "B", secs(1));
    assert!(!net.neighbor("A", "B").unwrap().usable);
}

#[test]
fn a_node_whose_probes_do_not_follow_its_data_is_told_that_the_data_arrives() {
    let mut net = Net::settled(Protocol::Cob, "A-B");
    let acks = |net: &Net| net.stats("B").sent.ack;
    net.stream("A", "B", secs(2));
    assert_eq!(acks(&net), net.stats("A").sent.probe);
    let before = acks(&net);
    net.sim.set_paused(0, true).unwrap();
    net.stream("A", "B", millis(1900));
    assert_eq!(acks(&net) - before, 2);
}

#[test]
fn round_trips_from_a_busy_start_do_not_slow_later_searches() {
    every_protocol(|protocol| {
        let first_packet = |delay_at_start| {
            let mut net = Net::new(protocol, "A-B-C-D-E-F-Z")
                .on(Medium { delay: delay_at_start, ..Medium::default() });
            net.sim.start_all().unwrap();
            net.wait(secs(1));
            net.sim.set_medium(Medium::default());
            net.wait(secs(20));
            net.deliver("A", "Z").delay
        };
        let usual = first_packet(Medium::default().delay);
        assert!(first_packet(millis(30)) < usual + millis(50));
    });
}

#[test]
fn an_idle_link_that_is_really_slow_is_soon_left_alone() {
    let mut net = Net::new(Protocol::Cob, "A-B")
        .on(Medium { delay: millis(200), ..Medium::default() })
        .settle();
    net.wait(secs(60));
    let before = net.total(|stats| stats.sent.probe);
    net.wait(secs(120));
    assert_eq!(net.total(|stats| stats.sent.probe), before);
}

#[test]
fn packets_that_a_break_took_on_a_fading_channel_still_arrive_before_newer_ones() {
    // The link to x makes A's channel fade, so A asks about B's last data and waits in vain.
    let mut net = Net::new(Protocol::Cob, "A-B-Z A-C-Z B-C x");
    net.set_loss("A-x", Some(0.3));
    let mut net = net.settle();
    net.stream("A", "Z", secs(2));
    let relay = net.relay_of("A", "Z", Class::BEST_EFFORT).to_owned();

    net.sim.kill(net.node(&relay)).unwrap();
    net.cut(&format!("A-{relay}-Z"));
    let packets = net.stream("A", "Z", secs(3));

    let arrivals: Vec<_> = net.sim.sent()[packets].iter().filter_map(Sent::arrived_at).collect();
    assert!(net.stats("A").packets.resent > 0 && arrivals.is_sorted(), "{arrivals:?}");
}
