//! Feeds one node whatever a string of bytes describes, for the fuzzer and for property tests. Its
//! neighbours answer its probes, so their messages get as far as a real neighbour's would.
//!
//! The first byte picks the protocol and the settings. Each step after it is a byte that says what
//! happens, a length of two bytes, and that much data.

use std::time::Duration;

use manet_proto::wire::{Body, Header, Hop, Message, VERSION};
use manet_proto::{
    BootId, Class, Energy, Identity, Input, Instant, LinkAddress, Node, Output, Packet, Protocol,
    Relay, RouteKey, Settings, Stamp,
};

use super::radio::{link_address, node_with};
use super::{RADIO, Sim};
use crate::addresses::address_in_prefix;
use crate::{Testbed, Topology, address};

/// The node that is fed. Each of the first eight others can be its neighbour.
const TARGET: usize = 1;

/// The kinds of step, in the top five bits of its first byte. The other three name a node.
const FRAME: u8 = 0;
const WAIT: u8 = 1;
const PACKET: u8 = 2;
const TRAFFIC: u8 = 3;
const OUTSIDE: u8 = 4;
const TUNNELED: u8 = 5;
const ENERGY: u8 = 6;
const RAW: u8 = 7;
const TOGGLE: u8 = 8;
const MAP: u8 = 9;
const QUERY: u8 = 10;
const MULTICAST: u8 = 11;
const JOIN: u8 = 12;

/// The start of an IPv4 packet for the group that a step's data `[1]` joins.
const FOR_GROUP: [u8; 20] = [0x45, 0, 0, 0, 0, 0, 0, 0, 1, 17, 0, 0, 10, 0, 0, 1, 239, 0, 0, 1];

/// More inputs at one instant than this mean that the node spins.
const MAX_TURNS: usize = 100_000;

/// Bytes of the longest frame that the interface takes.
const MTU: usize = 1500;

struct Rig {
    node: Node,
    protocol: Protocol,
    now: Instant,
    stamp: Option<Stamp>,
    silent: [bool; 8],
}

/// Plays `script`, and gives the node. It panics if the node does, spins, or sends a frame that is
/// too long or that it would refuse itself.
pub fn play(script: &[u8]) -> Node {
    let (&mode, mut rest) = script.split_first().unwrap_or((&0, &[]));
    let protocol = Protocol::ALL[usize::from(mode & 7) % Protocol::ALL.len()];
    let settings = Settings {
        matches_dscp: mode & 8 == 0,
        relay: [Relay::Always, Relay::Always, Relay::LastResort, Relay::Never]
            [usize::from(mode >> 4 & 3)],
        reach: vec![Default::default()],
        ..Settings::with_radio(protocol, address_in_prefix(TARGET), "sim0")
    };
    let node = Node::new(settings, manet_proto::Seed::repeatable(1), Instant::ZERO);
    let mut rig = Rig { node, protocol, now: Instant::ZERO, stamp: None, silent: [false; 8] };
    rig.handle(Input::InterfaceUp(RADIO));
    while let &[step, high, low, ref tail @ ..] = rest {
        let data;
        (data, rest) = tail.split_at(usize::from(u16::from_be_bytes([high, low])).min(tail.len()));
        rig.step(step >> 3, usize::from(step & 7), data);
    }
    rig.wait(Duration::from_secs(4));
    let node = rig.node;
    drop((
        node.status(),
        node.neighbors(),
        node.routes(),
        node.cluster(),
        node.hints(),
        node.sensors(),
        node.prefixes(),
        node.groups(),
        node.names(),
        node.faults(),
    ));
    node
}

impl Rig {
    fn step(&mut self, kind: u8, other: usize, data: &[u8]) {
        let byte = |index: usize| data.get(index).copied().unwrap_or_default();
        let source = address(other).into();
        let destination = RouteKey {
            node: address(byte(0).into()).into(),
            class: Class::ALL[usize::from(byte(1) & 3)],
        };
        match kind {
            FRAME => self.receive(other, &self.frame(other, &self.restamped(other, data))),
            WAIT => self.wait(Duration::from_millis(u64::from(byte(0)) << other)),
            PACKET => {
                self.handle(Input::Packet(Packet { source, destination, bytes: data.into() }))
            }
            TRAFFIC => self.handle(Input::Traffic { source, destination, copy: Some(data.into()) }),
            OUTSIDE => self.handle(Input::Outside(data)),
            TUNNELED => self.handle(Input::Tunneled(source, data)),
            ENERGY => self.handle(Input::Energy(Energy::percent(byte(0)))),
            RAW => self.receive(other, data),
            TOGGLE => self.silent[other] ^= true,
            MAP => self.handle(Input::Map),
            MULTICAST => self.handle(Input::Multicast(data)),
            JOIN => self.handle(joined(data)),
            QUERY => self.handle(query(byte(0), other, data)),
            _ => {}
        }
    }

