//! One node's choices among exit nodes, in virtual time.

use std::net::Ipv4Addr;

use super::*;
use crate::wire::ExitPriority;
use crate::{BootId, Cost, Identity};

const SERVER: [u8; 4] = [198, 51, 100, 1];
const OWN: [u8; 4] = [10, 0, 0, 1];

/// The exit node that has a low priority.
const PHONE: u8 = 9;

/// Node 10.0.0.1, which reaches everything.
struct Client {
    cx: Context,
    uplinks: Uplinks,
    floods: u16,
}

fn node(host: u8) -> NodeId {
    Ipv4Addr::new(10, 0, 0, host).into()
}

fn packet(source: [u8; 4], destination: [u8; 4]) -> Vec<u8> {
    [&[0x45; 12][..], &source, &destination].concat()
}

impl Client {
    fn new() -> Self {
        let mut env = Env::of_host(1, 1);
        env.settings.reach = vec!["0.0.0.0/0".parse().unwrap()];
        Self { cx: Context::new(env), uplinks: Uplinks::default(), floods: 0 }
    }

    /// One that has asked, and heard these exit nodes with their distances.
    fn knowing(exits: &[(u8, u16, &str)]) -> Self {
        let mut client = Self::new();
        client.uplinks.inquiries.are_due(Instant::ZERO, false);
        exits.iter().for_each(|&(host, distance, prefixes)| client.hear(host, distance, prefixes));
        client.wait(1000);
        client
    }

    fn hear(&mut self, host: u8, distance: u16, prefixes: &str) {
        self.floods += 1;
        let prefixes = prefixes.split_whitespace().map(|text| text.parse().unwrap()).collect();
        let priority = (host == PHONE).then_some(Extension::ExitPriority(ExitPriority(50)));
        let flooded = Flooded {
            origin: Identity { node: node(host), boot: BootId(1) },
            counter: self.floods,
            distance: Cost(distance),
            extensions: [Extension::Prefixes(prefixes)].into_iter().chain(priority).collect(),
        };
        self.uplinks.on_flooded(&mut self.cx, &flooded, true);
    }

    fn announce(&mut self, prefix: &str) {
        self.uplinks.on_input(&mut self.cx, &Input::Uplinks(vec![(prefix.parse().unwrap(), None)]));
    }

    fn wait(&mut self, millis: u64) {
        let end = self.cx.env.now + Duration::from_millis(millis);
        while let Some(deadline) = self.uplinks.deadline().filter(|&deadline| deadline <= end) {
            self.cx.env.now = deadline;
            self.uplinks.on_timer(&mut self.cx);
        }
        self.cx.env.now = end;
    }

    fn outputs(&mut self) -> Vec<Output> {
        std::iter::from_fn(|| self.cx.env.next_output()).collect()
    }

    /// The exit node of the first packet that has left. A copy for another may follow it.
    fn exit(&mut self) -> Option<NodeId> {
        self.outputs().into_iter().find_map(|output| match output {
            Output::Encapsulate(to, datagram) if datagram.len() > 1 => Some(to),
            _ => None,
        })
    }

    fn send(&mut self, to: [u8; 4]) -> Option<NodeId> {
        self.outputs();
        self.uplinks.on_outside(&mut self.cx, &packet(OWN, to));
        self.exit()
    }

    /// Says whether the packet is decapsulated.
    fn receive(&mut self, from: u8, source: [u8; 4], destination: [u8; 4]) -> bool {
        let datagram =
            Tunneled { wants_answer: false, packet: &packet(source, destination) }.encode();
        self.uplinks.on_tunneled(&mut self.cx.env, node(from), &datagram);
        self.outputs().iter().any(|output| matches!(output, Output::Decapsulate(_)))
    }
}

#[test]
fn the_first_packet_waits_for_the_longest_prefix_and_then_the_nearest_exit() {
    let mut client = Client::new();
    assert_eq!(client.send(SERVER), None);
    client.hear(2, 10, "0.0.0.0/0");
    client.hear(3, 50, "198.51.100.0/24");
    client.hear(4, 40, "198.51.100.0/24");
    assert_eq!(client.exit(), None);
    client.wait(150);
    assert_eq!((client.exit(), client.send([192, 0, 2, 1])), (Some(node(4)), Some(node(2))));
}

#[test]
fn a_flow_keeps_its_exit_until_that_withdraws_while_new_flows_take_a_nearer() {
    let mut client = Client::knowing(&[(2, 30, "0.0.0.0/0")]);
    client.send(SERVER);
    client.hear(3, 10, "0.0.0.0/0");
    assert_eq!([SERVER, [192, 0, 2, 1]].map(|to| client.send(to)), [2, 3].map(node).map(Some));
    client.hear(2, 30, "");
    assert_eq!(client.send(SERVER), Some(node(3)));
}

