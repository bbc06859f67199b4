//! The classic BPF program that picks out the first packet of each flow.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use socket2::SockFilter;

/// Bytes of an IPv4 header without options, and where its addresses are.
pub(super) const HEADER: usize = 20;
const SOURCE: u32 = 12;
const DESTINATION: u32 = 16;

/// Addresses in each of the two lists: as many as one jump can pass. Packets of any more flows all
/// come up, and the daemon tells them apart.
const MAX_LISTED: usize = 250;

/// Whether the packets were this node's own, and where they went.
pub(super) type Flow = (bool, Ipv4Addr);

/// Passes the headers of outgoing IPv4 packets for the mesh, except those of the flows `seen`.
pub(super) fn filter(address: Ipv4Net, seen: &BTreeSet<Flow>) -> Vec<SockFilter> {
    let ancillary = |field: i32| load((libc::SKF_AD_OFF + field).cast_unsigned());
    let [own, relayed] = [true, false].map(|own| {
        let listed = seen.iter().filter(|flow| flow.0 == own).take(MAX_LISTED);
        unless_listed(&listed.map(|flow| flow.1).collect::<Vec<_>>())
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
    program.extend([load(SOURCE), skip(address.addr().to_bits(), 0, own.len())]);
    program.extend(own.into_iter().chain(relayed));
    program
}

fn unless_listed(destinations: &[Ipv4Addr]) -> Vec<SockFilter> {
    let distances = (1..=destinations.len()).rev();
    let tests = destinations
        .iter()
        .zip(distances)
        .map(|(listed, to_drop)| skip(listed.to_bits(), to_drop, 0));
    [load(DESTINATION)].into_iter().chain(tests).chain([pass(HEADER as u32), pass(0)]).collect()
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
