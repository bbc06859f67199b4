//! Keeps one node that searches without end from filling the air of the whole mesh.

use std::time::Duration;

use crate::collections::{Quota, RateLimits};
use crate::wire::{Message, Spread};
use crate::{Instant, NodeId};

/// The messages of one origin and one kind that are taken from a neighbour: every attempt of a hundred
/// searches.
const PER_ORIGIN: Quota = Quota::per(1000, Duration::from_secs(5));

/// What has lately come over one link to be passed on. Each origin has a quota of its own, so one
/// that floods takes nothing from the others, here or at any later hop.
#[derive(Default)]
pub(super) struct Quotas(RateLimits<(NodeId, Spread)>);

impl Quotas {
    /// Counts `message`, and says whether it is within its origin's quota. A link may carry more routes
    /// than origins can be counted, so only what spreads is refused for that.
    pub(super) fn covers(&mut self, message: &Message, now: Instant) -> bool {
        message.originator().is_none_or(|key @ (_, spread)| {
            self.0
                .take(key, PER_ORIGIN, now)
                .unwrap_or(![Spread::Wide, Spread::Multicast].contains(&spread))
        })
    }
}
