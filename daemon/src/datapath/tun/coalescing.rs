//! Joins consecutive segments of a TCP connection into one large packet, so that the kernel routes, filters
//! and acknowledges them at one go. If it cuts that packet up again, it gets the same segments.

use etherparse::{IpNumber, Ipv4Header};

use super::headers::{ACK, ECE, Layout, PSH, TCP_FLAGS};
use super::virtio::{Offloads, PartialChecksum, Segmentation};
use crate::datapath::checksum::{self, CORRECT, TCP_CHECKSUM};
use crate::datapath::packet::{Header, MAX_PACKET};

/// Packets that wait to be written as one.
#[derive(Default)]
pub(super) struct Coalescer {
    /// The first packet, and the data of the others.
    packet: Vec<u8>,
    /// `None` if the first is no segment that others may follow.
    run: Option<Run>,
    /// The headers that the next segment must have, apart from its length, its checksums and PSH.
    expected: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Run {
    layout: Layout,
    /// Bytes of data in the first segment. Only the last may have fewer.
    size: usize,
    has_ended: bool,
}

impl Coalescer {
    /// Takes `packet`, unless it cannot join those that wait.
    pub(super) fn add(&mut self, packet: &[u8]) -> bool {
        if !self.packet.is_empty() {
            return self.append(packet).is_some();
        }
        self.packet.extend_from_slice(packet);
        self.run = self.begin(packet);
        true
    }

    fn begin(&mut self, packet: &[u8]) -> Option<Run> {
        let layout = data_segment(packet)?;
        let (headers, data) = packet.split_at_checked(layout.data)?;
        headers.clone_into(&mut self.expected);
        layout.advance(&mut self.expected, data.len())?;
        let has_ended = headers.get(layout.tcp + TCP_FLAGS)? & PSH != 0;
        Some(Run { layout, size: data.len(), has_ended })
    }

    fn append(&mut self, packet: &[u8]) -> Option<()> {
        let run @ Run { layout, size, .. } = self.run.filter(|run| !run.has_ended)?;
        let (headers, data) = packet.split_at_checked(layout.data)?;
        let push = headers.get(layout.tcp + TCP_FLAGS)? & PSH;
        layout.set_length(&mut self.expected, packet.len())?;
        layout.set_checksum(&mut self.expected, layout.checksum(headers)?)?;
        let flags = layout.flags(&mut self.expected)?;
        *flags = *flags & !PSH | push;
        let fits = data.len() <= size && self.packet.len() + data.len() <= MAX_PACKET;
        if !fits || headers != self.expected || data_segment(packet).is_none() {
            return None;
        }

        layout.advance(&mut self.expected, data.len())?;
        *layout.flags(&mut self.packet)? |= push;
        self.packet.extend_from_slice(data);
        self.run = Some(Run { has_ended: push != 0 || data.len() < size, ..run });
        Some(())
    }

    /// Hands `write` what waits, if anything does. A packet that no other has joined is as it came.
    pub(super) fn flush(&mut self, write: impl FnOnce(Offloads, &[u8])) {
        let joined = self.run.take().filter(|run| self.packet.len() > run.layout.data + run.size);
        let offloads = joined.map_or(Some(Offloads::default()), |run| self.seal(run));
        if let Some(offloads) = offloads.filter(|_| !self.packet.is_empty()) {
            write(offloads, &self.packet);
        }
        self.packet.clear();
    }

    /// Makes the first segment's headers those of the whole.
    fn seal(&mut self, Run { layout, size, .. }: Run) -> Option<Offloads> {
        let (length, packet) = (self.packet.len(), self.packet.as_mut_slice());
        layout.set_length(packet, length)?;
        let header = Header::of(packet)?;
        let partial = checksum::pseudo_header(packet, header, header.payload?)?;
        layout.set_checksum(packet, partial)?;
        let [start, place, headers, size] =
            [layout.tcp, TCP_CHECKSUM, layout.data, size].map(|it| u16::try_from(it).ok());
        Some(Offloads {
            checksum: Some(PartialChecksum { start: start?, place: place? }),
            segmentation: Some(Segmentation {
                is_ipv4: layout.is_ipv4,
                headers: headers?,
                size: size?,
            }),
        })
    }
}

/// The layout of `packet`, if it is TCP that does no more than carry data. Its checksums must be right, since
/// the kernel checks none of a large packet's, and makes new ones for its segments.
fn data_segment(packet: &[u8]) -> Option<Layout> {
    let header = Header::of(packet).filter(|it| it.length == packet.len() && !it.is_fragment)?;
    let payload @ (_, tcp) = header.payload.filter(|payload| payload.0 == IpNumber::TCP)?;
    let layout = Layout::of(packet, header.ends.source.is_ipv4(), tcp)?;
    let (ip, segment) = packet.split_at_checked(tcp)?;
    let is_plain = layout.data < packet.len() && segment.get(TCP_FLAGS)? & !(PSH | ECE) == ACK;
    let pseudo_header = checksum::pseudo_header(packet, header, payload)?;
    (is_plain
        && (!layout.is_ipv4 || (tcp == Ipv4Header::MIN_LEN && checksum::sum(ip) == CORRECT))
        && checksum::add(pseudo_header, checksum::sum(segment)) == CORRECT)
        .then_some(layout)
}
