//! This node's calls to one other each. A call takes a known way first, and is flooded if that fails.

use std::collections::BTreeMap;
use std::time::Duration;

use super::parts::{Assembly, WINDOW};
use super::send;
use crate::discovery::Context;
use crate::recent::Recent;
use crate::wire::{AnswerPart, RemoteQuery, SourceRoute};
use crate::{Instant, NodeId, Output};

/// Calls under way at once.
const MAX_CALLS: usize = 8;

/// The wait for a sign of the target: out and back over some fifty hops.
const WAIT: Duration = Duration::from_millis(600);

/// Waits in a row with no such sign that end a call.
const MAX_MISSES: u8 = 4;

/// The longest that a call takes, however the target keeps it waiting.
pub(super) const LONGEST_CALL: Duration = Duration::from_secs(20);

/// How long, and for how many callees, the way of the last answer is kept.
const WAY_LIFETIME: Duration = Duration::from_secs(60);
const MAX_WAYS: usize = 256;

/// Why a call has no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueryFailure {
    /// The target gave no sign, or did not finish.
    Silent,
    /// It answers no queries.
    Refused,
    /// This node has too many calls under way.
    Busy,
}

struct Pending {
    target: NodeId,
    query: Vec<u8>,
    answer: Assembly,
    attempts: u8,
    /// Attempts since the last sign of the target.
    unanswered: u8,
    /// The first part that the latest attempt did not ask for.
    window_ends: u16,
    began: Instant,
    deadline: Instant,
}

pub(crate) struct Asking {
    pending: BTreeMap<u32, Pending>,
    ways: Recent<NodeId, SourceRoute>,
}

impl Asking {
    pub(super) fn new() -> Self {
        Self { pending: BTreeMap::new(), ways: Recent::new(WAY_LIFETIME, MAX_WAYS) }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.pending.values().map(|call| call.deadline).min()
    }

    pub(crate) fn start(&mut self, cx: &mut Context, number: u32, target: NodeId, query: Vec<u8>) {
        if self.pending.len() >= MAX_CALLS {
            cx.env.stats.dropped.over_limit += 1;
            return cx.env.emit(Output::Answered(number, Err(QueryFailure::Busy)));
        }
        let now = cx.env.now;
        self.pending.insert(
            number,
            Pending {
                target,
                query,
                answer: Assembly::default(),
                attempts: 0,
                unanswered: 0,
                window_ends: 0,
                began: now,
                deadline: now,
            },
        );
        self.attempt(cx, number);
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context) {
        while let Some((&number, _)) =
            self.pending.iter().find(|(_, call)| call.deadline <= cx.env.now)
        {
            self.attempt(cx, number);
        }
    }

    fn attempt(&mut self, cx: &mut Context, number: u32) {
        let Some(call) = self.pending.get_mut(&number) else { return };
        let (target, now, first_part) = (call.target, cx.env.now, call.answer.next());
        if call.unanswered >= MAX_MISSES || now - call.began >= LONGEST_CALL {
            return self.end(cx, number, Err(QueryFailure::Silent));
        }
        let known = self.ways.get(target, now).cloned().or_else(|| obvious_way(cx, target));
        let way =
            known.filter(|_| call.unanswered == 0).unwrap_or(SourceRoute::new(cx.env.me.node));
        send(
            cx,
            RemoteQuery {
                number,
                attempt: call.attempts,
                target: Some(target),
                first_part,
                query: Some(call.query.clone()),
                way,
            },
        );
        (call.attempts, call.unanswered) = (call.attempts.wrapping_add(1), call.unanswered + 1);
        (call.window_ends, call.deadline) = (first_part.saturating_add(WINDOW), now + WAIT);
    }

    pub(super) fn on_part(&mut self, cx: &mut Context, part: AnswerPart) {
        let Some(call) =
            self.pending.get_mut(&part.number).filter(|call| call.target == part.way.last())
        else {
            return;
        };
        self.ways.insert(call.target, part.way.clone(), cx.env.now);
        call.unanswered = 0;
        if part.refused {
            self.end(cx, part.number, Err(QueryFailure::Refused));
        } else if call.answer.add(&part) {
            call.deadline = (cx.env.now + WAIT).min(call.began + LONGEST_CALL);
            match call.answer.take_whole() {
                Some(answer) => self.end(cx, part.number, Ok(answer)),
                None if call.answer.next() == call.window_ends => self.attempt(cx, part.number),
                None => {}
            }
        }
    }

    fn end(&mut self, cx: &mut Context, number: u32, result: Result<Vec<u8>, QueryFailure>) {
        self.pending.remove(&number);
        cx.env.emit(Output::Answered(number, result));
    }
}

/// Straight to a neighbour, or along a route.
fn obvious_way(cx: &Context, target: NodeId) -> Option<SourceRoute> {
    let way = SourceRoute::new(cx.env.me.node);
    match cx.links.to(target) {
        Some(_) => way.through(&[target]),
        None => way.through(&cx.routes.working(target.into())?.path),
    }
}
