//! The socket filter that leaves in the kernel what cannot concern manetd, such as the interfaces of
//! containers, or the thousands of routes of a VPN.

use std::net::IpAddr;

use ipnet::IpNet;
use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JA, BPF_JGT, BPF_JMP, BPF_K,
    BPF_LD, BPF_LDX, BPF_MEM, BPF_MISC, BPF_RSH, BPF_ST, BPF_SUB, BPF_TAX, BPF_W, BPF_X, BPF_XOR,
};
use socket2::SockFilter;

use crate::host::netlink::PROTOCOL;
use crate::os::bpf::{instruction, load, pass, skip};

/// Where a message has its type, and where the header of its kind begins.
const TYPE: u32 = 4;
const BODY: u32 = 16;

/// Bytes in the header of a link and of a route, after which come their attributes.
const LINK_HEADER: u32 = 16;
const ROUTE_HEADER: u32 = 12;

/// Where those headers, and that of an address, have the fields that are read here.
const LINK_INDEX: u32 = BODY + 4;
const ROUTE_LENGTH: u32 = BODY + 1;
const ROUTE_PROTOCOL: u32 = BODY + 5;
const ADDRESS_SCOPE: u32 = BODY + 3;

const EVERYTHING: u32 = u32::MAX;

/// What manetd wants news of, besides addresses, rules, and its own routes and neighbour entries.
#[derive(Default, PartialEq, Eq)]
pub(crate) struct Interests {
    /// Interfaces, by name and by index.
    pub(crate) names: Vec<String>,
    pub(crate) indices: Vec<u32>,
    /// The host's routes that overlap any of these.
    pub(crate) prefixes: Vec<IpNet>,
}

pub(super) fn filter(interests: &Interests) -> Vec<SockFilter> {
    let global_addresses = vec![
        load_byte(ADDRESS_SCOPE),
        skip(libc::RT_SCOPE_UNIVERSE.into(), 0, 1),
        pass(EVERYTHING),
    ];
    let own_routes = |verdict| {
        vec![load_byte(ROUTE_PROTOCOL), skip(u8::from(PROTOCOL).into(), 0, 1), pass(verdict)]
    };
    let routes = |verdict| {
        own_routes(verdict).into_iter().chain(overlapping_routes(&interests.prefixes)).collect()
    };
    [
        for_types(&[libc::RTM_NEWLINK, libc::RTM_DELLINK], links(interests)),
        for_types(&[libc::RTM_NEWADDR, libc::RTM_DELADDR], global_addresses),
        for_types(&[libc::RTM_NEWROUTE], routes(0)),
        for_types(&[libc::RTM_DELROUTE], routes(EVERYTHING)),
        for_types(&[libc::RTM_NEWNEIGH, libc::RTM_GETNEIGH], Vec::new()),
        vec![pass(EVERYTHING)],
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// Runs `tests` for messages of these types, and drops one that none of them passes.
fn for_types(types: &[u16], tests: Vec<SockFilter>) -> Vec<SockFilter> {
    let mut program = vec![instruction(BPF_LD | BPF_H | BPF_ABS, TYPE)];
    // The filter loads numbers in the network's byte order, and netlink has the host's.
    let is_type = |(kind, left): (&u16, usize)| skip(kind.to_be().into(), left, 0);
    program.extend(types.iter().zip((1..=types.len()).rev()).map(is_type));
    program.push(instruction(BPF_JMP | BPF_JA, tests.len() as u32 + 1));
    program.extend(tests);
    program.push(pass(0));
    program
}

fn links(Interests { names, indices, .. }: &Interests) -> Vec<SockFilter> {
    let mut program = vec![load(LINK_INDEX)];
    program.extend(indices.iter().flat_map(|index| [skip(index.to_be(), 0, 1), pass(EVERYTHING)]));
    program.extend(find_attribute(LINK_HEADER, libc::IFLA_IFNAME));
    for name in names {
        let mut bytes = name.as_bytes().to_vec();
        bytes.resize((name.len() + 1).next_multiple_of(4), 0);
        let (words, _) = bytes.as_chunks::<4>();
        for (place, &word) in words.iter().enumerate() {
            let to_next_name = 2 * (words.len() - place) - 1;
            program.extend([load_value(place), skip(u32::from_be_bytes(word), 0, to_next_name)]);
        }
        program.push(pass(EVERYTHING));
    }
    program
}

/// Passes a route if it agrees with one of `prefixes` in as many bits as both have, of the first 32.
fn overlapping_routes(prefixes: &[IpNet]) -> Vec<SockFilter> {
    const DESTINATION: u32 = 0;
    if prefixes.is_empty() {
        return Vec::new();
    }
    let mut program = vec![load_byte(ROUTE_LENGTH), skip(0, 0, 1), pass(EVERYTHING)];
    program.extend(find_attribute(ROUTE_HEADER, libc::RTA_DST));
    program.extend([
        load_value(0),
        instruction(BPF_ST, DESTINATION),
        // The index register gets the count of bits that the route leaves open.
        load_byte(ROUTE_LENGTH),
        SockFilter::new((BPF_JMP | BPF_JGT | BPF_K) as u16, 0, 1, u32::BITS),
        instruction(BPF_LD | BPF_IMM, u32::BITS),
        instruction(BPF_MISC | BPF_TAX, 0),
        instruction(BPF_LD | BPF_IMM, u32::BITS),
        instruction(BPF_ALU | BPF_SUB | BPF_X, 0),
        instruction(BPF_MISC | BPF_TAX, 0),
    ]);
    for prefix in prefixes {
        program.extend([
            instruction(BPF_LD | BPF_MEM, DESTINATION),
            instruction(BPF_ALU | BPF_XOR | BPF_K, first_word(prefix.addr())),
            instruction(BPF_ALU | BPF_AND | BPF_K, first_word(prefix.netmask())),
            instruction(BPF_ALU | BPF_RSH | BPF_X, 0),
            skip(0, 0, 1),
            pass(EVERYTHING),
        ]);
    }
    program
}

fn first_word(address: IpAddr) -> u32 {
    match address {
        IpAddr::V4(address) => address.to_bits(),
        IpAddr::V6(address) => (address.to_bits() >> 96) as u32,
    }
}

/// Puts the place of an attribute into the index register. The attributes follow a `header` of so many bytes.
fn find_attribute(header: u32, kind: u16) -> [SockFilter; 4] {
    [
        instruction(BPF_LD | BPF_IMM, BODY + header),
        instruction(BPF_LDX | BPF_IMM, kind.into()),
        load((libc::SKF_AD_OFF + libc::SKF_AD_NLATTR).cast_unsigned()),
        instruction(BPF_MISC | BPF_TAX, 0),
    ]
}

/// Loads a word of that attribute's value.
fn load_value(word: usize) -> SockFilter {
    instruction(BPF_LD | BPF_W | BPF_IND, 4 + 4 * word as u32)
}

fn load_byte(offset: u32) -> SockFilter {
    instruction(BPF_LD | BPF_B | BPF_ABS, offset)
}
