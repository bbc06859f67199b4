//! The classic BPF program that picks out the first packet of each flow.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_B, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_LSH, BPF_MISC, BPF_OR,
    BPF_RET, BPF_TAX, BPF_TXA, BPF_W, BPF_X,
};
use pnet_packet::ipv4::Ipv4Packet;
use socket2::SockFilter;

/// Bytes of an IPv4 header without options, and where its fields are.
pub(super) const HEADER: usize = 20;
const DSCP: u32 = 1;
const SOURCE: u32 = 12;
const DESTINATION: u32 = 16;

/// Flows in each of the two lists: as many as one jump can pass. Packets of any more flows all
/// come up, and the daemon tells them apart.
const MAX_LISTED: usize = 250;

/// The part of an address that can differ within a mesh, whose prefix is at least a /8.
const HOST_BITS: u32 = 0x00ff_ffff;

/// The part of an IPv4 header's second byte that is the DSCP, and the shift that puts that byte
/// above [`HOST_BITS`].
const DSCP_BITS: u32 = 0xfc;
const DSCP_SHIFT: u32 = 24;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Flow {
    /// Its packets are this node's own.
    own: bool,
    /// Their DSCP and destination, in one word.
    key: u32,
}

impl Flow {
    pub(super) fn of(packet: &Ipv4Packet, own: Ipv4Addr) -> Self {
        let dscp = u32::from(packet.get_dscp() << 2) << DSCP_SHIFT;
        Self {
            own: packet.get_source() == own,
            key: dscp | packet.get_destination().to_bits() & HOST_BITS,
        }
    }
}

/// Passes the headers of outgoing IPv4 packets for the mesh, except those of the flows `seen`.
pub(super) fn filter(address: Ipv4Net, seen: &BTreeSet<Flow>) -> Vec<SockFilter> {
    let ancillary = |field: i32| load((libc::SKF_AD_OFF + field).cast_unsigned());
    let [own, relayed] = [true, false].map(|own| {
        let listed = seen.iter().filter(|flow| flow.own == own).take(MAX_LISTED);
        unless_listed(&listed.map(|flow| flow.key).collect::<Vec<_>>())
    });
    let mut program = vec![ancillary(libc::SKF_AD_PKTTYPE)];
    program.extend(require(libc::PACKET_OUTGOING.into()));
    program.push(ancillary(libc::SKF_AD_PROTOCOL));
    program.extend(require(libc::ETH_P_IP.cast_unsigned()));
    program.extend([
        load(DESTINATION),
        instruction(BPF_ALU | BPF_AND | BPF_K, address.netmask().to_bits()),
    ]);
    program.extend(require(address.network().to_bits()));
    // The index register gets the packet's key.
    program.extend([
        instruction(BPF_LD | BPF_B | BPF_ABS, DSCP),
        instruction(BPF_ALU | BPF_AND | BPF_K, DSCP_BITS),
        instruction(BPF_ALU | BPF_LSH | BPF_K, DSCP_SHIFT),
        instruction(BPF_MISC | BPF_TAX, 0),
        load(DESTINATION),
        instruction(BPF_ALU | BPF_AND | BPF_K, HOST_BITS),
        instruction(BPF_ALU | BPF_OR | BPF_X, 0),
        instruction(BPF_MISC | BPF_TAX, 0),
    ]);
    program.extend([load(SOURCE), skip(address.addr().to_bits(), 0, own.len())]);
    program.extend(own.into_iter().chain(relayed));
    program
}

fn unless_listed(keys: &[u32]) -> Vec<SockFilter> {
    let tests =
        keys.iter().zip((1..=keys.len()).rev()).map(|(&listed, to_drop)| skip(listed, to_drop, 0));
    [instruction(BPF_MISC | BPF_TXA, 0)]
        .into_iter()
        .chain(tests)
        .chain([pass(HEADER as u32), pass(0)])
        .collect()
}

/// Drops the packet unless the loaded word is `value`.
fn require(value: u32) -> [SockFilter; 2] {
    [skip(value, 1, 0), pass(0)]
}

/// Skips a number of instructions, by whether the loaded word is `value`.
fn skip(value: u32, if_equal: usize, otherwise: usize) -> SockFilter {
    SockFilter::new((BPF_JMP | BPF_JEQ | BPF_K) as u16, if_equal as u8, otherwise as u8, value)
}

fn load(offset: u32) -> SockFilter {
    instruction(BPF_LD | BPF_W | BPF_ABS, offset)
}

fn pass(bytes: u32) -> SockFilter {
    instruction(BPF_RET | BPF_K, bytes)
}

fn instruction(code: u32, operand: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, 0, operand)
}
