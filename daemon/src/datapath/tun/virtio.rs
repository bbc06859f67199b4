//! The virtio-net header before each packet on the TUN, which names the work that is left to do on it.

const NEEDS_CSUM: u8 = 1;
const GSO_NONE: u8 = 0;
const GSO_TCPV4: u8 = 1;
const GSO_TCPV6: u8 = 4;

/// The default is for a packet that is ready for the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Offloads {
    pub(super) checksum: Option<PartialChecksum>,
    pub(super) segmentation: Option<Segmentation>,
}

/// A checksum that is still only the sum of the pseudo-header.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct PartialChecksum {
    /// Where the bytes that it covers begin.
    pub(super) start: u16,
    /// Where it is in those.
    pub(super) place: u16,
}

/// The packet is TCP, and stands for several segments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Segmentation {
    pub(super) is_ipv4: bool,
    /// Bytes of IP and TCP headers. From the kernel, this is only a hint.
    pub(super) headers: u16,
    /// Bytes of data in each segment but the last.
    pub(super) size: u16,
}

impl Offloads {
    pub(super) const LEN: usize = 10;

    /// The TUN is offered no segmentation but TCP's. Its numbers are in the host's byte order.
    pub(super) fn decode([flags, kind, a, b, c, d, e, f, g, h]: [u8; Self::LEN]) -> Self {
        let [headers, size, start, place] =
            [[a, b], [c, d], [e, f], [g, h]].map(u16::from_ne_bytes);
        let segmentation = Segmentation { is_ipv4: kind == GSO_TCPV4, headers, size };
        Self {
            checksum: (flags & NEEDS_CSUM != 0).then_some(PartialChecksum { start, place }),
            segmentation: (kind != GSO_NONE).then_some(segmentation),
        }
    }

    pub(super) fn encode(self) -> [u8; Self::LEN] {
        let (flags, start, place) =
            self.checksum.map_or((0, 0, 0), |it| (NEEDS_CSUM, it.start, it.place));
        let (kind, headers, size) = self.segmentation.map_or((GSO_NONE, 0, 0), |it| {
            (if it.is_ipv4 { GSO_TCPV4 } else { GSO_TCPV6 }, it.headers, it.size)
        });
        let mut bytes = [flags, kind, 0, 0, 0, 0, 0, 0, 0, 0];
        bytes[2..]
            .copy_from_slice([headers, size, start, place].map(u16::to_ne_bytes).as_flattened());
        bytes
    }
}
