//! A data packet in the simulator, and the bytes that stand for it while a node holds it.

use std::rc::Rc;

use manet_proto::{Class, Packet, RouteKey};

use super::tcp::{Ack, Data, Segment};
use crate::packets::TTL;
use crate::{address, node_at};

/// Bytes of a test packet's IP and UDP headers.
const HEADERS: usize = 20 + 8;

/// The kinds of payload. Each shares a byte with the packet's class.
const TEST: u8 = 0x00;
const DATA: u8 = 0x10;
const ACK: u8 = 0x20;
const TUNNEL: u8 = 0x30;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Datagram {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) class: Class,
    pub(super) ttl: u8,
    /// Bytes of the whole IP packet.
    pub(super) size: u16,
    pub(super) payload: Payload,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Payload {
    /// The test packet with this index.
    Test(usize),
    /// A segment of the transfer with this number.
    Tcp(usize, Segment),
    /// What a daemon has sent to a tunnel port.
    Tunnel(Rc<[u8]>),
}

pub(super) fn route_key(node: usize, class: Class) -> RouteKey {
    RouteKey { node: address(node).into(), class }
}

impl Datagram {
    /// A test packet with `size` bytes of payload.
    pub(super) fn test(index: usize, from: usize, to: usize, class: Class, size: usize) -> Self {
        let size = (HEADERS + size) as u16;
        Self { from, to, class, ttl: TTL, size, payload: Payload::Test(index) }
    }

    pub(super) fn tcp(
        transfer: usize,
        from: usize,
        to: usize,
        class: Class,
        segment: Segment,
    ) -> Self {
        let payload = Payload::Tcp(transfer, segment);
        Self { from, to, class, ttl: TTL, size: segment.size(), payload }
    }

    /// A datagram for the tunnel port of `to`.
    pub(super) fn tunnel(from: usize, to: usize, class: Class, bytes: &[u8]) -> Self {
        let payload = Payload::Tunnel(bytes.into());
        Self { payload, ..Self::test(0, from, to, class, bytes.len()) }
    }

    pub(super) fn destination(&self) -> RouteKey {
        route_key(self.to, self.class)
    }

    /// The packet as a relay passes it on, or `None` if its TTL has run out.
    pub(super) fn aged(self) -> Option<Self> {
        (self.ttl > 1).then(|| Self { ttl: self.ttl - 1, ..self })
    }

    /// The inverse of [`packet`](Self::packet).
    pub(super) fn decode(from: usize, to: usize, bytes: &[u8]) -> Self {
        let class = Class::ALL[usize::from(bytes[1] & 0x0f)];
        Self {
            from,
            to,
            class,
            ttl: Self::ttl_in(bytes),
            size: size_in(bytes),
            payload: Payload::of(bytes),
        }
    }

    /// Reads the TTL from the bytes that [`packet`](Self::packet) gave.
    fn ttl_in(bytes: &[u8]) -> u8 {
        bytes[0]
    }

    /// The packet as a node gets it. Its bytes have their true length only if `is_padded`.
    pub(super) fn packet(&self, is_padded: bool) -> Packet {
        let words = |words: &[u64]| words.iter().flat_map(|word| word.to_be_bytes()).collect();
        let (kind, body) = match self.payload {
            Payload::Test(index) => (TEST, words(&[index as u64])),
            Payload::Tunnel(ref bytes) => (TUNNEL, bytes.to_vec()),
            Payload::Tcp(transfer, Segment::Data(Data { number, serial })) => {
                (DATA, words(&[transfer as u64, number, serial]))
            }
            Payload::Tcp(transfer, Segment::Ack(Ack { next, block: [start, end], echo })) => {
                (ACK, words(&[transfer as u64, next, start, end, echo]))
            }
        };
        let class = Class::ALL.iter().take_while(|&&class| class != self.class).count() as u8;
        let mut bytes = [&[self.ttl, kind | class], &self.size.to_be_bytes(), &body[..]].concat();
        if is_padded {
            bytes.resize(self.size.into(), 0);
        }
        Packet { source: address(self.from).into(), destination: self.destination(), bytes }
    }
}

impl Payload {
    /// Reads the payload from the bytes that [`Datagram::packet`] gave.
    fn of(bytes: &[u8]) -> Self {
        let word = |index: usize| {
            bytes[4 + 8 * index..][..8].iter().fold(0, |word, &byte| word << 8 | u64::from(byte))
        };
        let segment = match bytes[1] & 0xf0 {
            DATA => Segment::Data(Data { number: word(1), serial: word(2) }),
            ACK => Segment::Ack(Ack { next: word(1), block: [word(2), word(3)], echo: word(4) }),
            TUNNEL => {
                return Self::Tunnel(bytes[4..][..usize::from(size_in(bytes)) - HEADERS].into());
            }
            _ => return Self::Test(word(0) as usize),
        };
        Self::Tcp(word(0) as usize, segment)
    }
}

fn size_in(bytes: &[u8]) -> u16 {
    u16::from_be_bytes([bytes[2], bytes[3]])
}

impl From<&Packet> for Datagram {
    fn from(Packet { source, destination, bytes }: &Packet) -> Self {
        Self::decode(node_at(*source), node_at(destination.node), bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_has_its_true_length_and_comes_back_unchanged() {
        for (datagram, length) in [
            (Datagram::test(7, 1, 2, Class::VOICE, 160), 188),
            (Datagram::tunnel(1, 2, Class::BULK, &[5; 29]), 57),
            (
                Datagram::tcp(3, 1, 2, Class::VIDEO, Segment::Data(Data { number: 9, serial: 11 })),
                1500,
            ),
            (
                Datagram::tcp(
                    3,
                    2,
                    1,
                    Class::BEST_EFFORT,
                    Segment::Ack(Ack { next: 4, block: [6, 10], echo: 11 }),
                ),
                52,
            ),
        ] {
            let packet = datagram.packet(true);
            assert_eq!((Datagram::from(&packet), packet.bytes.len()), (datagram, length));
        }
    }
}
