//! Tells whether the exit nodes in use still answer. A search for a dead node takes seconds to fail,
//! and says nothing of a firewall, so this asks from end to end.

use std::collections::BTreeMap;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::collections::{Deadlines, Seen};
use crate::{Instant, NodeId};

/// An exit node that is sent packets is asked for an answer when it has been quiet for this long, and
/// again at this interval.
const PERIOD: Duration = Duration::from_millis(200);

/// After this long with no answer it is silent, and flows leave it. Repairs of its route take less.
const PATIENCE: Duration = Duration::from_millis(1200);

/// After this long it is given up.
const GIVE_UP: Duration = Duration::from_secs(4);

/// What to do about an exit node that has not answered.
pub(super) enum Verdict {
    AskAgain,
    FellSilent,
    GiveUp,
}

#[derive(SmartDefault)]
pub(super) struct Keepalive {
    #[default(Seen::lasting(PERIOD))]
    heard: Seen<NodeId>,
    /// When each was first asked, and whether it counts as silent.
    unanswered: BTreeMap<NodeId, (Instant, bool)>,
    deadlines: Deadlines<NodeId>,
}

impl Keepalive {
    /// Notes a packet for `exit`, and says whether it should ask for an answer. All do until one
    /// comes, so that a link which a flood of them overloads still carries the question.
    pub(super) fn on_send(&mut self, exit: NodeId, now: Instant) -> bool {
        let asks = !self.heard.contains(exit, now);
        if asks && !self.unanswered.contains_key(&exit) {
            self.unanswered.insert(exit, (now, false));
            self.deadlines.set(exit, now + PERIOD);
        }
        asks
    }

    pub(super) fn on_heard(&mut self, exit: NodeId, now: Instant) {
        self.heard.insert(exit, now);
        self.unanswered.remove(&exit);
        self.deadlines.cancel(exit);
    }

    pub(super) fn is_silent(&self, exit: NodeId) -> bool {
        self.unanswered.get(&exit).is_some_and(|&(_, silent)| silent)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadlines.next()
    }

    pub(super) fn next_due(&mut self, now: Instant) -> Option<(NodeId, Verdict)> {
        let exit = self.deadlines.pop_due(now)?;
        let (since, was_silent) = self.unanswered.remove(&exit)?;
        if was_silent && now - since >= GIVE_UP {
            return Some((exit, Verdict::GiveUp));
        }
        let silent = now - since >= PATIENCE;
        self.unanswered.insert(exit, (since, silent));
        self.deadlines.set(exit, now + PERIOD);
        Some((exit, if silent && !was_silent { Verdict::FellSilent } else { Verdict::AskAgain }))
    }
}
