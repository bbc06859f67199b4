//! Tells whether the gateways in use still answer. A search for a dead node takes seconds to fail,
//! and says nothing of a firewall, so this asks from end to end.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::deadlines::Deadlines;
use crate::seen::Seen;
use crate::{Instant, NodeId};

/// A gateway that is sent packets is asked for an answer when it has been quiet for this long, and
/// again at this interval.
const PERIOD: Duration = Duration::from_millis(200);

/// After this long with no answer it is silent, and flows leave it. Repairs of its route take less.
const PATIENCE: Duration = Duration::from_millis(1200);

/// After this long it is given up.
const GIVE_UP: Duration = Duration::from_secs(4);

/// What to do about a gateway that has not answered.
pub(super) enum Pulse {
    AskAgain,
    FellSilent,
    GiveUp,
}

pub(super) struct Pulses {
    heard: Seen<NodeId>,
    /// When each was first asked, and whether it counts as silent.
    unanswered: BTreeMap<NodeId, (Instant, bool)>,
    deadlines: Deadlines<NodeId>,
}

impl Pulses {
    pub(super) fn new() -> Self {
        Self {
            heard: Seen::lasting(PERIOD),
            unanswered: BTreeMap::new(),
            deadlines: Deadlines::new(),
        }
    }

    /// Notes a packet for `gateway`, and says whether it should ask for an answer. All do until one
    /// comes, so that a link which a flood of them overloads still carries the question.
    pub(super) fn on_send(&mut self, gateway: NodeId, now: Instant) -> bool {
        let asks = !self.heard.contains(gateway, now);
        if asks && !self.unanswered.contains_key(&gateway) {
            self.unanswered.insert(gateway, (now, false));
            self.deadlines.set(gateway, now + PERIOD);
        }
        asks
    }

    pub(super) fn on_heard(&mut self, gateway: NodeId, now: Instant) {
        self.heard.insert(gateway, now);
        self.unanswered.remove(&gateway);
        self.deadlines.cancel(gateway);
    }

    pub(super) fn is_silent(&self, gateway: NodeId) -> bool {
        self.unanswered.get(&gateway).is_some_and(|&(_, silent)| silent)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadlines.next()
    }

    pub(super) fn next_due(&mut self, now: Instant) -> Option<(NodeId, Pulse)> {
        let gateway = self.deadlines.pop_due(now)?;
        let (since, was_silent) = self.unanswered.remove(&gateway)?;
        if was_silent && now - since >= GIVE_UP {
            return Some((gateway, Pulse::GiveUp));
        }
        let silent = now - since >= PATIENCE;
        self.unanswered.insert(gateway, (since, silent));
        self.deadlines.set(gateway, now + PERIOD);
        Some((gateway, if silent && !was_silent { Pulse::FellSilent } else { Pulse::AskAgain }))
    }
}
