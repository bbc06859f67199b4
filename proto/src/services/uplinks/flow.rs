//! One flow's way out. An exit node can answer keepalives and still lose the flow's packets, to a firewall or
//! for want of NAT. So while a flow gets no answer, a copy of a packet now and then tries another exit node.
//! A flow that is one-way by nature loses nothing by that, and stays where it is.

use std::time::Duration;

use super::payload_of;
use crate::collections::{Backoff, Retry};
use crate::{Instant, NodeId};

/// The waits before copies, for a flow that has never had an answer and for one that has.
const FIRST_TRIALS: Backoff = Backoff::doubling(Duration::from_secs(1), Duration::from_secs(30));
const LATER_TRIALS: Backoff = Backoff::doubling(Duration::from_secs(2), Duration::from_secs(30));

/// After a pause of this long, a flow's old packets say nothing of its exit node.
const PAUSE: Duration = Duration::from_secs(10);

const TCP: u8 = 6;
const SYN: u8 = 0x02;
const ACK: u8 = 0x10;

#[derive(Clone, Copy)]
pub(super) struct Flow {
    pub(super) exit: NodeId,
    /// No priority moves it: it began outside, or is where it is because another exit node lost packets.
    pub(super) is_pinned: bool,
    /// Something has come back through that exit node.
    was_answered: bool,
    /// The copies since the last such answer.
    trials: Option<Retry>,
    /// The number of the last copy that another exit node has brought an answer to.
    answered_copy: Option<u8>,
}

impl Flow {
    pub(super) fn through(exit: NodeId, is_pinned: bool) -> Self {
        Self { exit, is_pinned, was_answered: false, trials: None, answered_copy: None }
    }

    pub(super) fn answered_through(exit: NodeId, is_pinned: bool) -> Self {
        Self { was_answered: true, ..Self::through(exit, is_pinned) }
    }

    /// Notes a packet on its way out. If a copy of it is due, gives the count of earlier copies.
    pub(super) fn on_sent(&mut self, packet: &[u8], now: Instant) -> Option<usize> {
        if is_within_connection(packet) {
            return None;
        }
        let waits = if self.was_answered { LATER_TRIALS } else { FIRST_TRIALS };
        let trials = self
            .trials
            .filter(|trials| now < trials.due() + PAUSE)
            .unwrap_or(Retry::start(waits, now));
        let is_due = trials.due() <= now;
        self.trials = Some(if is_due { trials.again(now) } else { trials });
        is_due.then_some(trials.retries.into())
    }

    /// Notes an answer through another exit node, and says whether the flow should move there. A move ends
    /// connections behind NAT, so a flow that has worked needs answers to two copies, with none of its own between.
    pub(super) fn on_other_answer(&mut self) -> bool {
        let Some(copy @ 1..) = self.trials.map(|trials| trials.retries) else { return false };
        !self.was_answered || self.answered_copy.replace(copy).is_some_and(|last| last != copy)
    }
}

/// Whether this is TCP, and opens no connection. From another address, it would be answered with a reset.
fn is_within_connection(packet: &[u8]) -> bool {
    let (protocol, payload) = payload_of(packet);
    protocol == TCP && payload.get(13).is_none_or(|flags| flags & (SYN | ACK) != SYN)
}
