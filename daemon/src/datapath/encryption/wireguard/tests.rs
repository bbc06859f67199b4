//! Stories of a few nodes in virtual time, with the real cryptography.

use std::net::Ipv4Addr;

use etherparse::PacketBuilder;
use ipnet::Ipv4Net;

use super::*;

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;

fn node(host: usize) -> NodeId {
    Ipv4Addr::new(10, 77, 0, 1 + host as u8).into()
}

fn packet(from: usize, to: usize, words: &str) -> Vec<u8> {
    let ([from, to], mut packet) = ([from, to].map(|it| Ipv4Addr::from(node(it))), Vec::new());
    let ip = PacketBuilder::ipv4(from.octets(), to.octets(), 64);
    ip.udp(1, 2).write_to_vec(&mut packet, words.as_bytes()).unwrap();
    packet
}

#[derive(Clone)]
struct Datagram {
    from: usize,
    to: usize,
    dscp: u8,
    bytes: Vec<u8>,
}

#[derive(Default)]
struct Net {
    now: Instant,
    nodes: Vec<WireGuard>,
    in_flight: Vec<Datagram>,
    /// All that was ever sent.
    air: Vec<Datagram>,
    delivered: Vec<String>,
    rejected: Vec<String>,
}

impl Net {
    fn new() -> Self {
        let mut net = Self::default();
        net.nodes = [A, B, C].map(|host| net.started(host)).into();
        net.wait(SECOND);
        net
    }

    fn started(&self, host: usize) -> WireGuard {
        let address = Ipv4Net::new_assert(node(host).into(), 16);
        let mut started = WireGuard::new(Addresses { address, prefix6: None }, self.now);
        started.set_keys(self.now, &[[1; 32].into()]);
        started
    }

    fn restart(&mut self, host: usize) {
        self.nodes[host] = self.started(host);
    }

    fn give_keys(&mut self, host: usize, keys: &[u8]) {
        self.nodes[host]
            .set_keys(self.now, &Vec::from_iter(keys.iter().map(|&it| Key::from([it; 32]))));
    }

    fn on(&mut self, from: usize, work: impl FnOnce(&mut WireGuard, Instant, Act)) {
        let words = |packet: &[u8]| String::from_utf8(packet[28..].into()).unwrap();
        work(&mut self.nodes[from], self.now, &mut |action| match action {
            Action::Send { to, dscp, message } => {
                let to = usize::from(Ipv4Addr::from(to).octets()[3]) - 1;
                let datagram = Datagram { from, to, dscp, bytes: message.into() };
                self.in_flight.push(datagram.clone());
                self.air.push(datagram);
            }
            Action::Deliver(packet) => self.delivered.push(words(packet)),
            Action::Reject(packet) => self.rejected.push(words(packet)),
            Action::KernelKey { .. } => {}
        });
    }

    fn send_packet(&mut self, from: usize, to: usize, dscp: u8, bytes: &[u8]) {
        self.on(from, |it, now, act| it.send(now, node(to), Plain { dscp, bytes }, act));
    }

    fn send(&mut self, from: usize, to: usize, words: &str) {
        self.send_packet(from, to, 0, &packet(from, to, words));
    }

    fn inject(&mut self, Datagram { from, to, dscp, bytes }: Datagram) {
        if to < self.nodes.len() {
            self.on(to, |it, now, act| it.receive(now, node(from), dscp, &bytes, act));
        }
    }

    /// Lets all datagrams arrive, and says how often they have crossed the mesh one after the other.
    fn settle(&mut self) -> usize {
        let mut crossings = 0;
        while !self.in_flight.is_empty() {
            std::mem::take(&mut self.in_flight).into_iter().for_each(|it| self.inject(it));
            crossings += 1;
        }
        crossings
    }

    fn say(&mut self, from: usize, to: usize, words: &str) -> usize {
        self.send(from, to, words);
        self.settle()
    }

    fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        while let Some((due, host)) = (self.nodes.iter().zip(0..))
            .filter_map(|(it, host)| Some((it.deadline().filter(|&due| due <= end)?, host)))
            .min()
        {
            self.now = self.now.max(due);
            self.on(host, WireGuard::on_timer);
        }
        self.now = end;
    }
}

#[test]
fn the_first_packet_costs_one_round_trip_and_the_answer_none() {
    let mut net = Net::new();
    net.send_packet(A, B, 46, &packet(A, B, "first"));
    assert_eq!(net.settle(), 3);
    assert!(net.air.iter().all(|datagram| datagram.dscp == 46));
    assert_eq!([net.say(B, A, "answer"), net.air.len()], [1, 4]);
    assert_eq!(net.delivered, ["first", "answer"]);
}

