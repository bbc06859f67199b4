//! Cuts a packet into parts that fit a frame, and puts it together again.

use std::collections::BTreeMap;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::Instant;
use crate::collections::Recent;
use crate::wire::{MulticastId, PacketPart};

/// How long a part waits for the others, which covers their repair, and how many packets wait.
const LIFETIME: Duration = Duration::from_secs(3);
const CAPACITY: usize = 128;

/// `None` if the packet is too large.
pub(super) fn split(packet: &[u8]) -> Option<Vec<PacketPart>> {
    let chunks = packet.chunks(PacketPart::SIZE);
    let count = u8::try_from(chunks.len()).ok().filter(|&it| it <= PacketPart::MAX_COUNT)?;
    let part = |(index, bytes): (u8, &[u8])| PacketPart { index, count, bytes: bytes.into() };
    Some((0..).zip(chunks).map(part).collect())
}

/// The parts that have come, by the ID of their packet's first.
#[derive(SmartDefault)]
pub(super) struct Reassembly(
    #[default(Recent::new(LIFETIME, CAPACITY))] Recent<MulticastId, BTreeMap<u8, Vec<u8>>>,
);

impl Reassembly {
    /// Gives the packet that this part completes.
    pub(super) fn add(
        &mut self,
        id: MulticastId,
        part: &PacketPart,
        now: Instant,
    ) -> Option<Vec<u8>> {
        let first = MulticastId { number: id.number.wrapping_sub(part.index.into()), ..id };
        let mut parts = self.0.get_mut(first, now).map(std::mem::take).unwrap_or_default();
        parts.insert(part.index, part.bytes.clone());
        if parts.len() < part.count.into() {
            self.0.insert(first, parts, now);
            return None;
        }
        self.0.remove(first);
        Some(parts.into_values().flatten().collect())
    }
}