    /// Puts the node's own stamp into each offer of `body`. No script could guess that stamp, and
    /// without it the node takes no offer.
    fn restamped(&self, from: usize, body: &[u8]) -> Vec<u8> {
        let decoded = Body::decode(body, address(from).into());
        let (Ok(Body { messages, .. }), Some(stamp)) = (decoded, self.stamp) else {
            return body.into();
        };
        let mut restamped = Vec::new();
        for mut message in messages {
            if let Message::Offer(offer) = &mut message {
                offer.ahead.iter_mut().for_each(|hop| *hop = Hop { stamp, ..*hop });
            }
            message.encode(&mut restamped);
        }
        restamped
    }

    fn frame(&self, from: usize, body: &[u8]) -> Vec<u8> {
        let sender = Identity { node: address(from).into(), boot: BootId(0) };
        Header { version: VERSION, protocol: self.protocol.number(), sender }.encode(body)
    }

    fn receive(&mut self, from: usize, bytes: &[u8]) {
        self.handle(Input::Frame { interface: RADIO, from: link_address(from), bytes });
    }

    fn wait(&mut self, span: Duration) {
        let (end, mut turns) = (self.now + span, 0);
        while self.node.deadline() <= end {
            turns = if self.node.deadline() <= self.now { turns + 1 } else { 0 };
            assert!(turns < MAX_TURNS, "the node's deadline does not move on");
            self.now = self.now.max(self.node.deadline());
            self.handle(Input::Timer);
        }
        self.now = end;
    }

    fn handle(&mut self, input: Input) {
        self.node.handle(self.now, input);
        for _ in 0..MAX_TURNS {
            let Some(output) = self.node.next_output() else { return };
            match output {
                Output::Frame { to, bytes, .. } => self.answer(to, &bytes),
                Output::Asked(id, query) => {
                    self.node.handle(self.now, Input::Answer(id, query.repeat(100)))
                }
                _ => {}
            }
        }
        panic!("the node's outputs do not end");
    }

    fn answer(&mut self, to: LinkAddress, frame: &[u8]) {
        let body =
            Header::decode(frame).and_then(|(header, body)| Body::decode(body, header.sender.node));
        let body =
            body.unwrap_or_else(|why| panic!("the node sent a frame that is malformed: {why}"));
        assert!(frame.len() <= MTU, "the node sent a frame that is too long");
        for message in body.messages {
            if let Message::Probe(probe) = message
                && to != LinkAddress::BROADCAST
                && !self.silent[node_with(to)]
            {
                let mut ack = Vec::new();
                Message::Ack(probe).encode(&mut ack);
                let bytes = &self.frame(node_with(to), &ack);
                self.stamp = Some(probe.stamp);
                self.node.handle(self.now, Input::Frame { interface: RADIO, from: to, bytes });
            }
        }
    }
}

fn query(number: u8, target: usize, query: &[u8]) -> Input<'static> {
    Input::Query { number: number.into(), target: address(target).into(), query: query.into() }
}

fn joined(groups: &[u8]) -> Input<'static> {
    Input::Joined(groups.iter().map(|&group| [239, 0, 0, group].into()).collect())
}

/// A script of what the node would hear in a small mesh that starts, carries traffic and loses a
/// link. It is a good start for changes at random.
pub fn recorded(protocol: Protocol) -> anyhow::Result<Vec<u8>> {
    let links = [(0, 1), (1, 2), (1, 3), (2, 4), (3, 5), (4, 5), (5, 6), (6, 7)];
    let mut sim = Sim::new(protocol, Topology::new(8, links), 1);
    sim.keep_frames()?;
    sim.start_all()?;
    let mut script = vec![protocol.number() - 1];
    let mut put = |kind: u8, node: usize, data: &[u8]| {
        script.push(kind << 3 | node as u8);
        script.extend((data.len() as u16).to_be_bytes().iter().chain(data));
    };
    for round in 0..30 {
        if round >= 20 {
            let (from, to) = [(0, 7), (TARGET, 6), (4, 0)][round % 3];
            sim.send(from, to, 0);
            put(PACKET, from, &[to as u8]);
        }
        if round == 22 {
            [0, TARGET].into_iter().for_each(|node| sim.input(node, Input::Map));
            put(MAP, 0, &[]);
            sim.input(0, query(1, TARGET, &[1; 20]));
            sim.input(TARGET, query(1, 6, &[1]));
            put(QUERY, 6, &[1]);
        }
        if round == 18 {
            [TARGET, 7].into_iter().for_each(|node| sim.input(node, joined(&[1])));
            put(JOIN, 0, &[1]);
        }
        if round == 21 || round == 25 {
            sim.input(0, Input::Multicast(&[&FOR_GROUP[..], &[0; 1100]].concat()));
            put(MULTICAST, 0, &FOR_GROUP);
        }
        if round == 26 {
            sim.set_link(TARGET, 3, None)?;
            put(TOGGLE, 3, &[]);
        }
        for (node, output) in sim.take_query_outputs() {
            if let Output::Asked(id, _) = output {
                sim.input(node, Input::Answer(id, vec![0; 1000]));
            }
        }
        sim.wait(Duration::from_millis(100))?;
        for frame in sim.take_frames() {
            if sim.topology().edge(frame.from, TARGET).is_some() {
                put(FRAME, frame.from, Header::decode(&frame.bytes)?.1);
            }
        }
        put(WAIT, 0, &[100]);
    }
    Ok(script)
}
