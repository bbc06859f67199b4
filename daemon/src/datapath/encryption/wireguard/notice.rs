//! What two daemons tell each other inside a session. A notice is a UDP datagram from the daemon's port to the
//! same, so no program's packet can pass for one: such a packet counts as encrypted already.

use std::net::Ipv4Addr;
use std::time::Duration;

use etherparse::{IpNumber, Ipv4HeaderSlice, PacketBuilder, UdpSlice};
use manet_proto::NodeId;
use manet_proto::wire::WIREGUARD_PORTS;

const UNREADABLE: u8 = 0;
const OFFER: u8 = 1;
const ANSWER: u8 = 2;

/// A notice never leaves its session.
const HOP_LIMIT: u8 = 1;

/// A transport message, by its receiver's index and its counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MessageId {
    pub(super) index: u32,
    pub(super) counter: u64,
}

impl MessageId {
    /// `None` for any other kind of message.
    pub(super) fn of(message: &[u8]) -> Option<Self> {
        Self::read(message.strip_prefix(&[4, 0, 0, 0])?).map(|(id, _)| id)
    }

    fn read(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (&index, rest) = bytes.split_first_chunk()?;
        let (&counter, rest) = rest.split_first_chunk()?;
        Some((
            Self { index: u32::from_le_bytes(index), counter: u64::from_le_bytes(counter) },
            rest,
        ))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Notice {
    /// The sender has no session for this message. It has run for so long.
    Unreadable(MessageId, Duration),
    /// The public key of the sender's kernel, which could carry a stream. An offer asks for an answer.
    KernelKey { public: [u8; 32], is_answer: bool },
}

impl Notice {
    pub(crate) fn decode(packet: &[u8]) -> Option<Self> {
        let (&kind, rest) = daemons_payload(packet)?.split_first()?;
        match kind {
            UNREADABLE => {
                let (id, rest) = MessageId::read(rest)?;
                let uptime = Duration::from_millis(u32::from_le_bytes(*rest.first_chunk()?).into());
                Some(Self::Unreadable(id, uptime))
            }
            OFFER | ANSWER => {
                Some(Self::KernelKey { public: *rest.first_chunk()?, is_answer: kind == ANSWER })
            }
            _ => None,
        }
    }

    pub(crate) fn encode(self, from: NodeId, to: NodeId) -> Option<Vec<u8>> {
        let payload = match self {
            Self::Unreadable(MessageId { index, counter }, uptime) => {
                let uptime = u32::try_from(uptime.as_millis()).unwrap_or(u32::MAX).to_le_bytes();
                [&[UNREADABLE][..], &index.to_le_bytes(), &counter.to_le_bytes(), &uptime].concat()
            }
            Self::KernelKey { public, is_answer } => {
                [&[if is_answer { ANSWER } else { OFFER }][..], &public].concat()
            }
        };
        let ([from, to], [port, _]) = ([from, to].map(Ipv4Addr::from), WIREGUARD_PORTS);
        let (ip, mut packet) = (PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT), vec![]);
        ip.udp(port, port).write_to_vec(&mut packet, &payload).ok().map(|()| packet)
    }
}

/// What `packet` holds, if it goes from one of WireGuard's ports to the same.
pub(crate) fn wireguard_payload(packet: &[u8]) -> Option<&[u8]> {
    payload_between(&WIREGUARD_PORTS, packet)
}

/// The same for the daemon's port alone. A program may have the kernel's, where the kernel does not.
pub(crate) fn daemons_payload(packet: &[u8]) -> Option<&[u8]> {
    payload_between(&[WIREGUARD_PORTS[0]], packet)
}

fn payload_between<'a>(ports: &[u16], packet: &'a [u8]) -> Option<&'a [u8]> {
    let ip = Ipv4HeaderSlice::from_slice(packet).ok()?;
    let is_udp = ip.protocol() == IpNumber::UDP && ip.fragments_offset().value() == 0;
    let udp = UdpSlice::from_slice_lax(packet.get(ip.slice().len()..).filter(|_| is_udp)?).ok()?;
    let port = udp.destination_port();
    (udp.source_port() == port && ports.contains(&port)).then(|| udp.payload())
}
