//! What the two ends of a connection send each other.

/// Bytes of the IP and TCP headers, with timestamps.
const HEADERS: u16 = 20 + 32;

/// Bytes of data in a segment, which make a packet of 1,500.
pub(super) const SEGMENT_SIZE: u16 = 1448;

/// The number of the segment that opens a connection, and has no data.
pub(super) const SYN: u64 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::sim) enum Segment {
    Data(Data),
    Ack(Ack),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::sim) struct Data {
    /// Its place in the stream.
    pub(in crate::sim) number: u64,
    /// Its place among all transmissions. It does the job of TCP's timestamp.
    pub(in crate::sim) serial: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::sim) struct Ack {
    /// The first segment that is missing.
    pub(in crate::sim) next: u64,
    /// The start and the end of the run that the latest segment joined, if that is beyond `next`.
    pub(in crate::sim) block: [u64; 2],
    /// The serial of the latest segment.
    pub(in crate::sim) echo: u64,
}

impl Segment {
    /// Bytes of its IP packet.
    pub(in crate::sim) fn size(self) -> u16 {
        match self {
            Self::Data(data) if data.number != SYN => HEADERS + SEGMENT_SIZE,
            _ => HEADERS,
        }
    }
}

impl Ack {
    pub(super) fn covers(self, number: u64) -> bool {
        number < self.next || (self.block[0]..self.block[1]).contains(&number)
    }
}