#[test]
fn a_flow_outlasts_a_pause_but_leaves_a_silent_exit_for_good() {
    let mut client = Client::knowing(&[(2, 10, "0.0.0.0/0"), (3, 30, "0.0.0.0/0")]);
    client.send(SERVER);
    client.wait(1100);
    assert_eq!(client.send(SERVER), Some(node(2)));
    client.wait(100);
    assert_eq!(client.send(SERVER), Some(node(3)));
    client.receive(2, SERVER, OWN);
    assert_eq!(client.send(SERVER), Some(node(3)));
}

#[test]
fn an_idle_flow_keeps_its_exit_though_only_another_answers_the_next_inquiry() {
    let mut client = Client::knowing(&[(3, 30, "0.0.0.0/0")]);
    client.send(SERVER);
    client.receive(3, SERVER, OWN);
    client.wait(500_000);
    client.send(SERVER);
    client.hear(2, 40, "0.0.0.0/0");
    client.wait(150);
    assert_eq!((client.exit(), client.send([192, 0, 2, 1])), (Some(node(3)), Some(node(2))));
}

#[test]
fn a_flow_from_outside_is_answered_through_the_exit_that_it_came_by() {
    let mut client = Client::knowing(&[(2, 10, "0.0.0.0/0"), (3, 30, "0.0.0.0/0")]);
    assert!(client.receive(3, SERVER, OWN));
    assert_eq!(client.send(SERVER), Some(node(3)));
}

#[test]
fn with_no_exit_or_only_a_dead_one_the_sender_is_told() {
    let mut dead = Client::knowing(&[(2, 10, "0.0.0.0/0")]);
    dead.send(SERVER);
    dead.wait(4000);
    for mut client in [Client::new(), dead] {
        assert_eq!(client.send(SERVER), None);
        client.wait(900);
        assert!(client.outputs().contains(&Output::Unreachable(packet(OWN, SERVER))));
    }
}

#[test]
fn only_packets_between_what_is_announced_and_what_is_reached_are_decapsulated() {
    let mut client = Client::new();
    client.announce("192.168.1.0/24");
    let (on_lan, also_on_lan) = ([192, 168, 1, 2], [192, 168, 1, 3]);
    assert!(client.receive(2, SERVER, on_lan) && client.receive(2, [10, 0, 0, 2], on_lan));
    for (source, destination) in [
        (SERVER, [192, 168, 2, 2]),
        (SERVER, [10, 0, 0, 3]),
        ([10, 0, 0, 3], on_lan),
        (also_on_lan, on_lan),
    ] {
        assert!(!client.receive(2, source, destination), "{source:?} to {destination:?}");
    }
    client.cx.env.settings.reach.clear();
    assert!(!client.receive(2, SERVER, on_lan));
}

#[test]
fn an_exit_hands_no_packet_to_another_with_the_same_prefix() {
    let mut client = Client::knowing(&[(2, 10, "0.0.0.0/0")]);
    client.announce("0.0.0.0/0");
    assert_eq!(client.send(SERVER), None);
}

#[test]
fn an_exit_to_everything_unwraps_nothing_for_its_own_link() {
    let mut exit = Client::new();
    exit.announce("0.0.0.0/0");
    let decapsulated = [SERVER, [169, 254, 0, 9], [224, 0, 0, 1], [127, 0, 0, 1]]
        .map(|to| exit.receive(2, [10, 0, 0, 2], to));
    assert_eq!(decapsulated, [true, false, false, false]);
}

#[test]
fn a_steady_flow_asks_ever_more_seldom() {
    let mut inquiries = Inquiries::default();
    let at = |tenths: u32| Instant::ZERO + Duration::from_millis(100) * tenths;
    let asked: Vec<u32> = (0..1800).filter(|&tenths| inquiries.are_due(at(tenths), true)).collect();
    assert_eq!(asked, [0, 2, 8, 32, 128, 512, 1112, 1712]);
}

/// Sends a packet every 100 ms, with the keepalives answered, and gives the exit node of each datagram.
fn stream(client: &mut Client, packet: &[u8], tenths: u32) -> Vec<NodeId> {
    let mut exits = Vec::new();
    for _ in 0..tenths {
        client.uplinks.on_outside(&mut client.cx, packet);
        for output in client.outputs() {
            if let Output::Encapsulate(to, _) = output {
                client.uplinks.on_tunneled(&mut client.cx.env, to, &[0]);
                exits.push(to);
            }
        }
        client.wait(100);
    }
    exits
}

fn three_exits() -> Client {
    let default = "0.0.0.0/0";
    Client::knowing(&[
        (2, 10, default),
        (3, 30, default),
        (4, 20, default),
        (5, 10, "192.0.2.0/24"),
    ])
}

#[test]
fn a_flow_with_no_answers_stays_and_sends_ever_fewer_copies_by_the_other_exits() {
    let mut exits = stream(&mut three_exits(), &packet(OWN, SERVER), 160);
    exits.retain(|&exit| exit != node(2));
    assert_eq!(exits, [4, 3, 4, 3].map(node));
    assert_eq!(stream(&mut three_exits(), &packet(OWN, [192, 0, 2, 1]), 50), [node(5); 50]);
}

