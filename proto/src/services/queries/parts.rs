//! Cuts an answer into parts, and puts it together again. The origin asks for a few at a time, so a
//! long answer fills no queue on its way.

use crate::MAX_ANSWER;
use crate::discovery::Context;
use crate::wire::{AnswerPart, Message, RemoteQuery};

/// Parts that are sent for one query.
pub(super) const WINDOW: u16 = 16;

/// Sends the parts of `answer` that `query` asks for.
pub(super) fn send_window(cx: &mut Context, query: &RemoteQuery, answer: &[u8]) {
    let parts = answer.chunks(AnswerPart::SIZE);
    let count = u16::try_from(parts.len()).unwrap_or(u16::MAX);
    for (index, bytes) in (0..count).zip(parts).skip(query.first_part.into()).take(WINDOW.into()) {
        send_back(cx, AnswerPart { index, count, bytes: bytes.into(), ..not_ready(query) });
    }
}

pub(super) fn not_ready(query: &RemoteQuery) -> AnswerPart {
    let (number, way) = (query.number, query.way.clone());
    AnswerPart { number, way, refused: false, index: 0, count: 0, bytes: Vec::new() }
}

pub(super) fn send_back(cx: &mut Context, part: AnswerPart) {
    if let Some(back) = part.way.before(cx.env.me.node) {
        cx.send(back, Message::Answer(part));
    }
}

/// The parts of an answer so far. Links keep them in order, so one after a gap is asked for again.
#[derive(Default)]
pub(super) struct Assembly {
    bytes: Vec<u8>,
    next: u16,
    count: u16,
}

impl Assembly {
    pub(super) fn next(&self) -> u16 {
        self.next
    }

    /// Takes `part`, and says whether it is the one that was due.
    pub(super) fn add(&mut self, part: &AnswerPart) -> bool {
        let is_due = part.index == self.next
            && part.index < part.count
            && (self.next == 0 || part.count == self.count)
            && self.bytes.len() + part.bytes.len() <= MAX_ANSWER;
        if is_due {
            self.bytes.extend(&part.bytes);
            (self.next, self.count) = (self.next + 1, part.count);
        }
        is_due
    }

    /// The answer, once.
    pub(super) fn take_whole(&mut self) -> Option<Vec<u8>> {
        (self.next > 0 && self.next == self.count).then(|| std::mem::take(&mut self.bytes))
    }
}
