//! Lets an operator on one node ask others about themselves. A call needs no route, and passes no IP
//! firewall: it is flooded or follows a known way, and its answer takes that way back.

mod answering;
mod asking;
mod parts;
mod survey;

use std::time::Duration;

use self::answering::Answering;
use self::asking::Asking;
pub use self::asking::CallFailure;
pub use self::parts::MAX_ANSWER;
use self::survey::Surveys;
use crate::discovery::{Context, Engine};
use crate::link::RELAY_JITTER;
use crate::recent::Recent;
use crate::seen::Seen;
use crate::time::earliest;
use crate::wire::{AnswerPart, Call, Message};
use crate::{Instant, NodeId, Relay};

/// Flooded calls that are taken from one caller in each period, and the callers that are counted.
const MAX_FLOODS: u8 = 10;
const FLOOD_PERIOD: Duration = Duration::from_secs(1);
const MAX_CALLERS: usize = 256;

/// Tells one call from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallId {
    caller: NodeId,
    number: u32,
}

impl CallId {
    fn of(call: &Call) -> Self {
        Self { caller: call.way.caller(), number: call.number }
    }
}

pub(crate) struct Calls {
    pub(crate) asking: Asking,
    pub(crate) answering: Answering,
    pub(crate) surveys: Surveys,
    /// Each attempt that was flooded.
    seen: Seen<(CallId, u8)>,
    floods: Recent<NodeId, u8>,
}

impl Calls {
    pub(crate) fn new() -> Self {
        Self {
            asking: Asking::new(),
            answering: Answering::new(),
            surveys: Surveys::default(),
            seen: Seen::messages(),
            floods: Recent::new(FLOOD_PERIOD, MAX_CALLERS),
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
        mut call: Call,
    ) {
        let me = cx.env.me.node;
        if is_flooded(&call) {
            let Some(way) = call.way.clone().through(&[me]) else { return };
            if call.way.last() != from || !self.takes_flood(cx, &call) {
                return;
            }
            call.way = way;
        } else if call.way.before(me) != Some(from) {
            return;
        }
        if call.callee.is_none_or(|callee| callee == me) {
            self.answering.on_call(cx, engine, &call);
        }
        if call.callee != Some(me) && cx.env.settings.relay != Relay::Never {
            send(cx, call);
        }
    }

    fn takes_flood(&mut self, cx: &mut Context, call: &Call) -> bool {
        let (caller, now) = (call.way.caller(), cx.env.now);
        if !self.seen.first_time((CallId::of(call), call.attempt), now) {
            return false;
        }
        match self.floods.get_mut(caller, now) {
            Some(&mut MAX_FLOODS) => {
                cx.env.stats.dropped.over_limit += 1;
                return false;
            }
            Some(count) => *count += 1,
            None => self.floods.insert(caller, 1, now),
        }
        true
    }

    pub(crate) fn on_answer(&mut self, cx: &mut Context, from: NodeId, part: AnswerPart) {
        if part.way.after(cx.env.me.node) != Some(from) {
            return;
        }
        match part.way.before(cx.env.me.node) {
            Some(_) if cx.env.settings.relay == Relay::Never => {}
            Some(back) => cx.links.send(&mut cx.env, back, Message::Answer(part)),
            None if self.surveys.awaits(part.number) => self.surveys.on_part(cx, part),
            None => self.asking.on_part(cx, part),
        }
    }
}

fn is_flooded(call: &Call) -> bool {
    call.callee != Some(call.way.last())
}

/// Passes `call` on from this node.
fn send(cx: &mut Context, call: Call) {
    match call.way.after(cx.env.me.node) {
        Some(next) => cx.links.send(&mut cx.env, next, Message::Call(call)),
        None => cx.links.broadcast(&mut cx.env, Message::Call(call), RELAY_JITTER),
    }
}
