//! The messages of RFC 3561 (§5). They never leave the simulator, so they have sizes and no bytes.

/// Bytes of the IP and UDP headers before each.
const HEADERS: usize = 20 + 8;

#[derive(Clone)]
pub(in crate::sim) enum Message {
    Request(Request),
    Reply(Reply),
    /// The sender's sequence number.
    Hello(u32),
    /// The destinations that are lost, each with its sequence number if that is known.
    Error(Vec<(usize, Option<u32>)>),
}

#[derive(Clone, Copy)]
pub(in crate::sim) struct Request {
    pub(super) id: u32,
    pub(super) ttl: u8,
    pub(super) hops: u8,
    pub(super) destination: usize,
    pub(super) destination_number: Option<u32>,
    pub(super) originator: usize,
    pub(super) originator_number: u32,
}

#[derive(Clone, Copy)]
pub(in crate::sim) struct Reply {
    pub(super) hops: u8,
    pub(super) destination: usize,
    pub(super) number: u32,
    pub(super) originator: usize,
    pub(super) lifetime: std::time::Duration,
}

impl Message {
    /// Bytes after the link-layer header.
    pub(in crate::sim) fn size(&self) -> usize {
        HEADERS
            + match self {
                Self::Request(_) => 24,
                Self::Reply(_) | Self::Hello(_) => 20,
                Self::Error(lost) => 4 + 8 * lost.len(),
            }
    }
}
