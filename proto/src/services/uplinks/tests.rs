//! One node's choices among exit nodes, in virtual time.

use std::net::Ipv4Addr;

use super::*;
use crate::{BootId, Cost, Identity};

const SERVER: [u8; 4] = [198, 51, 100, 1];
const OWN: [u8; 4] = [10, 0, 0, 1];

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
        let flooded = Flooded {
            origin: Identity { node: node(host), boot: BootId(1) },
            counter: self.floods,
            distance: Cost(distance),
            extensions: vec![Extension::Prefixes(prefixes)],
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

    /// The exit node of the last packet that has left.
    fn exit(&mut self) -> Option<NodeId> {
        self.outputs().into_iter().rev().find_map(|output| match output {
            Output::Encapsulate(to, datagram) if datagram.len() > 1 => Some(to),
            _ => None,
        })
    }

    fn send(&mut self, to: [u8; 4]) -> Option<NodeId> {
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
