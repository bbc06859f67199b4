//! Packets for groups: who gets them, and for how many frames.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use manet_proto::wire::{GroupContent, Message, Multicast, MulticastId, PacketPart};
use manet_proto::{Event, Input, Protocol, Relay};
use manetlab::bench::radio::Site;
use manetlab::{Driver, RadioModel, Sim, Testbed, Topology, address};

use crate::net::{Net, SETTLING, every_protocol, leads, millis, secs, settled, total};
use crate::wire::inject;

const GROUP: [u8; 4] = [239, 2, 3, 1];

/// An IPv4 packet of `size` bytes, of which only the addresses and a `number` are set.
fn packet(from: usize, group: [u8; 4], number: u16, size: usize) -> Vec<u8> {
    let start = [0x45, 0, 0, 0, 0, 0, 0, 0, 1, 17, 0, 0];
    let mut packet = [&start[..], &address(from).octets(), &group, &number.to_be_bytes()].concat();
    packet.extend((packet.len()..size).map(|index| index as u8));
    packet
}

fn join(sim: &mut Sim, members: impl IntoIterator<Item = usize>) {
    members.into_iter().for_each(|node| sim.input(node, Input::Joined([GROUP.into()].into())));
    sim.wait(secs(1)).unwrap();
}

/// What some packets of node 0 have come to.
struct Outcome {
    /// The packets that have arrived, at all members together. None came twice, or was damaged.
    arrived: usize,
    /// The multicast messages of all nodes, for each packet.
    messages: f64,
}

fn send(sim: &mut Sim, count: u16, size: usize, spacing: Duration) -> Outcome {
    let messages = |sim: &Sim| total(sim, |stats| stats.sent.multicast);
    let (before, mut sent) = (messages(sim), BTreeSet::new());
    for number in 0..count {
        let packet = packet(0, GROUP, number, size);
        sim.input(0, Input::Multicast(&packet));
        sent.insert(packet);
        sim.wait(spacing).unwrap();
    }
    sim.wait(secs(2)).unwrap();
    let arrived = sim.take_multicast();
    assert_eq!(BTreeSet::from_iter(&arrived).len(), arrived.len(), "a packet came twice");
    assert!(arrived.iter().all(|(node, packet)| *node != 0 && sent.contains(packet)));
    Outcome { arrived: arrived.len(), messages: (messages(sim) - before) as f64 / f64::from(count) }
}

fn stream(sim: &mut Sim, count: u16) -> Outcome {
    send(sim, count, 300, millis(100))
}

#[test]
fn each_member_gets_each_packet_once_for_under_half_of_a_floods_frames() {
    every_protocol(|protocol| {
        for seed in 1..=5 {
            let topology = Topology::connected(30, 12, &mut Rng::with_seed(seed));
            let mut sim = settled(protocol, topology, seed);
            join(&mut sim, 0..30);
            let Outcome { arrived, messages } = stream(&mut sim, 20);
            println!("{messages} messages for each packet");
            assert!(arrived == 29 * 20 && messages < 15.0, "{seed}: {arrived}, {messages}");
        }
    });
}

#[test]
fn so_does_each_in_a_sparse_mesh_whatever_the_size_of_the_packet() {
    every_protocol(|protocol| {
        for (seed, size) in (1..).zip([22, 1024, 1025, 1500, 9000]) {
            let topology = Topology::connected(25, 5, &mut Rng::with_seed(seed));
            let mut sim = settled(protocol, topology, seed);
            join(&mut sim, (1..25).step_by(3));
            assert_eq!(send(&mut sim, 3, size, millis(100)).arrived, 8 * 3, "{size}");
        }
    });
}

#[test]
fn leaders_relay_and_so_do_only_the_gateways_that_are_needed() {
    let mut net = Net::settled(Protocol::Cob, "A-g1-B A-g2-B B-g3-C C-m");
    let member = net.node("m");
    join(&mut net.sim, [member]);
    assert_eq!(stream(&mut net.sim, 5).arrived, 5);
    let relayed = |name| net.stats(name).multicast.relayed;
    assert_eq!([relayed("g1") + relayed("g2"), relayed("B"), relayed("m")], [5, 5, 0]);
}