#[test]
fn an_idle_node_sends_nothing_and_forgets_its_sessions() {
    let mut net = Net::new();
    net.say(A, B, "first");
    net.wait(SECOND * 600);
    assert_eq!(net.air.len(), 3);
    assert!(net.nodes.iter().all(|node| node.deadline().is_none()));
    net.inject(net.air[2].clone());
    assert_eq!(net.delivered, ["first"]);
}

#[test]
fn a_long_flow_gets_a_new_session_every_two_minutes_and_never_waits() {
    for (from, to) in [(A, B), (B, A)] {
        let mut net = Net::new();
        net.say(A, B, "");
        for second in 1..=500 {
            net.wait(SECOND);
            net.send(from, to, "");
            let first = net.in_flight.remove(0);
            net.inject(first);
            assert_eq!(net.delivered.len(), 1 + second);
            net.settle();
        }
        assert_eq!(net.nodes[A].counts.handshakes, if from == A { 5 } else { 4 });
    }
}

#[test]
fn whichever_message_of_a_handshake_is_lost_the_packets_arrive_in_order() {
    for lost in 0..2 {
        let mut net = Net::new();
        ["one", "two"].into_iter().for_each(|words| net.send(A, B, words));
        for _ in 0..lost {
            let initiation = net.in_flight.remove(0);
            net.inject(initiation);
        }
        net.in_flight.clear();
        net.wait(SECOND / 2);
        net.settle();
        assert_eq!(net.delivered, ["one", "two"]);
    }
}

#[test]
fn both_ends_may_begin_at_once() {
    let mut net = Net::new();
    for words in ["first", "second"] {
        net.send(A, B, words);
        net.say(B, A, words);
    }
    assert_eq!(net.delivered, ["first", "first", "second", "second"]);
}

#[test]
fn no_packet_is_lost_after_either_end_restarts_and_none_comes_twice() {
    for restarted in [A, B] {
        let mut net = Net::new();
        net.say(A, B, "before");
        let recording = net.air.clone();
        net.wait(SECOND);
        net.restart(restarted);
        net.wait(SECOND);
        net.send(A, B, "one");
        net.in_flight.splice(..0, recording);
        net.say(A, B, "two");
        assert_eq!(net.delivered, ["before", "one", "two"]);
    }
}

#[test]
fn a_packet_is_sent_again_though_the_handshake_takes_longer_than_the_peer_had_run() {
    let mut net = Net::new();
    net.say(A, B, "before");
    net.wait(SECOND);
    net.restart(B);
    net.wait(SECOND / 10);
    net.send(A, B, "after");
    let unreadable = net.in_flight.remove(0);
    net.inject(unreadable);
    net.wait(SECOND / 4);
    net.settle();
    assert_eq!(net.delivered, ["before", "after"]);
}

#[test]
fn a_recorded_or_changed_message_has_no_effect() {
    let mut net = Net::new();
    net.say(A, B, "first");
    net.send(A, B, "second");
    let unseen = net.in_flight.remove(0);
    for datagram in net.air.clone() {
        for bit in 0..datagram.bytes.len() * 8 {
            let mut forged = datagram.clone();
            forged.bytes[bit / 8] ^= 1 << (bit % 8);
            net.inject(forged);
        }
    }
    net.in_flight = net.air[..3].into();
    net.settle();
    net.inject(unseen);
    assert_eq!(net.delivered, ["first", "second"]);
}

#[test]
fn a_relay_with_the_key_cannot_read_even_as_the_receiver() {
    let mut net = Net::new();
    net.say(A, B, "secret");
    // It makes itself a node with B's address and B's static key, and plays the recording to that.
    net.restart(B);
    net.air.clone().into_iter().filter(|it| it.to == B).for_each(|it| net.inject(it));
    assert_eq!(net.delivered, ["secret"]);
    assert!(net.air.iter().all(|it| !it.bytes.windows(6).any(|bytes| bytes == b"secret")));
}

#[test]
fn a_session_carries_only_packets_between_its_two_ends() {
    let mut net = Net::new();
    net.say(A, B, "own");
    net.send_packet(A, B, 0, &packet(C, B, "from another"));
    net.send_packet(A, B, 0, &packet(A, C, "for another"));
    net.settle();
    assert_eq!((net.delivered.len(), net.nodes[B].counts.refused), (1, 2));
}

