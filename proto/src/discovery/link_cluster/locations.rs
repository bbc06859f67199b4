//! The inter-cluster tables (A.02 to A.06, E.07): for a node outside the cluster, the adjacent
//! cluster to look in. A member learns that from a reply that crosses the border, or from a node
//! that has left, and passes it on to its head.

use std::time::Duration;

use smart_default::SmartDefault;

use crate::api::control::LocationStatus;
use crate::collections::Recent;
use crate::types::millis;
use crate::wire::Location;
use crate::{Instant, NodeId};

/// An entry ends after this long without a reply from its node.
const LIFETIME: Duration = Duration::from_secs(60);

/// Entries in one table.
const CAPACITY: usize = 1024;

/// One reply is taken to be all that passes within this time. It can enter a cluster twice.
const ONE_REPLY: Duration = Duration::from_secs(1);

#[derive(SmartDefault)]
pub(super) struct Locations(#[default(Recent::new(LIFETIME, CAPACITY))] Recent<NodeId, Location>);

impl Locations {
    /// The head of the cluster to look for `node` in.
    pub(super) fn head_for(&self, node: NodeId, now: Instant) -> Option<NodeId> {
        self.0.get(node, now).map(|location| location.head)
    }

    /// Says whether `location` is news, or is needed to keep the head's entry from expiring.
    pub(super) fn record(&mut self, location: Location, now: Instant) -> bool {
        let held = self.0.get(location.node, now).zip(self.0.age(location.node, now));
        let is_news = held.is_none_or(|(held, age)| match held.head == location.head {
            true => age > LIFETIME / 2,
            false => age > ONE_REPLY || location.hops < held.hops,
        });
        if is_news {
            self.0.insert(location.node, location, now);
        }
        is_news
    }

    pub(super) fn forget(&mut self, node: NodeId) {
        self.0.remove(node);
    }

    pub(super) fn status(&self, now: Instant) -> Vec<LocationStatus> {
        let status = |(destination, location, age): (NodeId, &Location, Duration)| LocationStatus {
            destination,
            head: location.head,
            age_ms: millis(age),
        };
        self.0.iter(now).map(status).collect()
    }
}