#[test]
fn a_leader_is_chosen_before_a_node_that_would_cover_as_much() {
    for chains in ["S-a-T S-b-T a-b", "S-b-T S-a-T a-b"] {
        let mut net = Net::new(Protocol::Cob, chains);
        net.start("a");
        net.wait(SETTLING);
        ["S", "b", "T"].into_iter().for_each(|name| net.start(name));
        net.wait(SETTLING);
        assert!(leads(&net.sim, net.node("a")));
        join(&mut net.sim, [2]);
        assert_eq!(stream(&mut net.sim, 5).arrived, 5);
        assert_eq!(["a", "b"].map(|name| net.stats(name).multicast.relayed), [5, 0]);
    }
}

#[test]
fn a_group_with_no_member_costs_only_queries_and_an_idle_one_nothing() {
    let mut net = Net::settled(Protocol::Cob, "A-B-C-D");
    join(&mut net.sim, [0]);
    let Outcome { arrived, messages } = stream(&mut net.sim, 300);
    assert!(arrived == 0 && messages < 0.1, "{messages}");
    let counts = net.stats("A").multicast;
    assert_eq!((counts.sent, counts.unwanted), (0, 300));

    join(&mut net.sim, [3]);
    assert_eq!(stream(&mut net.sim, 5).arrived, 5);

    let before = net.total(|stats| stats.sent.multicast);
    net.wait(secs(900));
    assert_eq!(net.total(|stats| stats.sent.multicast), before);
    assert_eq!(
        stream(&mut net.sim, 1).arrived,
        1,
        "a lone packet waits for the answer to its query"
    );
}

#[test]
fn a_stream_outlasts_its_reports_and_all_members_but_the_last() {
    let mut net = Net::settled(Protocol::Aodv, "A-B-C-D");
    join(&mut net.sim, [2, 3]);
    assert_eq!(send(&mut net.sim, 700, 100, secs(1)).arrived, 2 * 700);

    net.sim.input(3, Input::Joined([].into()));
    assert_eq!(stream(&mut net.sim, 50).arrived, 50);

    let before = net.stats("A").multicast.sent;
    net.stop("C");
    stream(&mut net.sim, 100);
    assert!(net.stats("A").multicast.sent - before <= 21);
}

#[test]
fn two_members_that_both_send_find_each_other_however_their_reports_fall() {
    for seed in 1..=20 {
        let mut sim = settled(Protocol::Cob, Topology::chain(3), seed);
        join(&mut sim, [0, 2]);
        for node in [0, 2] {
            sim.input(node, Input::Multicast(&packet(node, GROUP, 0, 100)));
        }
        sim.wait(secs(1)).unwrap();
        assert_eq!(sim.take_multicast().len(), 2, "{seed}");
    }
}

#[test]
fn a_relay_that_vanishes_is_replaced_and_no_packet_is_lost() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-D A-C-D D-E");
        let member = net.node("E");
        join(&mut net.sim, [member]);
        stream(&mut net.sim, 5);
        let relay = if net.stats("B").multicast.relayed > 0 { "B" } else { "C" };
        net.sim.kill(net.node(relay)).unwrap();
        assert_eq!(stream(&mut net.sim, 30).arrived, 30);
    });
}

#[test]
fn a_node_that_never_relays_does_not_and_one_that_would_rather_not_does_if_it_must() {
    for (relay, arrived) in [(Relay::Never, 0), (Relay::LastResort, 5)] {
        let mut net = Net::new(Protocol::Cob, "A-B-C");
        net.sim.configure(1, |settings| settings.relay = relay);
        let mut net = net.settle();
        join(&mut net.sim, [2]);
        assert_eq!(stream(&mut net.sim, 5).arrived, arrived);
    }
}

#[test]
fn a_talkative_program_is_limited_and_named_once_and_other_groups_go_on() {
    let (mut net, quiet) = (Net::settled(Protocol::Cob, "A-B-C"), [239, 9, 9, 9]);
    net.sim.input(2, Input::Joined([GROUP.into(), quiet.into()].into()));
    net.wait(secs(1));
    for number in 0..10_000 {
        let group = if number % 100 == 0 { quiet } else { GROUP };
        net.sim.input(0, Input::Multicast(&packet(0, group, number, 200)));
        net.wait(millis(1));
    }
    net.wait(secs(1));
    let received = Vec::from_iter(net.daemon("C").groups().iter().map(|it| it.packets.received));
    assert!(matches!(received[..], [595..=600, 100]), "{received:?}");
    assert_eq!(net.stats("A").multicast.limited, 9900 - received[0]);
    assert_eq!(net.logged(|event| matches!(event, Event::MulticastLimited(_))), 1);
}

