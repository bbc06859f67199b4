//! A packet socket that sees the multicast packets on one interface, in both directions, and sends others.

use std::io;
use std::net::IpAddr;
use std::task::{Context, Poll};

use etherparse::Ethernet2Header;
use futures_util::FutureExt;
use libc::{BPF_ABS, BPF_H, BPF_LD};
use manet_proto::LinkAddress;
use manet_proto::wire::{Ends, Mtu, PacketPart};
use socket2::Socket;
use tokio::io::unix::AsyncFd;

use crate::datapath::offload::fit_to_send;
use crate::datapath::packet::{Header, ethertype_of};
use crate::os::bpf::{LINK_DESTINATION, instruction, pass, skip};
use crate::os::{buffers, sys};

/// How the link addresses of groups begin (RFC 1112 and RFC 2464).
const IPV4_GROUPS: [u8; 2] = [0x01, 0x00];
const IPV6_GROUPS: [u8; 2] = [0x33, 0x33];

/// Bytes in the largest packet that the mesh carries.
const LARGEST: usize = PacketPart::SIZE * PacketPart::MAX_COUNT as usize;

/// Bytes that may wait to be read: a group's whole burst.
const RECEIVE_BUFFER: usize = 1 << 19;

pub(super) struct Packet {
    pub(super) bytes: Vec<u8>,
    pub(super) header: Header,
    pub(super) from: LinkAddress,
    pub(super) is_outgoing: bool,
}

/// The source and the payload of an Ethernet frame for a group. No IP packet begins as such a frame does.
pub(super) fn group_frame(frame: &[u8]) -> Option<(LinkAddress, &[u8])> {
    let (header, packet) = Ethernet2Header::from_slice(frame).ok()?;
    let is_for_group = [IPV4_GROUPS, IPV6_GROUPS].iter().any(|start| frame.starts_with(start));
    is_for_group.then_some((LinkAddress(header.source), packet))
}

pub(super) struct Tap {
    index: u32,
    socket: AsyncFd<Socket>,
}

impl Tap {
    pub(super) fn open(index: u32) -> io::Result<Self> {
        let [ipv4, ipv6] = [IPV4_GROUPS, IPV6_GROUPS].map(|it| u16::from_be_bytes(it).into());
        let filter = [
            instruction(BPF_LD | BPF_H | BPF_ABS, LINK_DESTINATION),
            skip(ipv4, 1, 0),
            skip(ipv6, 0, 1),
            pass(u32::MAX),
            pass(0),
        ];
        let socket = sys::tap(index, &filter)?;
        buffers::set_for_receiving(socket.get_ref(), RECEIVE_BUFFER)?;
        Ok(Self { index, socket })
    }

    /// Has the interface take the frames of every group, for as long as the tap is open.
    pub(super) fn take_all_groups(&self) -> io::Result<()> {
        sys::take_all_groups(self.socket.get_ref(), self.index)
    }

    pub(super) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.socket.poll_read_ready(cx).map(drop)
    }

    /// Whether a packet had come when the routing loop last waited.
    pub(super) fn is_readable(&self) -> bool {
        matches!(self.socket.readable().now_or_never(), Some(Ok(_)))
    }

    /// The next packet, also one that came since then. It is `None` if that is no whole IP packet for a group.
    /// An error means that there is none.
    pub(super) fn receive(&self) -> io::Result<Option<Packet>> {
        let mut buffer = [0; LARGEST];
        let mut ready = self.socket.readable().now_or_never().transpose()?;
        let frame = sys::receive(self.socket.get_ref(), &mut buffer)
            .inspect_err(|_| ready.iter_mut().for_each(|ready| ready.clear_ready()))?;
        Ok(frame.and_then(|sys::Frame { length, from, is_outgoing }| {
            let packet = buffer.get(..length)?;
            let header = Header::of(packet).filter(|it| it.ends.destination.is_multicast())?;
            // Ethernet pads a short frame.
            let bytes = fit_to_send(packet.get(..header.length)?, header, Mtu(u16::MAX))?;
            Some(Packet { bytes, header, from, is_outgoing })
        }))
    }

    /// Sends an IP packet to its group.
    pub(super) fn send(&self, packet: &[u8]) -> io::Result<()> {
        let ([a, b], [c, d, e, f]) = match Ends::of(packet).map(|ends| ends.destination) {
            Some(IpAddr::V4(group)) => {
                (IPV4_GROUPS, (0x5e00_0000 | group.to_bits() & 0x007f_ffff).to_be_bytes())
            }
            Some(IpAddr::V6(group)) => (IPV6_GROUPS, (group.to_bits() as u32).to_be_bytes()),
            None => return Ok(()),
        };
        let station = LinkAddress([a, b, c, d, e, f]);
        let to = sys::link_address(self.index, ethertype_of(packet), station);
        self.socket.get_ref().send_to(packet, &to).map(drop)
    }
}
