//! The competing state table (§3.2): the requests that this node waits to pass on, and how many
//! copies of each it has heard meanwhile.

use std::collections::BTreeMap;

use crate::api::stats::Limit;
use crate::collections::Deadlines;
use crate::env::Env;
use crate::flood::Flood;
use crate::wire::{Request, RequestId};
use crate::{Copies, Instant};

/// Competitions under way at once.
const MAX_OPEN: usize = 1024;

struct Entry {
    request: Request,
    /// The paper's nh.
    heard: u8,
    /// The paper's n0.
    most: Copies,
}

#[derive(Default)]
pub(super) struct Competitions {
    /// Those that are under way or over.
    entered: Flood<RequestId>,
    open: BTreeMap<RequestId, Entry>,
    delays: Deadlines<RequestId>,
}

impl Competitions {
    pub(super) fn has_entered(&self, id: RequestId, now: Instant) -> bool {
        self.entered.note(id, now).is_some()
    }

    /// Takes the first copy of a request, to pass on at `due` if it wins.
    pub(super) fn enter(&mut self, env: &mut Env, request: Request, most: Copies, due: Instant) {
        if self.open.len() >= MAX_OPEN {
            env.stats.refuse(Limit::WaitingMessages);
            return;
        }
        self.entered.accept_first(request.id(), env.now);
        self.delays.set(request.id(), due);
        self.open.insert(request.id(), Entry { request, heard: 1, most });
    }

    pub(super) fn count_copy(&mut self, id: RequestId) {
        self.open.entry(id).and_modify(|entry| entry.heard = entry.heard.saturating_add(1));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.delays.next()
    }

    /// Ends the competitions whose delays are over, and gives the next that this node has won.
    pub(super) fn next_won(&mut self, now: Instant) -> Option<Request> {
        let mut over = std::iter::from_fn(|| self.open.remove(&self.delays.pop_due(now)?));
        over.find(|entry| entry.heard <= entry.most.0).map(|entry| entry.request)
    }
}
