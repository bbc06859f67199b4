//! On a fading channel, data can cross a link that its probes no longer do. So after a break a node asks
//! the lost neighbour, through a third node, when its data stopped coming, and resends only the rest.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::{LinkNews, Links};
use crate::env::Env;
use crate::wire::{LastData, Message};
use crate::{Instant, Neighbor, NodeId};

/// How long the answer may take besides two links' round trips: a repeat or two. A repair waits for it,
/// so the whole wait has a limit.
const WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_millis(400);

/// The neighbours that have been asked. There is at most one question for each link.
#[derive(Default)]
pub(super) struct Questions(BTreeMap<Neighbor, Question>);

struct Question {
    deadline: Instant,
    /// When the data that is in doubt was sent.
    sent: Range<Instant>,
}

impl Questions {
    /// The time up to which data to `neighbor` is known to have arrived, while it is being asked.
    pub(super) fn proven(&self, neighbor: Neighbor) -> Option<Instant> {
        self.0.get(&neighbor).map(|question| question.sent.start)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.0.values().map(|question| question.deadline).min()
    }
}

impl Links {
    /// Whether `lost` has yet to say which data it missed.
    pub(crate) fn is_reconciling(&self, lost: Neighbor) -> bool {
        self.questions.0.contains_key(&lost)
    }

    /// Finds out what became of the data that went to `lost` after `proven`.
    pub(super) fn reconcile(&mut self, env: &mut Env, lost: Neighbor, proven: Instant) {
        let sent = proven + Instant::TICK..env.now + Instant::TICK;
        let link = self.links.get(&super::key(lost));
        let is_in_doubt = link.is_some_and(|link| link.can_reconcile(proven));
        let relays = self.usable().filter(|link| link.report().has_airtime()).filter_map(|link| {
            Some((link.cost() + link.report().link_to(lost.node)?.cost, link.node()))
        });
        match relays.min().filter(|_| is_in_doubt && self.channel.fades(lost.interface)) {
            Some((_, relay)) => {
                let question = LastData { asker: env.me.node, asked: lost.node, silence: None };
                self.send(env, relay, Message::LastData(question));
                let deadline = env.now + LONGEST_WAIT.min(WAIT + self.mean_round_trip(env) * 2);
                self.questions.0.insert(lost, Question { deadline, sent });
            }
            None => {
                // With nobody to ask, what went before the neighbour's last hello counts as arrived.
                let sent = sent.start.max(link.map_or(proven, |link| link.vouched()))..sent.end;
                self.news.push_back(LinkNews::Missed { neighbor: lost, sent });
            }
        }
    }

    pub(super) fn on_last_data(&mut self, env: &mut Env, from: NodeId, message: LastData) {
        let (me, LastData { asker, asked, silence }) = (env.me.node, message);
        match silence {
            None if asked == me => {
                let links = self.all().filter(|link| link.node() == asker);
                let silence = links.map(|link| link.silence(env.now)).min();
                if silence.is_some() {
                    self.send(env, from, Message::LastData(LastData { silence, ..message }));
                }
            }
            None if from == asker => self.send(env, asked, Message::LastData(message)),
            Some(silence) if asker == me => {
                let answered = self.questions.0.extract_if(.., |lost, _| lost.node == asked);
                self.news.extend(answered.map(|(neighbor, Question { sent, .. })| {
                    let sent = silence.unseen_until(env.now).max(sent.start)..sent.end;
                    LinkNews::Missed { neighbor, sent }
                }));
            }
            Some(_) if from == asked => self.send(env, asker, Message::LastData(message)),
            _ => {}
        }
    }

    /// Without an answer, it is better that a packet arrives twice than never.
    pub(super) fn end_due_questions(&mut self, now: Instant) {
        for (neighbor, question) in self.questions.0.extract_if(.., |_, it| it.deadline <= now) {
            self.news.push_back(LinkNews::Missed { neighbor, sent: question.sent });
        }
    }
}
