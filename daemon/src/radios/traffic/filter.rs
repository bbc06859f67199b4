//! The classic BPF program that picks out the first outgoing packet of each flow, and the first
//! incoming packet of each sender.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use libc::{
    BPF_ABS, BPF_ADD, BPF_ALU, BPF_AND, BPF_H, BPF_JA, BPF_JMP, BPF_K, BPF_LD, BPF_LSH, BPF_MISC,
    BPF_MUL, BPF_OR, BPF_TAX, BPF_TXA, BPF_X,
};
use manet_proto::{Addresses, LinkAddress, NodeId};
use socket2::SockFilter;

use crate::datapath::packet::Header;
use crate::os::bpf::{LINK_SOURCE, ancillary, instruction, load, pass, require, skip};

/// Bytes of an outgoing packet that are passed up: all of one that fits Wi-Fi's largest MTU.
pub(super) const WHOLE: usize = 2304;

/// Bytes of an incoming packet that are passed up: its IP header, whatever options that has.
const LONGEST_HEADER: usize = etherparse::Ipv4Header::MAX_LEN;

/// Where one family's header has the ends of its addresses, which are node IDs, and how many bits
/// come before its DSCP.
struct Layout {
    source: u32,
    destination: u32,
    before_dscp: u32,
}

const IPV4: Layout = Layout { source: 12, destination: 16, before_dscp: 8 };
const IPV6: Layout = Layout { source: 20, destination: 36, before_dscp: 4 };

/// Flows in each of the two lists: as many as one jump can pass. Packets of any more flows all
/// come up, and the daemon tells them apart.
const MAX_LISTED: usize = 250;

/// Senders that are told apart in one period: more than a channel carries. Once there are so many,
/// no incoming packet comes up, so made-up addresses cost neither memory nor time.
pub(super) const MAX_SENDERS: usize = 128;

/// Spreads the bits of a word, as in Fibonacci hashing.
const SPREAD: u32 = 0x9e37_79b1;

/// The part of an address that can differ within a mesh, whose prefix is at least a /8.
const HOST_BITS: u32 = 0x00ff_ffff;

/// The six bits of a DSCP, at the top of a word and so above [`HOST_BITS`].
const DSCP_BITS: u32 = 0xfc00_0000;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Flow {
    /// Its packets are this node's own.
    own: bool,
    /// Their DSCP and destination, in one word.
    key: u32,
}

impl Flow {
    pub(super) fn of(header: Header, mesh: Addresses) -> Self {
        let dscp = u32::from(header.dscp) << DSCP_BITS.trailing_zeros();
        Self {
            own: last_word(header.ends.source) == word(mesh.node()),
            key: dscp | last_word(header.ends.destination) & HOST_BITS,
        }
    }
}

/// A station that sends data to this one. Each of its destinations counts apart, so that a heavy flow
/// cannot hide a light one.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sender {
    station: LinkAddress,
    /// The last word of the destination's address.
    destination: u32,
}

impl Sender {
    pub(super) fn of(station: LinkAddress, header: Header) -> Self {
        Self { station, destination: last_word(header.ends.destination) }
    }

    pub(super) fn is_at(&self, station: LinkAddress) -> bool {
        self.station == station
    }

    /// Both in one word, as [`incoming`] works it out.
    fn key(&self) -> u32 {
        let [a, b, rest @ ..] = self.station.0;
        let words = [u16::from_be_bytes([a, b]).into(), u32::from_be_bytes(rest)];
        words
            .into_iter()
            .fold(self.destination, |key, it| key.wrapping_mul(SPREAD).wrapping_add(it))
    }
}

/// The flows and senders that the socket has passed up in this period.
#[derive(Default)]
pub(super) struct Seen {
    pub(super) flows: BTreeSet<Flow>,
    pub(super) senders: BTreeSet<Sender>,
}

fn word(node: NodeId) -> u32 {
    Ipv4Addr::from(node).to_bits()
}

fn last_word(address: IpAddr) -> u32 {
    match address {
        IpAddr::V4(address) => address.to_bits(),
        IpAddr::V6(address) => address.to_bits() as u32,
    }
}

/// Passes outgoing packets for the mesh, and the headers of IP packets that are addressed to this
/// station, except those of the flows and the senders that have been `seen`.
pub(super) fn filter(mesh: Addresses, seen: &Seen) -> Vec<SockFilter> {
    let incoming = incoming(&seen.senders);
    let mut program = vec![
        ancillary(libc::SKF_AD_PKTTYPE),
        skip(libc::PACKET_HOST.into(), 1, 0),
        instruction(BPF_JMP | BPF_JA, incoming.len() as u32),
    ];
    program.extend(incoming);
    program.extend(require(libc::PACKET_OUTGOING.into()));
    program.extend(outgoing(mesh, &seen.flows));
    program
}