#[test]
fn a_packet_that_is_not_for_its_messages_group_reaches_no_program() {
    let mut net = Net::settled(Protocol::Cob, "A-B");
    join(&mut net.sim, [1]);
    let id = MulticastId { origin: net.daemon("A").identity(), group: GROUP.into(), number: 9 };
    let part = PacketPart { index: 0, count: 1, bytes: packet(0, address(1).octets(), 0, 50) };
    let forged = Multicast { id, relays: Vec::new(), content: GroupContent::Data(part) };
    inject(&mut net.sim, 0, 1, &[Message::Multicast(forged)]);
    assert_eq!((net.sim.take_multicast().len(), net.stats("B").dropped.malformed), (0, 1));
}

#[test]
fn on_a_fading_radio_98_percent_arrive_of_a_stream_and_of_lone_packets() {
    const SITES: u64 = 10;
    every_protocol(|protocol| {
        for (count, size, spacing) in [(50, 300, millis(100)), (10, 1400, secs(3))] {
            let (mut arrived, mut messages) = (0, 0.0);
            for seed in 1..=SITES {
                let site = Site::new(Site::NODES, Site::SIDE, seed).unwrap();
                let radio = RadioModel::new(Driver::Pi);
                let mut sim = Sim::on_radio(protocol, site.places(), radio, seed);
                sim.start_all().unwrap();
                sim.wait(secs(20)).unwrap();
                join(&mut sim, 1..Site::NODES);
                let outcome = send(&mut sim, count, size, spacing);
                (arrived, messages) =
                    (arrived + outcome.arrived, messages + outcome.messages / SITES as f64);
            }
            let share =
                arrived as f64 / (SITES as usize * (Site::NODES - 1) * usize::from(count)) as f64;
            println!("{size} bytes: {share:.4}, for {messages:.1} messages each");
            assert!(share >= 0.98, "{size}: {share}");
        }
    });
}

#[test]
fn the_largest_burst_arrives_whole_and_in_order_also_as_a_groups_first_packets() {
    let mut net = Net::settled(Protocol::Cob, "A-B-C-D");
    join(&mut net.sim, [3]);
    net.sim.configure(0, |settings| settings.multicast_limit = 100);
    net.wait(secs(600));
    let burst = Vec::from_iter((0..200).map(|number| (3, packet(0, GROUP, number, 100))));
    burst.iter().for_each(|(_, packet)| net.sim.input(0, Input::Multicast(packet)));
    net.wait(secs(2));
    assert!(net.sim.take_multicast() == burst);
}

#[test]
fn programs_that_try_many_groups_send_few_messages_and_starve_no_stream() {
    let mut net = Net::settled(Protocol::Cob, "A-B-C");
    join(&mut net.sim, [2]);
    let before = net.stats("A").sent.multicast;
    for number in 0..5000_u16 {
        let [high, low] = number.to_be_bytes();
        net.sim.input(0, Input::Multicast(&packet(0, [239, 7, high, low], 0, 100)));
        net.sim.input(0, Input::Joined((0..100).map(|it| [239, 8, high, it].into()).collect()));
        if number % 100 == 0 {
            net.sim.input(0, Input::Multicast(&packet(0, GROUP, number, 100)));
        }
        net.wait(millis(1));
    }
    assert_eq!(net.sim.take_multicast().len(), 50);
    // In five seconds, that is the stream, and a burst and ten a second of both queries and reports.
    assert!(net.stats("A").sent.multicast - before <= 50 + 2 * (20 + 50));
}

#[test]
fn a_new_member_gets_no_packet_from_when_the_group_was_known_to_be_empty() {
    let mut net = Net::settled(Protocol::Cob, "A-B-C");
    for number in 0..50 {
        net.sim.input(0, Input::Multicast(&packet(0, GROUP, number, 100)));
        net.wait(millis(100));
    }
    join(&mut net.sim, [2]);
    assert_eq!(net.sim.take_multicast(), []);
}
