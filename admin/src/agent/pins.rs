//! Learns the identity of each neighbour when it is first met. An admin with no roster relies on these pins.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_proto::{Instant, NodeId};
use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::RngCore;

use super::driver::StoredIdentity;
use crate::message::{Question, Reply};

/// Pins that a node keeps. No new neighbour displaces one.
const MAX_PINS: usize = 256;

/// Neighbours that are being asked, or lately were.
const MAX_ASKED: usize = 64;

/// Questions to one neighbour, and the time for each. A new neighbour may not yet take this node's frames.
const TRIES: u8 = 3;
const WAIT: Duration = Duration::from_secs(3);

/// Between the first questions to two neighbours, which leaves the node room for other queries.
const SPACING: Duration = Duration::from_millis(50);

struct Asked {
    question: Vec<u8>,
    tries_left: u8,
    due: Instant,
}

#[derive(Default)]
pub(super) struct Pinning {
    asked: BTreeMap<NodeId, Asked>,
}

impl Pinning {
    /// Has `neighbor` asked, unless it is pinned. A pin is never replaced, whatever restarts.
    pub(super) fn want(&mut self, own: &StoredIdentity, neighbor: NodeId, now: Instant) {
        let has_room = own.pins.len() < MAX_PINS && self.asked.len() < MAX_ASKED;
        if has_room && !own.pins.contains_key(&neighbor) {
            let waiting = self.asked.values().filter(|asked| asked.tries_left == TRIES).count();
            let asked = Asked {
                question: Vec::new(),
                tries_left: TRIES,
                due: now + SPACING * waiting as u32,
            };
            self.asked.entry(neighbor).or_insert(asked);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.asked.values().map(|asked| asked.due).min()
    }

    /// The questions that are due.
    pub(super) fn on_timer(
        &mut self,
        now: Instant,
        rng: &mut ChaCha20Rng,
    ) -> Vec<(NodeId, Vec<u8>)> {
        self.asked.retain(|_, asked| asked.due > now || asked.tries_left > 0);
        let due = self.asked.iter_mut().filter(|(_, asked)| asked.due <= now);
        let ask = |(&neighbor, asked): (&NodeId, &mut Asked)| {
            let mut nonce = [0; 16];
            rng.fill_bytes(&mut nonce);
            let question = Question::Hello { nonce }.encode();
            *asked = Asked { question, tries_left: asked.tries_left - 1, due: now + WAIT };
            (neighbor, asked.question.clone())
        };
        due.map(ask).collect()
    }

    /// Says whether `own` has a new pin. A neighbour that answers in any way is not asked again for now.
    pub(super) fn on_reply(
        &mut self,
        own: &mut StoredIdentity,
        neighbor: NodeId,
        bytes: &[u8],
    ) -> bool {
        let Some(asked) = self.asked.get_mut(&neighbor) else { return false };
        asked.tries_left = 0;
        // One that cannot store its identity has another after each start.
        let reply = Reply::verified(bytes, neighbor, &asked.question)
            .filter(|reply| reply.report.problem.is_none())
            .filter(|_| own.pins.len() < MAX_PINS && !own.pins.contains_key(&neighbor));
        reply.map(|reply| own.pins.insert(neighbor, reply.report.identity)).is_some()
    }
}
