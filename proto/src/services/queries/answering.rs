//! The queries that are for this node. It makes its summary itself, and its driver answers all other questions.

use std::time::Duration;

use smart_default::SmartDefault;

use super::asking::LONGEST_QUERY;
use super::id_of;
use super::parts::{not_ready, send_back, send_window};
use crate::api::control::{AdminMessage, NeighborStatus};
use crate::collections::Recent;
use crate::discovery::Context;
use crate::wire::{AnswerPart, LinkRate, LinkSummary, NodeSummary, RemoteQuery};
use crate::{Instant, Motion, Output, QueryId, Rate, Relay, Text};

/// Answers that are being made or fetched at once. A new one displaces the oldest.
const MAX_OPEN: usize = 8;

/// Nodes that a summary lists as not usable. With all usable ones, it then needs only one query.
const MAX_UNUSABLE: usize = 64;

/// How long an answer outlives the last query for it.
const LIFETIME: Duration = LONGEST_QUERY;

#[derive(SmartDefault)]
pub(super) struct Answering {
    /// The latest copy of each query, and its answer once that is made.
    #[default(Recent::new(LIFETIME, MAX_OPEN))]
    open: Recent<QueryId, (RemoteQuery, Option<Vec<u8>>)>,
}

impl Answering {
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.open.deadline()
    }

    pub(super) fn on_timer(&mut self, now: Instant) {
        self.open.expire(now);
    }

    pub(super) fn on_query(&mut self, cx: &mut Context, query: &RemoteQuery) {
        let (id, now) = (id_of(query), cx.env.now);
        let Some(question) = &query.question else {
            return send_window(cx, query, &summary(cx).encode());
        };
        // An admin must be able to confirm `remote_queries = false`, and to undo it.
        if !cx.env.settings.remote_queries && AdminMessage::new(question).is_none() {
            return send_back(cx, AnswerPart { refused: true, ..not_ready(query) });
        }
        self.open.renew(id, now);
        match self.open.get_mut(id, now) {
            Some((_, Some(answer))) => send_window(cx, query, answer),
            Some((latest, None)) => {
                latest.clone_from(query);
                send_back(cx, not_ready(query));
            }
            None if query.first_part == 0 => {
                self.open.insert(id, (query.clone(), None), now);
                cx.env.emit(Output::Asked(id, question.clone()));
                // Without this, an origin would take a slow answer for a broken way, and flood.
                send_back(cx, not_ready(query));
            }
            None => {}
        }
    }

    pub(super) fn on_answer(&mut self, cx: &mut Context, id: QueryId, answer: &[u8]) {
        let Some((query, kept)) = self.open.get_mut(id, cx.env.now) else { return };
        send_window(cx, query, answer);
        // A short answer can be made anew. The parts of a long one must all be from one making.
        if answer.len() <= AnswerPart::SIZE {
            self.open.remove(id);
        } else {
            *kept = Some(answer.into());
        }
    }
}

pub(super) fn summary(cx: &Context) -> NodeSummary {
    let summarize = |link: NeighborStatus| LinkSummary {
        node: link.address,
        cost: link.cost.map_or(0, |cost| cost.try_into().unwrap_or(u8::MAX)),
        loss: (100.0 * link.loss.unwrap_or_default()).round() as u8,
        weakness: link.signal_dbm.map_or(0, i8::unsigned_abs),
        poor: link.usable && !link.good,
        problem: link.problem.as_deref().map(Text::new),
    };
    let rate = |link: &NeighborStatus| LinkRate {
        rate: link.rate_mbit.map(|mbit| Rate((mbit * 1e3).round() as u32)),
        source: link.rate_source,
    };
    let usable: Vec<_> = cx.links.usable().map(|link| link.status(&cx.env)).collect();
    let others =
        cx.links.status(&cx.env).into_iter().filter(|link| !link.usable).take(MAX_UNUSABLE);
    let cluster = cx.backbone.status(&cx.env, &cx.links);
    // A node that answers no queries tells its position to its neighbours at most.
    let position = cx.sensors.shared_position(&cx.env).filter(|_| cx.env.settings.remote_queries);
    NodeSummary {
        name: cx.env.settings.name.clone(),
        never_relays: cx.env.settings.relay == Relay::Never,
        role: cluster.role,
        level: cluster.level,
        leader: cluster.leader,
        groups: cx.joined.iter().copied().collect(),
        position: position.map(|position| Motion { velocity: None, ..position }),
        rates: usable.iter().map(rate).collect(),
        links: usable.into_iter().chain(others).map(summarize).collect(),
    }
}
