//! Which messages a node has had. A *stream* is those of one origin for one group.

use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::collections::Recent;
use crate::wire::MulticastId;
use crate::{Identity, Instant, NodeId};

/// A stream is remembered for longer than any copy is under way.
const LIFETIME: Duration = Duration::from_secs(60);
const CAPACITY: usize = 4096;

/// A longer gap is an absence, and only its end is worth repairing.
const MAX_GAP: u32 = 16;

/// The latest numbers of a stream that are told apart: more than a burst and the time to repair it hold.
const WINDOW: u32 = 1024;

#[derive(Clone, Copy, Default)]
struct Stream {
    /// One more than the latest number that is known of.
    end: u32,
    /// A ring with a bit for each number in the window.
    had: [u64; (WINDOW / u64::BITS) as usize],
    /// The neighbour that first told of the latest, and so is likely to be nearer its origin.
    sender: Option<NodeId>,
    /// When this node relays the last message that it has been named for.
    relay_at: Instant,
}

impl Stream {
    fn lacks(&self, number: u32) -> bool {
        let (word, bit) = place_of(number);
        (self.end.saturating_sub(WINDOW)..self.end).contains(&number)
            && self.had.get(word).is_some_and(|word| word & bit == 0)
    }

    fn mark(&mut self, number: u32, is_had: bool) {
        let (word, bit) = place_of(number);
        if let Some(word) = self.had.get_mut(word) {
            *word = if is_had { *word | bit } else { *word & !bit };
        }
    }
}

fn place_of(number: u32) -> (usize, u64) {
    ((number % WINDOW / u64::BITS) as usize, 1 << (number % u64::BITS))
}

#[derive(SmartDefault)]
pub(super) struct Streams(
    #[default(Recent::new(LIFETIME, CAPACITY))] Recent<(Identity, IpAddr), Stream>,
);

fn key(id: MulticastId) -> (Identity, IpAddr) {
    (id.origin, id.group)
}

impl Streams {
    /// Notes that a message exists, and that `sender` has it. Gives the numbers that are new, up to its own.
    /// A stream that is new is taken to begin so many `earlier`.
    pub(super) fn advance(
        &mut self,
        id: MulticastId,
        earlier: u8,
        sender: Option<NodeId>,
        now: Instant,
    ) -> Range<u32> {
        let begun =
            || Stream { end: id.number.saturating_sub(earlier.into()), ..Stream::default() };
        let mut stream = self.0.get(key(id), now).copied().unwrap_or_else(begun);
        let (old_end, end) = (stream.end, id.number.saturating_add(1).max(stream.end));
        let newest = |count| old_end.max(end.saturating_sub(count))..end;
        if end > old_end {
            newest(WINDOW).for_each(|number| stream.mark(number, false));
            (stream.end, stream.sender) = (end, sender.or(stream.sender));
            // Only news keeps a stream alive, so one whose numbers have wrapped begins afresh.
            self.0.insert(key(id), stream, now);
        } else if let Some(known) = self.0.get_mut(key(id), now) {
            known.sender = known.sender.or(sender);
        }
        newest(MAX_GAP)
    }

    /// Notes that a message which is known of has come, and says whether it was lacking.
    pub(super) fn receive(&mut self, id: MulticastId, now: Instant) -> bool {
        let stream = self.0.get_mut(key(id), now).filter(|stream| stream.lacks(id.number));
        stream.map(|stream| stream.mark(id.number, true)).is_some()
    }

    pub(super) fn lacks(&self, id: MulticastId, now: Instant) -> bool {
        self.0.get(key(id), now).is_some_and(|stream| stream.lacks(id.number))
    }

    /// The neighbour to ask for a message, unless that has come.
    pub(super) fn source_for(&self, id: MulticastId, now: Instant) -> Option<NodeId> {
        self.0.get(key(id), now).filter(|stream| stream.lacks(id.number))?.sender
    }

    /// When to relay a message: after `jitter`, or with those of its stream that wait. So they keep their order.
    pub(super) fn relay_time(
        &mut self,
        id: MulticastId,
        jitter: Duration,
        now: Instant,
    ) -> Instant {
        let Some(stream) = self.0.get_mut(key(id), now) else { return now };
        if stream.relay_at < now {
            stream.relay_at = now + jitter;
        }
        stream.relay_at
    }

    /// The number that a stream's next message will have.
    pub(super) fn next(&self, origin: Identity, group: IpAddr, now: Instant) -> Option<u32> {
        self.0.get((origin, group), now).map(|stream| stream.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::BootId;

    fn id(number: u32) -> MulticastId {
        let origin = Identity { node: NodeId(1), boot: BootId(1) };
        MulticastId { origin, group: [239, 0, 0, 1].into(), number }
    }

    #[test]
    fn each_message_counts_once_in_any_order_until_it_is_too_old_to_tell() {
        let mut streams = Streams::default();
        let are_new = [5, 7, 6, 7, 4, 5, 1100, 1029, 8, u32::MAX, 1101].map(|number| {
            streams.advance(id(number), 0, None, Instant::ZERO);
            u8::from(streams.receive(id(number), Instant::ZERO))
        });
        assert_eq!(are_new, [1, 1, 1, 0, 1, 0, 1, 1, 0, 0, 0]);
    }

    #[test]
    fn a_gap_is_told_once_and_a_long_one_only_by_its_end() {
        let mut streams = Streams::default();
        let news = [5, 8, 7, 100].map(|number| streams.advance(id(number), 1, None, Instant::ZERO));
        assert_eq!(news, [4..6, 6..9, 9..9, 85..101]);
    }
}
