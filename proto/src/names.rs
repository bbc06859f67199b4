//! The names of other nodes. They come with messages that are sent anyway: a neighbour's report, the
//! offers that end a search, and the answers to a survey.

use std::time::Duration;

use crate::control::NameStatus;
use crate::recent::Recent;
use crate::time::millis;
use crate::{Instant, NodeId, Text};

/// A steady neighbour says its name only once, so a name is kept until its room is needed.
const LIFETIME: Duration = Duration::from_secs(10 * 365 * 86_400);
const CAPACITY: usize = 4096;

pub(crate) struct Names(Recent<NodeId, Text>);

impl Names {
    pub(crate) fn new() -> Self {
        Self(Recent::new(LIFETIME, CAPACITY))
    }

    pub(crate) fn learn(&mut self, node: NodeId, name: Option<&Text>, now: Instant) {
        match name {
            Some(name) if self.0.get(node, now) == Some(name) => self.0.renew(node, now),
            Some(name) => self.0.insert(node, name.clone(), now),
            None => {}
        }
    }

    /// Notes that `node` was there until now.
    pub(crate) fn on_lost(&mut self, node: NodeId, now: Instant) {
        self.0.renew(node, now);
    }

    pub(crate) fn of(&self, node: NodeId, now: Instant) -> Option<Text> {
        self.0.get(node, now).cloned()
    }

    pub(crate) fn all(&self, now: Instant) -> impl Iterator<Item = NameStatus> {
        self.0.iter(now).map(|(address, name, age)| NameStatus {
            address,
            name: name.clone(),
            age_ms: millis(age),
        })
    }
}
