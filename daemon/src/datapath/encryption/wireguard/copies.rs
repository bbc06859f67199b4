//! Plain copies of the latest packets. With one, a packet can be sent again to a peer that has restarted, or its
//! sender be told that there is no route.

use std::collections::VecDeque;
use std::time::Duration;

use manet_proto::{Instant, NodeId, Quota, RateLimits};

use super::Plain;
use super::notice::MessageId;

/// The packets for one peer that are copied: all of a sparse flow, and few of a stream.
const QUOTA: Quota = Quota::per(20, Duration::from_secs(1));
const MAX_COPIES: usize = 256;

/// Longer than a search in vain takes.
const LIFETIME: Duration = Duration::from_secs(15);

struct Sent {
    to: NodeId,
    id: MessageId,
    at: Instant,
    packet: Plain<Vec<u8>>,
}

#[derive(Default)]
pub(super) struct Copies {
    /// The oldest is first.
    sent: VecDeque<Sent>,
    limits: RateLimits<NodeId>,
}

impl Copies {
    pub(super) fn keep(&mut self, to: NodeId, id: MessageId, packet: Plain<&[u8]>, now: Instant) {
        if self.limits.take(to, QUOTA, now) == Some(true) {
            self.expire(now);
            self.sent.drain(..self.sent.len().saturating_sub(MAX_COPIES - 1));
            self.sent.push_back(Sent { to, id, at: now, packet: packet.owned() });
        }
    }

    /// Removes the copies for `to` that are `chosen` by their message and their age.
    pub(super) fn take(
        &mut self,
        to: NodeId,
        now: Instant,
        chosen: impl Fn(MessageId, Duration) -> bool,
    ) -> Vec<Plain<Vec<u8>>> {
        self.expire(now);
        let is_taken = |sent: &Sent| sent.to == to && chosen(sent.id, now - sent.at);
        let taken: VecDeque<_>;
        (taken, self.sent) = std::mem::take(&mut self.sent).into_iter().partition(is_taken);
        taken.into_iter().map(|sent| sent.packet).collect()
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.sent.drain(..self.sent.partition_point(|sent| now - sent.at > LIFETIME));
    }
}
