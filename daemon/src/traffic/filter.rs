//! The classic BPF program that picks out the first packet of each flow.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use libc::{
    BPF_ALU, BPF_AND, BPF_JA, BPF_JMP, BPF_K, BPF_LD, BPF_LSH, BPF_MEM, BPF_MISC, BPF_OR, BPF_ST,
    BPF_TAX, BPF_TXA, BPF_X,
};
use manet_proto::{Addresses, NodeId};
use socket2::SockFilter;

use crate::bpf::{instruction, load, pass, require, skip};
use crate::packet::{Header, IPV6_HEADER};

/// Bytes of an outgoing packet that are passed up: all of one that fits Wi-Fi's largest MTU.
pub(super) const WHOLE: usize = 2304;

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

fn word(node: NodeId) -> u32 {
    Ipv4Addr::from(node).to_bits()
}

fn last_word(address: IpAddr) -> u32 {
    match address {
        IpAddr::V4(address) => address.to_bits(),
        IpAddr::V6(address) => address.to_bits() as u32,
    }
}

/// Passes outgoing packets for the mesh, except those of the flows `seen`. With `arrivals`, it also
/// passes the headers of those that come in for another node.
pub(super) fn filter(mesh: Addresses, seen: &BTreeSet<Flow>, arrivals: bool) -> Vec<SockFilter> {
    let ancillary = |field: i32| load((libc::SKF_AD_OFF + field).cast_unsigned());
    let [own, relayed] = [true, false].map(|own| {
        let listed = seen.iter().filter(|flow| flow.own == own).take(MAX_LISTED);
        unless_listed(&listed.map(|flow| flow.key).collect::<Vec<_>>())
    });
    let (ipv4, ipv6) = (read_flow(mesh, &IPV4), read_ipv6_flow(mesh));
    let mut program = vec![ancillary(libc::SKF_AD_PKTTYPE)];
    if arrivals {
        program.push(skip(libc::PACKET_HOST.into(), 2, 0));
    }
    program.extend(require(libc::PACKET_OUTGOING.into()));
    program.extend([
        ancillary(libc::SKF_AD_PROTOCOL),
        skip(libc::ETH_P_IP.cast_unsigned(), 0, ipv4.len() + 1),
    ]);
    program.extend(ipv4);
    program.push(instruction(BPF_JMP | BPF_JA, ipv6.len() as u32));
    program.extend(ipv6);
    program.extend([
        instruction(BPF_ST, 0),
        ancillary(libc::SKF_AD_PKTTYPE),
        skip(libc::PACKET_OUTGOING.into(), 5, 0),
        instruction(BPF_MISC | BPF_TXA, 0),
        instruction(BPF_ALU | BPF_AND | BPF_K, HOST_BITS),
        skip(word(mesh.node()) & HOST_BITS, 1, 0),
        pass(IPV6_HEADER as u32),
        pass(0),
        instruction(BPF_LD | BPF_MEM, 0),
    ]);
    program.push(skip(word(mesh.node()), 0, own.len()));
    program.extend(own.into_iter().chain(relayed));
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

/// The same for IPv6, with the EtherType loaded.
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

fn unless_listed(keys: &[u32]) -> Vec<SockFilter> {
    let tests =
        keys.iter().zip((1..=keys.len()).rev()).map(|(&listed, to_drop)| skip(listed, to_drop, 0));
    [instruction(BPF_MISC | BPF_TXA, 0)]
        .into_iter()
        .chain(tests)
        .chain([pass(WHOLE as u32), pass(0)])
        .collect()
}
