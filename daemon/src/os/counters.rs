//! What an interface has received and sent, by the kernel's count. It is read from /proc, because
//! netlink would wait for the kernel's lock on all interfaces.

use std::fs::File;
use std::io::{BufRead, BufReader};

/// Bytes that are read at once. The kernel makes only the rows that are read, and containers add theirs
/// after a radio's.
const CHUNK: usize = 512;

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) bytes: Bytes,
    /// In both directions.
    pub(crate) packets: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Bytes {
    pub(crate) sent: u64,
    pub(crate) received: u64,
}

impl Bytes {
    pub(crate) fn both(self) -> u64 {
        self.sent.saturating_add(self.received)
    }

    /// What has been added to an `earlier` count: nothing, if the driver has reset its counters.
    pub(crate) fn since(self, earlier: Self) -> Self {
        Self {
            sent: self.sent.saturating_sub(earlier.sent),
            received: self.received.saturating_sub(earlier.received),
        }
    }
}

pub(crate) fn of(interface: &str) -> Option<Counters> {
    let table = BufReader::with_capacity(CHUNK, File::open("/proc/self/net/dev").ok()?);
    let own = |row: Vec<u8>| {
        let row = row.trim_ascii_start().strip_prefix(interface.as_bytes())?.strip_prefix(b":")?;
        String::from_utf8(row.into()).ok()
    };
    let row = table.split(b'\n').map_while(Result::ok).find_map(own)?;
    let counts: Vec<u64> = row.split_whitespace().map_while(|count| count.parse().ok()).collect();
    // Each direction has eight columns, which begin with its bytes and its packets.
    let [received, packets_in, _, _, _, _, _, _, sent, packets_out] = *counts.first_chunk()?;
    Some(Counters { bytes: Bytes { sent, received }, packets: packets_in + packets_out })
}
