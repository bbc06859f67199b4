//! Lets an operator on one node ask others about themselves. A query needs no route, and passes no IP
//! firewall: it is flooded or follows a known way, and its answer takes that way back.

mod answering;
mod asking;
mod map;
mod parts;

use std::time::Duration;

use self::answering::Answering;
use self::asking::Asking;
use self::map::Mapper;
use super::Service;
use crate::api::stats::Limit;
use crate::collections::{Quota, RateLimit, RateLimits};
use crate::discovery::Context;
use crate::flood::{self, Flood};
use crate::types::earliest;
use crate::wire::{AnswerPart, Message, RemoteQuery};
use crate::{Input, Instant, NodeId, QueryId, Relay};

/// Flooded queries that are taken from one origin, and from all.
const FLOODS_OF_ONE: Quota = Quota::per(10, Duration::from_secs(1));
const FLOODS_OF_ALL: Quota = Quota::per(30, FLOODS_OF_ONE.period);

fn id_of(query: &RemoteQuery) -> QueryId {
    QueryId { origin: query.way.origin(), number: query.number }
}

#[derive(Default)]
pub(crate) struct Queries {
    asking: Asking,
    answering: Answering,
    pub(super) mapper: Mapper,
    /// Each attempt that was flooded.
    flood: Flood<(QueryId, u8)>,
    floods_of_each: RateLimits<NodeId>,
    floods_of_all: RateLimit,
}

impl Queries {
    fn on_query(&mut self, cx: &mut Context, from: NodeId, mut query: RemoteQuery) {
        let me = cx.env.me.node;
        // A query for all could have every node gather a map or search at once.
        if (query.question.is_some() && query.target.is_none())
            || !query.way.nodes().all(|node| cx.env.in_mesh(node))
        {
            cx.env.stats.dropped.malformed += 1;
            return;
        }
        if is_flooded(&query) {
            let Some(way) = query.way.clone().through(&[me]) else { return };
            if query.way.last() != from || !self.takes_flood(cx, &query) {
                return;
            }
            query.way = way;
        } else if query.way.before(me) != Some(from) {
            return;
        }
        if query.target.is_none_or(|target| target == me) {
            self.answering.on_query(cx, &query);
        }
        if query.target != Some(me) && cx.env.settings.relay != Relay::Never {
            send(cx, query);
        }
    }

    fn takes_flood(&mut self, cx: &mut Context, query: &RemoteQuery) -> bool {
        let (origin, now) = (query.way.origin(), cx.env.now);
        if !self.flood.accept_first((id_of(query), query.attempt), now) {
            return false;
        }
        // An origin that floods must not use up the quota of all, so its own comes first.
        let is_allowed = self.floods_of_each.take(origin, FLOODS_OF_ONE, now) == Some(true)
            && self.floods_of_all.take(FLOODS_OF_ALL, now);
        if !is_allowed {
            cx.env.stats.refuse(Limit::Queries);
        }
        is_allowed
    }

    fn on_answer(&mut self, cx: &mut Context, from: NodeId, part: AnswerPart) {
        if part.way.after(cx.env.me.node) != Some(from) {
            return;
        }
        match part.way.before(cx.env.me.node) {
            Some(_) if cx.env.settings.relay == Relay::Never => {}
            Some(_) => parts::send_back(cx, part),
            None if self.mapper.awaits(part.number) => {
                self.asking.learn_way(&part, cx.env.now);
                self.mapper.on_part(cx, part)
            }
            None => self.asking.on_part(cx, part),
        }
    }
}

impl Service for Queries {
    fn on_input(&mut self, cx: &mut Context, input: &Input) {
        match input {
            Input::Query { number, target, query } => {
                self.asking.start(cx, *number, *target, query.clone())
            }
            Input::Answer(id, answer) => self.answering.on_answer(cx, *id, answer),
            Input::Map => self.mapper.want(),
            _ => {}
        }
    }

    fn on_message(&mut self, cx: &mut Context, from: NodeId, message: &Message) {
        match message {
            Message::Query(query) => self.on_query(cx, from, query.clone()),
            Message::Answer(part) => self.on_answer(cx, from, part.clone()),
            _ => {}
        }
    }

    fn deadline(&self) -> Option<Instant> {
        earliest([self.asking.deadline(), self.answering.deadline(), self.mapper.deadline()])
    }

    fn on_timer(&mut self, cx: &mut Context) {
        self.asking.on_timer(cx);
        self.answering.on_timer(cx.env.now);
        self.mapper.on_timer(cx);
    }
}

fn is_flooded(query: &RemoteQuery) -> bool {
    query.target != Some(query.way.last())
}

/// Passes `query` on from this node.
fn send(cx: &mut Context, query: RemoteQuery) {
    match query.way.after(cx.env.me.node) {
        Some(next) => cx.send(next, Message::Query(query)),
        None if query.way.origin() == cx.env.me.node => {
            flood::start(&mut cx.env, &mut cx.links, Message::Query(query))
        }
        None => flood::relay(&mut cx.env, &mut cx.links, Message::Query(query), Duration::ZERO),
    }
}
