//! Tells which routes are in use, though the kernel forwards the data. A socket filter passes up
//! the header of a route's first outgoing packet in each period, and leaves the rest in the kernel.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::net::Ipv4Addr;
use std::task::{Context, Poll};

use ipnet::Ipv4Net;
use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use manet_proto::{Instant, LinkAddress, TRAFFIC_PERIOD};
use pnet_packet::ipv4::Ipv4Packet;
use socket2::{SockFilter, Socket};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::{radio, sys};

/// Bytes of an IPv4 header without options, and where its addresses are.
const HEADER: usize = 20;
const SOURCE: u32 = 12;
const DESTINATION: u32 = 16;

/// Addresses in each of the filter's two lists: as many as one jump can pass. Packets for any more
/// routes all come up, and are told apart here.
const MAX_LISTED: usize = 250;

/// Headers read at one go.
const BATCH: usize = 256;

/// Whether the packets were this node's own, and where they went.
type Flow = (bool, Ipv4Addr);

pub(crate) struct TrafficWatch {
    socket: AsyncFd<Socket>,
    address: Ipv4Net,
    seen: BTreeSet<Flow>,
    period_ends: Option<Instant>,
}

impl TrafficWatch {
    pub(crate) fn open(index: u32, address: Ipv4Net) -> io::Result<Self> {
        let socket = radio::packet_socket()?;
        socket.attach_filter(&filter(address, &BTreeSet::new()))?;
        // Only a socket for every EtherType sees outgoing frames.
        socket.bind(&sys::link_address(index, libc::ETH_P_ALL as u16, LinkAddress::BROADCAST))?;
        let socket = sys::watch(socket)?;
        Ok(Self { socket, address, seen: BTreeSet::new(), period_ends: None })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.socket.poll_read_ready(cx).map(drop)
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.period_ends
    }

    /// The source and destination of each flow that is new in this period.
    pub(crate) fn take_new(&mut self, now: Instant) -> io::Result<Vec<(Ipv4Addr, Ipv4Addr)>> {
        let period_over = self.period_ends.take_if(|ends| *ends <= now).is_some();
        if period_over {
            self.seen.clear();
        }
        let (mut new, mut header) = (Vec::new(), [0; HEADER]);
        for _ in 0..BATCH {
            let read =
                self.socket.try_io(Interest::READABLE, |mut socket| socket.read(&mut header));
            let Some(packet) = read.ok().and_then(|_| Ipv4Packet::new(&header)) else { break };
            let (source, destination) = (packet.get_source(), packet.get_destination());
            if self.seen.insert((source == self.address.addr(), destination)) {
                new.push((source, destination));
                self.period_ends.get_or_insert(now + TRAFFIC_PERIOD);
            }
        }
        if period_over || !new.is_empty() {
            self.socket.get_ref().attach_filter(&filter(self.address, &self.seen))?;
        }
        Ok(new)
    }
}

/// Passes the headers of outgoing IPv4 packets for the mesh, except those of the flows `seen`.
fn filter(address: Ipv4Net, seen: &BTreeSet<Flow>) -> Vec<SockFilter> {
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