#[test]
fn a_flow_moves_to_the_exit_that_answers_a_copy_and_new_flows_avoid_the_old_one() {
    let mut client = three_exits();
    stream(&mut client, &packet(OWN, SERVER), 11);
    client.receive(4, SERVER, OWN);
    assert_eq!([SERVER, [203, 0, 113, 1]].map(|to| client.send(to)), [Some(node(4)); 2]);

    client.receive(2, [203, 0, 113, 2], OWN);
    assert_eq!(client.send([203, 0, 113, 3]), Some(node(2)));
}

#[test]
fn a_flow_that_has_worked_moves_only_after_answers_to_two_copies() {
    for (first, second, exit) in [(&[4, 4][..], &[][..], 2), (&[4, 2], &[4], 2), (&[4], &[4], 4)] {
        let mut client = three_exits();
        client.receive(2, SERVER, OWN);
        for (tenths, answers) in [(21, first), (41, second)] {
            stream(&mut client, &packet(OWN, SERVER), tenths);
            answers.iter().for_each(|&from| _ = client.receive(from, SERVER, OWN));
        }
        assert_eq!(client.send(SERVER), Some(node(exit)), "{first:?}, then {second:?}");
    }
}

#[test]
fn of_tcp_only_a_syn_is_copied() {
    for (flags, datagrams) in [(0x02, 21), (0x12, 20), (0x10, 20)] {
        let mut segment = [packet(OWN, SERVER), vec![0; 20]].concat();
        (segment[9], segment[33]) = (6, flags);
        assert_eq!(stream(&mut three_exits(), &segment, 20).len(), datagrams);
    }
}

#[test]
fn an_exit_withdraws_for_a_while_if_one_packet_keeps_coming_back() {
    // Each packet has its hops left, and a number early in its payload, where a ping has its time.
    let withdraws = |packets: &[(u8, u8)]| {
        let mut exit = Client::new();
        exit.announce("0.0.0.0/0");
        for &(hops_left, number) in packets {
            let mut packet = [packet([10, 0, 0, 2], SERVER), vec![7; 64]].concat();
            (packet[8], packet[28]) = (hops_left, number);
            let datagram = Tunneled { wants_answer: false, packet: &packet }.encode();
            exit.uplinks.on_tunneled(&mut exit.cx.env, node(2), &datagram);
        }
        [29_000, 1000].map(|millis| {
            exit.wait(millis);
            exit.uplinks.announced(SERVER.into()).is_none()
        })
    };
    let alike = |hops: &[u8]| withdraws(&Vec::from_iter(hops.iter().map(|&left| (left, 0))));
    assert_eq!(alike(&[39, 37, 35, 33]), [true, false]);
    assert_eq!(alike(&[39, 39, 37, 37, 35, 35, 33]), [true, false], "two packets in the loop");
    assert_eq!(alike(&[1, 2, 3, 4]), [false; 2], "a traceroute");
    assert_eq!(alike(&[30; 4]), [false; 2]);
    assert_eq!(withdraws(&[(30, 1), (29, 2), (28, 3), (27, 4)]), [false; 2]);
}

/// Sends ten packets a second for ten minutes, of which only the phone answers any. The cable's announcements
/// arrive all the while. Says how often the flow has moved to the cable.
fn moves_to_the_cable(client: &mut Client, sent: &[u8], meanwhile: fn(&mut Client)) -> usize {
    let (mut last, mut moves) = (None, 0);
    for _ in 0..6000 {
        [2, PHONE].into_iter().for_each(|exit| client.hear(exit, 10, "0.0.0.0/0"));
        meanwhile(client);
        client.outputs();
        client.uplinks.on_outside(&mut client.cx, sent);
        let exits =
            Vec::from_iter(client.outputs().into_iter().filter_map(|output| match output {
                Output::Encapsulate(to, _) => Some(to),
                _ => None,
            }));
        if exits.contains(&node(PHONE)) {
            client.receive(PHONE, SERVER, OWN);
        }
        moves += usize::from(exits[0] == node(2) && last != Some(node(2)));
        last = Some(exits[0]);
        client.wait(100);
    }
    moves
}

#[test]
fn an_exit_of_high_priority_whose_tunnel_is_closed_gets_a_flow_back_ever_more_seldom() {
    let mut client = Client::knowing(&[(2, 10, "0.0.0.0/0")]);
    let mut segment = [packet(OWN, SERVER), vec![0; 20]].concat();
    (segment[9], segment[33]) = (6, 0x10);
    assert_eq!(
        moves_to_the_cable(&mut client, &segment, |_| {}),
        4,
        "at first, and after 1, 2 and 4 minutes"
    );
}

#[test]
fn a_flow_that_an_exit_of_high_priority_loses_stays_away_though_that_serves_others() {
    let mut client = Client::knowing(&[(2, 10, "0.0.0.0/0")]);
    assert_eq!(
        moves_to_the_cable(&mut client, &packet(OWN, SERVER), |client| _ =
            client.receive(2, [9; 4], OWN)),
        1
    );
}