fn incoming(seen: &BTreeSet<Sender>) -> Vec<SockFilter> {
    if seen.len() >= MAX_SENDERS {
        return vec![pass(0)];
    }
    let ipv6 =
        require(libc::ETH_P_IPV6.cast_unsigned()).into_iter().chain([load(IPV6.destination)]);
    let mut program = by_family(vec![load(IPV4.destination)], ipv6.collect());
    for word in [instruction(BPF_LD | BPF_H | BPF_ABS, LINK_SOURCE), load(LINK_SOURCE + 2)] {
        program.extend([
            instruction(BPF_ALU | BPF_MUL | BPF_K, SPREAD),
            instruction(BPF_MISC | BPF_TAX, 0),
            word,
            instruction(BPF_ALU | BPF_ADD | BPF_X, 0),
        ]);
    }
    program.push(instruction(BPF_MISC | BPF_TAX, 0));
    program.extend(unless_listed(&Vec::from_iter(seen.iter().map(Sender::key)), LONGEST_HEADER));
    program
}

fn outgoing(mesh: Addresses, seen: &BTreeSet<Flow>) -> Vec<SockFilter> {
    let mut program = by_family(read_flow(mesh, &IPV4), read_ipv6_flow(mesh));
    let [own, others] = [true, false].map(|own| {
        let keys = seen.iter().filter(|flow| flow.own == own).map(|flow| flow.key);
        unless_listed(&keys.take(MAX_LISTED).collect::<Vec<_>>(), WHOLE)
    });
    program.push(skip(word(mesh.node()), 0, own.len()));
    program.extend(own.into_iter().chain(others));
    program
}

/// Runs `ipv4` for such a packet, and for any other `otherwise`, with the EtherType loaded.
fn by_family(ipv4: Vec<SockFilter>, otherwise: Vec<SockFilter>) -> Vec<SockFilter> {
    let mut program = vec![
        ancillary(libc::SKF_AD_PROTOCOL),
        skip(libc::ETH_P_IP.cast_unsigned(), 0, ipv4.len() + 1),
    ];
    program.extend(ipv4);
    program.push(instruction(BPF_JMP | BPF_JA, otherwise.len() as u32));
    program.extend(otherwise);
    program
}

/// Drops a packet that is not for the mesh. Else it loads the source, and the key into the index register.
fn read_flow(mesh: Addresses, layout: &Layout) -> Vec<SockFilter> {
    let mut program = vec![
        load(layout.destination),
        instruction(BPF_ALU | BPF_AND | BPF_K, mesh.address.netmask().to_bits()),
    ];
    program.extend(require(mesh.address.network().to_bits()));
    program.extend([
        load(0),
        instruction(BPF_ALU | BPF_LSH | BPF_K, layout.before_dscp),
        instruction(BPF_ALU | BPF_AND | BPF_K, DSCP_BITS),
        instruction(BPF_MISC | BPF_TAX, 0),
        load(layout.destination),
        instruction(BPF_ALU | BPF_AND | BPF_K, HOST_BITS),
        instruction(BPF_ALU | BPF_OR | BPF_X, 0),
        instruction(BPF_MISC | BPF_TAX, 0),
        load(layout.source),
    ]);
    program
}

/// Does as [`read_flow`] for IPv6, with the EtherType loaded.
fn read_ipv6_flow(mesh: Addresses) -> Vec<SockFilter> {
    let Some(prefix) = mesh.prefix6 else { return vec![pass(0)] };
    let mut program = Vec::from(require(libc::ETH_P_IPV6.cast_unsigned()));
    for words_back in 1..=3 {
        program.push(load(IPV6.destination - 4 * words_back));
        program.extend(require((prefix.network().to_bits() >> (32 * words_back)) as u32));
    }
    program.extend(read_flow(mesh, &IPV6));
    program
}

/// Passes so many `bytes`, unless the index register is one of the `keys`.
fn unless_listed(keys: &[u32], bytes: usize) -> Vec<SockFilter> {
    let tests =
        keys.iter().zip((1..=keys.len()).rev()).map(|(&listed, to_drop)| skip(listed, to_drop, 0));
    let key = instruction(BPF_MISC | BPF_TXA, 0);
    [key].into_iter().chain(tests).chain([pass(bytes as u32), pass(0)]).collect()
}
