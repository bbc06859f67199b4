//! Keeps one node that searches without end from filling the air of the whole mesh.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::wire::Message;
use crate::{Instant, NodeId};

const PERIOD: Duration = Duration::from_secs(5);

/// Requests, notices and calls of one origin that are taken from a neighbour in each period: every attempt of
/// a hundred searches. As many again of its messages may follow routes, and be answers.
const PER_ORIGIN: u16 = 1000;

/// Origins that are counted in each period: more than a mesh has nodes that search at once.
const MAX_ORIGINS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Share {
    Spread,
    Routed,
    Answered,
}

/// What has lately come over one link to be passed on. Each origin has a share of its own, so one
/// that babbles takes nothing from the others, here or at any later hop.
#[derive(Default)]
pub(super) struct RateLimit {
    ends: Instant,
    used: BTreeMap<(NodeId, Share), u16>,
}

impl RateLimit {
    /// Counts `message`, and says whether it is within its origin's share.
    pub(super) fn covers(&mut self, message: &Message, now: Instant) -> bool {
        let origin = match (message, message.path()) {
            (Message::Flooded(notice), _) => (notice.origin.node, Share::Spread),
            (Message::Receipt(receipt), _) => (receipt.node, Share::Routed),
            (Message::Query(call), _) => (call.way.caller(), Share::Spread),
            (Message::Answer(part), _) => (part.way.last(), Share::Answered),
            (Message::Refresh(_) | Message::Offer(_), Some(path)) => {
                (path.first().node, Share::Routed)
            }
            (_, Some(path)) => (path.first().node, Share::Spread),
            (_, None) => return true,
        };
        if now >= self.ends {
            *self = Self { ends: now + PERIOD, used: BTreeMap::new() };
        }
        if self.used.len() >= MAX_ORIGINS && !self.used.contains_key(&origin) {
            // A link may carry more routes than that.
            return origin.1 != Share::Spread;
        }
        let used = self.used.entry(origin).or_default();
        *used = used.saturating_add(1);
        *used <= PER_ORIGIN
    }
}