#[test]
fn a_copy_of_an_initiation_from_another_address_gains_nothing_and_hinders_nothing() {
    let mut net = Net::new();
    net.send(A, B, "first");
    (C..20).for_each(|from| net.inject(Datagram { from, ..net.air[0].clone() }));
    assert_eq!(net.air.len(), 1);
    net.settle();
    assert_eq!(net.delivered, ["first"]);
}

#[test]
fn a_node_with_another_key_gets_no_answer_and_its_programs_are_told() {
    let mut net = Net::new();
    net.give_keys(A, &[2]);
    net.send(A, B, "first");
    net.wait(PATIENCE);
    net.settle();
    assert!(net.air.iter().all(|datagram| datagram.from == A));
    assert_eq!((net.rejected, net.nodes[A].unanswered), (vec!["first".into()], Some(node(B))));
}

#[test]
fn a_program_is_told_of_each_packet_that_finds_no_route() {
    let mut net = Net::new();
    net.say(A, B, "arrives");
    for to in [B, C] {
        net.send(A, to, "does not");
        let unsent = net.in_flight.remove(0);
        net.on(A, |it, now, act| it.on_unreachable(now, node(to), &unsent.bytes, act));
    }
    net.wait(PATIENCE);
    assert_eq!((net.rejected, net.nodes[A].unanswered), (vec!["does not".to_string(); 2], None));
}

#[test]
fn keys_rotate_with_no_packet_lost_and_the_old_sessions_end() {
    for pause in [SECOND / 100, SECOND * 2] {
        let mut net = Net::new();
        net.say(C, B, "");
        for keys in [&[1, 2][..], &[2, 1], &[2]] {
            for host in [B, A] {
                net.give_keys(host, keys);
                net.wait(pause);
                net.send(A, B, "");
                net.say(B, A, "");
            }
        }
        net.say(C, B, "from the one that was left out");
        net.say(B, C, "for it");
        assert_eq!(net.delivered, [""; 13]);
    }
}

#[test]
fn a_recorded_message_under_a_key_that_was_dropped_gets_nothing_delivered_twice() {
    let mut net = Net::new();
    [A, B].into_iter().for_each(|host| net.give_keys(host, &[1, 2]));
    net.say(A, B, "once");
    let recorded = net.air[2].clone();
    net.wait(SECOND);
    net.give_keys(A, &[2, 1]);
    net.give_keys(B, &[2]);
    net.inject(recorded);
    net.settle();
    assert_eq!(net.delivered, ["once"]);
}

#[test]
fn after_seconds_of_loss_a_handshake_is_tried_again_within_a_second() {
    let mut net = Net::new();
    net.send(A, B, "first");
    net.wait(SECOND * 4);
    net.in_flight.clear();
    net.wait(SECOND);
    net.settle();
    assert_eq!(net.delivered, ["first"]);
}

#[test]
fn forged_datagrams_cost_bounded_work_and_leave_sessions_alone() {
    let mut net = Net::new();
    net.say(A, B, "before");
    let [initiation, _, data] = [0, 1, 2].map(|place| net.air[place].clone());
    let before = net.air.len();
    net.wait(SECOND);
    for from in 3..250 {
        net.inject(Datagram { from, ..initiation.clone() });
        let mut unknown = Datagram { from, ..data.clone() };
        unknown.bytes[7] ^= 1;
        net.inject(unknown);
    }
    assert_eq!(net.air.len() - before, 10);
    net.in_flight.clear();
    assert_eq!(net.say(A, B, "after"), 1);
    net.say(B, C, "to a new peer");
    net.restart(A);
    net.say(A, B, "from one");
    assert_eq!(net.delivered, ["before", "after", "to a new peer", "from one"]);
}

#[test]
fn only_so_many_packets_wait() {
    let mut net = Net::new();
    (0..2 * MAX_HELD_FOR_ONE).for_each(|_| net.send(A, B, ""));
    net.settle();
    assert_eq!(
        [net.delivered.len(), net.nodes[A].counts.over_limit as usize],
        [MAX_HELD_FOR_ONE; 2]
    );
}

#[test]
fn a_holder_of_the_key_can_pose_as_any_node() {
    let mut net = Net::new();
    net.nodes[C] = net.started(B);
    net.send(A, B, "for B");
    while let Some(datagram) = net.in_flight.pop() {
        let (from, to) = if datagram.from == A { (A, C) } else { (B, A) };
        net.inject(Datagram { from, to, ..datagram });
    }
    assert_eq!([B, C].map(|host| net.nodes[host].counts.received), [0, 1]);
}
