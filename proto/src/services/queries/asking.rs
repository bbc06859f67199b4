//! This node's queries to one other each. A query takes a known way first, and is flooded if that fails.

use std::collections::BTreeMap;
use std::time::Duration;

use smart_default::SmartDefault;

use super::parts::{Assembly, WINDOW};
use super::send;
use crate::api::stats::Limit;
use crate::collections::Recent;
use crate::discovery::Context;
use crate::wire::{AnswerPart, RemoteQuery, SourceRoute};
use crate::{Instant, NodeId, Output, QueryFailure};

/// Queries under way at once.
const MAX_QUERIES: usize = 8;

/// The wait for a sign of the target: out and back over some fifty hops.
const WAIT: Duration = Duration::from_millis(600);

/// Waits in a row with no such sign that end a query.
const MAX_MISSES: u8 = 4;

/// The longest that a query takes, however the target keeps it waiting.
pub(super) const LONGEST_QUERY: Duration = Duration::from_secs(20);

/// How long, and for how many targets, the way of the last answer is kept.
const WAY_LIFETIME: Duration = Duration::from_secs(60);
const MAX_WAYS: usize = 1024;

#[derive(Default)]
struct Pending {
    target: NodeId,
    question: Vec<u8>,
    answer: Assembly,
    attempts: u8,
    /// Attempts since the last sign of the target.
    unanswered: u8,
    /// The first part that the latest attempt did not ask for.
    window_ends: u16,
    began: Instant,
    deadline: Instant,
}

#[derive(SmartDefault)]
pub(super) struct Asking {
    pending: BTreeMap<u32, Pending>,
    #[default(Recent::new(WAY_LIFETIME, MAX_WAYS))]
    ways: Recent<NodeId, SourceRoute>,
}

impl Asking {
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.pending.values().map(|query| query.deadline).min()
    }

    pub(super) fn start(
        &mut self,
        cx: &mut Context,
        number: u32,
        target: NodeId,
        question: Vec<u8>,
    ) {
        if self.pending.len() >= MAX_QUERIES {
            cx.env.stats.refuse(Limit::Queries);
            return cx.env.emit(Output::Answered(number, Err(QueryFailure::Busy)));
        }
        let query = Pending { target, question, began: cx.env.now, ..Pending::default() };
        self.pending.insert(number, query);
        self.attempt(cx, number);
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context) {
        while let Some((&number, _)) =
            self.pending.iter().find(|(_, query)| query.deadline <= cx.env.now)
        {
            self.attempt(cx, number);
        }
    }

    fn attempt(&mut self, cx: &mut Context, number: u32) {
        let Some(query) = self.pending.get_mut(&number) else { return };
        let (target, now, first_part) = (query.target, cx.env.now, query.answer.next());
        if query.unanswered >= MAX_MISSES || now - query.began >= LONGEST_QUERY {
            return self.end(cx, number, Err(QueryFailure::Silent));
        }
        let known = self.ways.get(target, now).cloned().or_else(|| obvious_way(cx, target));
        let way =
            known.filter(|_| query.unanswered == 0).unwrap_or(SourceRoute::new(cx.env.me.node));
        let (attempt, question) = (query.attempts, Some(query.question.clone()));
        send(cx, RemoteQuery { number, attempt, target: Some(target), first_part, question, way });
        (query.attempts, query.unanswered) = (query.attempts.wrapping_add(1), query.unanswered + 1);
        (query.window_ends, query.deadline) = (first_part.saturating_add(WINDOW), now + WAIT);
    }

    /// The next query for the node that `part` is from takes the same way. After a map, none needs a flood.
    pub(super) fn learn_way(&mut self, part: &AnswerPart, now: Instant) {
        self.ways.insert(part.way.last(), part.way.clone(), now);
    }

    pub(super) fn on_part(&mut self, cx: &mut Context, part: AnswerPart) {
        let Some(query) =
            self.pending.get_mut(&part.number).filter(|query| query.target == part.way.last())
        else {
            return;
        };
        self.ways.insert(query.target, part.way.clone(), cx.env.now);
        query.unanswered = 0;
        if part.refused {
            self.end(cx, part.number, Err(QueryFailure::Refused));
        } else if query.answer.add(&part) {
            query.deadline = (cx.env.now + WAIT).min(query.began + LONGEST_QUERY);
            match query.answer.take_whole() {
                Some(answer) => self.end(cx, part.number, Ok(answer)),
                None if query.answer.next() == query.window_ends => self.attempt(cx, part.number),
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
