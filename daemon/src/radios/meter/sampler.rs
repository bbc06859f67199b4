//! A packet socket that takes samples of an interface's data. Nothing waits on it, so it wakes nobody.
//!
//! It does threshold sampling. A frame of at least the threshold's length is always taken. A shorter one
//! is taken with a chance of its length over the threshold, and then stands for a threshold's worth of
//! bytes. So sums have no bias, whatever the mix of lengths, and a threshold of zero makes them exact.

use std::collections::BTreeMap;
use std::io;

use etherparse::{Ethernet2Header, Ipv4Header};
use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_B, BPF_JGE, BPF_JMP, BPF_K, BPF_LD, BPF_LDX, BPF_LEN, BPF_MOD,
    BPF_W, BPF_X,
};
use manet_proto::{Addresses, Class, LinkAddress, RouteKey};
use socket2::{Domain, SockFilter, Socket, Type};

use crate::datapath::packet::Header;
use crate::os::bpf::{LINK_DESTINATION, ancillary, instruction, pass, require, skip};
use crate::os::{buffers, sys};

/// Bytes of a frame that are read.
const HEADERS: usize = Ethernet2Header::LEN + Ipv4Header::MAX_LEN;

/// Bytes of samples that may wait. The kernel doubles this, which makes room for some 450 full frames.
const BUFFER: usize = 512 << 10;

/// Samples read at one go: more than the buffer holds.
const BATCH: usize = 2048;

/// The frames that are counted together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stream {
    /// Those to a station, and their route if they are for the mesh.
    Sent(LinkAddress, Option<RouteKey>),
    Received(LinkAddress),
}

/// What the samples of some time stand for.
#[derive(Default)]
pub(super) struct Samples {
    pub(super) bytes: BTreeMap<Stream, u64>,
    pub(super) frames: u64,
    /// Some found no room, so they give only each stream's share.
    pub(super) are_incomplete: bool,
}

pub(super) struct Sampler {
    socket: Socket,
    mesh: Addresses,
    threshold: u32,
    samples: Samples,
}

impl Sampler {
    pub(super) fn open(interface: u32, mesh: Addresses, threshold: u32) -> io::Result<Self> {
        // Only a raw socket shows which station an outgoing frame is for.
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        buffers::set_for_receiving(&socket, BUFFER)?;
        socket.attach_filter(&filter(threshold))?;
        let every_ethertype = libc::ETH_P_ALL as u16;
        socket.bind(&sys::link_address(interface, every_ethertype, LinkAddress::BROADCAST))?;
        Ok(Self { socket, mesh, threshold, samples: Samples::default() })
    }

    pub(super) fn threshold(&self) -> u32 {
        self.threshold
    }

    pub(super) fn set_threshold(&mut self, threshold: u32) -> io::Result<()> {
        self.socket.attach_filter(&filter(threshold))?;
        // Either filter may have taken the samples that wait. With the lower threshold, at most a
        // moment's traffic is missed. With the higher, a few frames could pass for megabytes.
        self.read(threshold.min(self.threshold));
        self.threshold = threshold;
        Ok(())
    }

    /// The samples since the last call.
    pub(super) fn take(&mut self) -> Samples {
        self.read(self.threshold);
        let are_incomplete = sys::has_overflowed(&self.socket);
        Samples { are_incomplete, ..std::mem::take(&mut self.samples) }
    }

    fn read(&mut self, threshold: u32) {
        let mut bytes = [0; HEADERS];
        for _ in 0..BATCH {
            let Ok(frame) = sys::receive(&self.socket, &mut bytes) else { break };
            let sample = frame.and_then(|frame| self.parse(&frame, &bytes));
            let Some((stream, length)) = sample else { continue };
            let weight = length.max(threshold.into());
            *self.samples.bytes.entry(stream).or_default() += weight;
            self.samples.frames += weight / length;
        }
    }

    /// A frame's stream, and its length without padding. Its header alone could claim any length.
    fn parse(&self, frame: &sys::Frame, bytes: &[u8]) -> Option<(Stream, u64)> {
        let (ethernet, packet) =
            Ethernet2Header::from_slice(bytes.get(..frame.length.min(HEADERS))?).ok()?;
        let Header { ends, dscp, length, .. } = Header::of(packet)?;
        let stream = if frame.is_outgoing {
            let route = |node| RouteKey { node, class: Class::of_dscp(dscp) };
            let route = self.mesh.node_at(ends.destination).map(route);
            Stream::Sent(LinkAddress(ethernet.destination), route)
        } else {
            Stream::Received(frame.from)
        };
        Some((stream, frame.length.min(Ethernet2Header::LEN + length) as u64))
    }
}

/// Passes the IP packets between this station and one other, by chance if they are short.
fn filter(threshold: u32) -> Vec<SockFilter> {
    let mut program = Vec::new();
    if threshold > 0 {
        program.extend([
            ancillary(libc::SKF_AD_RANDOM),
            instruction(BPF_ALU | BPF_MOD | BPF_K, threshold),
            instruction(BPF_LDX | BPF_W | BPF_LEN, 0),
            SockFilter::new((BPF_JMP | BPF_JGE | BPF_X) as u16, 0, 1, 0),
            pass(0),
        ]);
    }
    for (field, one, other) in [
        (libc::SKF_AD_PROTOCOL, libc::ETH_P_IP as u32, libc::ETH_P_IPV6 as u32),
        (libc::SKF_AD_PKTTYPE, libc::PACKET_HOST.into(), libc::PACKET_OUTGOING.into()),
    ] {
        program.extend([ancillary(field), skip(one, 2, 0)]);
        program.extend(require(other));
    }
    // The lowest bit of an address's first byte marks a group.
    program.push(instruction(BPF_LD | BPF_B | BPF_ABS, LINK_DESTINATION));
    program.push(instruction(BPF_ALU | BPF_AND | BPF_K, 1));
    program.extend(require(0));
    program.push(pass(u32::MAX));
    program
}
