//! Does the work that the kernel has left to the TUN: it cuts a large TCP packet into segments, and
//! finishes checksums. So the rest of the daemon sees only packets that are ready for the wire.

use etherparse::IpNumber;

use super::headers::{FIN, Layout, PSH};
use super::virtio::{Offloads, PartialChecksum, Segmentation};
use crate::datapath::checksum::{self, TCP_CHECKSUM};
use crate::datapath::packet::Header;

/// What one read has brought.
pub(crate) struct Packets<'a> {
    pub(super) bytes: &'a mut [u8],
    pub(super) offloads: Offloads,
}

impl Packets<'_> {
    /// Hands `take` each packet, and says how many there were. One whose headers do not fit what the kernel
    /// says of it is dropped.
    pub(crate) fn for_each(self, mut take: impl FnMut(&mut [u8])) -> usize {
        let mut count = 0;
        self.finish(&mut |packet| {
            count += 1;
            take(packet);
        });
        count
    }

    fn finish(mut self, take: &mut dyn FnMut(&mut [u8])) -> Option<()> {
        if let Some(segmentation) = self.offloads.segmentation {
            let layout = self.prepare(segmentation)?;
            return cut(self.bytes, layout, segmentation.size.into(), take);
        }
        if let Some(PartialChecksum { start, place }) = self.offloads.checksum {
            checksum::finish(self.bytes.get_mut(start.into()..)?, place.into())?;
        }
        take(self.bytes);
        Some(())
    }

    /// Finds the TCP header of a large packet, and sees to it that its checksum is partial. It is not if
    /// a card has coalesced the packet, and vouched for it.
    fn prepare(&mut self, segmentation: Segmentation) -> Option<Layout> {
        let header = Header::of(self.bytes).filter(|header| header.length == self.bytes.len())?;
        if let Some(partial) = self.offloads.checksum {
            return Layout::of(self.bytes, segmentation.is_ipv4, partial.start.into());
        }
        let payload = header.payload.filter(|payload| payload.0 == IpNumber::TCP)?;
        let layout = Layout::of(self.bytes, segmentation.is_ipv4, payload.1)?;
        let partial = checksum::pseudo_header(self.bytes, header, payload)?;
        layout.set_checksum(self.bytes, partial)?;
        Some(layout)
    }
}

/// No data moves: each segment's headers are written over the end of the one before. The kernel itself cuts a
/// packet with the CWR flag, since the TUN does not offer that.
fn cut(
    packet: &mut [u8],
    layout: Layout,
    size: usize,
    take: &mut dyn FnMut(&mut [u8]),
) -> Option<()> {
    let mut headers = packet.get(..layout.data).filter(|_| size > 0)?.to_vec();
    let (total, partial) = (packet.len(), layout.checksum(&headers)?);
    let tcp_length = |length: usize| u16::try_from(length - layout.tcp).ok();
    for start in (0..total - layout.data).step_by(size) {
        let end = total.min(start + layout.data + size);
        let segment = packet.get_mut(start..end)?;
        segment.get_mut(..layout.data)?.copy_from_slice(&headers);
        layout.set_length(segment, end - start)?;
        if end < total {
            *layout.flags(segment)? &= !(FIN | PSH);
        }
        let partial = checksum::replace(partial, tcp_length(total)?, tcp_length(end - start)?);
        layout.set_checksum(segment, partial)?;
        checksum::finish(segment.get_mut(layout.tcp..)?, TCP_CHECKSUM)?;
        take(segment);
        layout.advance(&mut headers, size)?;
    }
    Some(())
}
