//! Lets an operator on one node ask others about themselves. A call needs no route, and passes no IP
//! firewall: it is flooded or follows a known way, and its answer takes that way back.

mod answering;
mod asking;
mod parts;
mod survey;

use std::time::Duration;

use self::answering::Answering;
use self::asking::Asking;
pub use self::asking::QueryFailure;
pub use self::parts::MAX_ANSWER;
use self::survey::Surveys;
use crate::discovery::{Context, Engine};
use crate::link::RELAY_JITTER;

use crate::seen::Seen;
use crate::time::earliest;
use crate::wire::{AnswerPart, Message, RemoteQuery};
use crate::{Instant, NodeId, Relay};

/// Flooded calls that are taken in each period, from one caller and from all.
const FLOODS_OF_ONE: usize = 10;
const FLOODS_OF_ALL: usize = 30;
const FLOOD_PERIOD: Duration = Duration::from_secs(1);

/// Tells one call from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct QueryId {
    caller: NodeId,
    number: u32,
}

impl QueryId {
    fn of(call: &RemoteQuery) -> Self {
        Self { caller: call.way.caller(), number: call.number }
    }
}

pub(crate) struct Calls {
    pub(crate) asking: Asking,
    pub(crate) answering: Answering,
    pub(crate) surveys: Surveys,
    /// Each attempt that was flooded.
    seen: Seen<(QueryId, u8)>,
    /// When each of the last period's was taken, and its caller.
    floods: Vec<(Instant, NodeId)>,
}

impl Calls {
    pub(crate) fn new() -> Self {
        Self {
            asking: Asking::new(),
            answering: Answering::new(),
            surveys: Surveys::default(),
            seen: Seen::messages(),
            floods: Vec::new(),
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([self.asking.deadline(), self.answering.deadline(), self.surveys.deadline()])
    }

    pub(crate) fn on_timer(&mut self, cx: &mut Context, engine: &dyn Engine) {
        self.asking.on_timer(cx);
        self.answering.on_timer(cx.env.now);
        self.surveys.on_timer(cx, engine);
    }

    pub(crate) fn on_call(
        &mut self,
        cx: &mut Context,
        engine: &dyn Engine,
        from: NodeId,
        mut call: RemoteQuery,
    ) {
        let me = cx.env.me.node;
        // A query for all could have every node survey or search at once.
        if (call.query.is_some() && call.target.is_none())
            || !call.way.nodes().all(|node| cx.env.in_mesh(node))
        {
            cx.env.stats.dropped.malformed += 1;
            return;
        }
        if is_flooded(&call) {
            let Some(way) = call.way.clone().through(&[me]) else { return };
            if call.way.last() != from || !self.takes_flood(cx, &call) {
                return;
            }
            call.way = way;
        } else if call.way.before(me) != Some(from) {
            return;
        }
        if call.target.is_none_or(|target| target == me) {
            self.answering.on_call(cx, engine, &call);
        }
        if call.target != Some(me) && cx.env.settings.relay != Relay::Never {
            send(cx, call);
        }
    }

    fn takes_flood(&mut self, cx: &mut Context, call: &RemoteQuery) -> bool {
        let (caller, now) = (call.way.caller(), cx.env.now);
        if !self.seen.first_time((QueryId::of(call), call.attempt), now) {
            return false;
        }
        self.floods.retain(|&(at, _)| now - at < FLOOD_PERIOD);
        let of_caller = self.floods.iter().filter(|&&(_, other)| other == caller).count();
        let is_allowed = of_caller < FLOODS_OF_ONE && self.floods.len() < FLOODS_OF_ALL;
        self.floods.extend(is_allowed.then_some((now, caller)));
        cx.env.stats.dropped.over_limit += u64::from(!is_allowed);
        is_allowed
    }

    pub(crate) fn on_answer(&mut self, cx: &mut Context, from: NodeId, part: AnswerPart) {
        if part.way.after(cx.env.me.node) != Some(from) {
            return;
        }
        match part.way.before(cx.env.me.node) {
            Some(_) if cx.env.settings.relay == Relay::Never => {}
            Some(_) => parts::send_back(cx, part),
            None if self.surveys.awaits(part.number) => self.surveys.on_part(cx, part),
            None => self.asking.on_part(cx, part),
        }
    }
}

fn is_flooded(call: &RemoteQuery) -> bool {
    call.target != Some(call.way.last())
}

/// Passes `call` on from this node.
fn send(cx: &mut Context, call: RemoteQuery) {
    match call.way.after(cx.env.me.node) {
        Some(next) => cx.links.send(&mut cx.env, next, Message::Query(call)),
        None => cx.links.broadcast(&mut cx.env, Message::Query(call), RELAY_JITTER),
    }
}
