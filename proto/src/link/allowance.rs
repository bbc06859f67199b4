//! Keeps one node that searches without end from filling the air of the whole mesh.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::wire::Message;
use crate::{Instant, NodeId};

const PERIOD: Duration = Duration::from_secs(5);

/// Requests and notices of one origin that are taken from a neighbour in each period: every attempt of
/// a hundred searches.
const PER_ORIGIN: u16 = 1000;

/// Origins that are counted in each period: more than a mesh has nodes that search at once.
const MAX_ORIGINS: usize = 1024;

/// What has lately come over one link to be spread further. Each origin has a share of its own, so one
/// that babbles takes nothing from the others, here or at any later hop.
#[derive(Default)]
pub(super) struct Allowance {
    ends: Instant,
    used: BTreeMap<NodeId, u16>,
}

impl Allowance {
    /// Counts `message`, and says whether it is within its origin's share.
    pub(super) fn covers(&mut self, message: &Message, now: Instant) -> bool {
        let origin = match (message, message.request()) {
            (Message::Notice(notice), _) => notice.origin.node,
            // It follows one route, and is not spread.
            (Message::Refresh(_), _) | (_, None) => return true,
            (_, Some(request)) => request.path.first().node,
        };
        if now >= self.ends {
            *self = Self { ends: now + PERIOD, used: BTreeMap::new() };
        }
        if self.used.len() >= MAX_ORIGINS && !self.used.contains_key(&origin) {
            return false;
        }
        let used = self.used.entry(origin).or_default();
        *used = used.saturating_add(1);
        *used <= PER_ORIGIN
    }
}
