//! Every change to a link goes through here, so that its timer, the report and the other layers follow.

use super::state::{Context, State};
use super::{Key, Link, LinkNews, Links};
use crate::env::Env;
use crate::wire::Message;
use crate::{Event, LossCause};

impl Links {
    /// Makes a change to a link, if there is one under `key`.
    pub(super) fn update<T>(
        &mut self,
        env: &mut Env,
        key: Key,
        change: impl FnOnce(&mut Link, &mut Context) -> T,
    ) -> Option<T> {
        let link = self.links.get_mut(&key)?;
        let (state, entry, deadline) = (link.state(), link.entry(env), link.deadline());
        let (outbox, channel) = (&mut self.outbox, &mut self.channel);
        let result = change(link, &mut Context { env, outbox, channel });
        if link.deadline() != deadline {
            self.deadlines.set(key, link.deadline());
        }
        if link.has_frame() {
            self.ready.insert(key);
        }
        match (state, link.state()) {
            (State::Down, State::Good | State::Poor) => {
                env.tell(Event::NeighborUp(key.0));
                self.news.push_back(LinkNews::Found(key.0));
            }
            (State::Good, State::Poor) if link.quality().is_fading() => {
                env.tell(Event::LinkFading(key.0))
            }
            (State::Good, State::Poor) => env.tell(Event::LinkPoor(key.0)),
            (State::Poor, State::Good) => env.tell(Event::LinkGood(key.0)),
            _ => {}
        }
        let new_entry = link.entry(env);
        if (state, entry) != (link.state(), new_entry) {
            self.note_change();
        }
        if entry.is_some() != new_entry.is_some() {
            self.announcer.on_neighbor_change(env, key.0, new_entry.is_some());
        }
        if entry != new_entry {
            self.report_changed(env);
        }
        Some(result)
    }

    /// The keys of the links that are `chosen`.
    pub(super) fn keys(&self, chosen: impl Fn(&Link) -> bool) -> Vec<Key> {
        self.links.iter().filter(|(_, link)| chosen(link)).map(|(&key, _)| key).collect()
    }

    /// Brings the costs and states of those links up to date.
    pub(super) fn assess(&mut self, env: &mut Env, chosen: impl Fn(&Link) -> bool) {
        for key in self.keys(chosen) {
            self.update(env, key, |link, cx| link.assess(cx.env, cx.channel));
        }
    }

    /// Makes a change that may break a link and leave messages undelivered. Says whether it did.
    fn break_with(
        &mut self,
        env: &mut Env,
        key: Key,
        cause: LossCause,
        change: impl FnOnce(&mut Link, &mut Context) -> Vec<Message>,
    ) -> bool {
        let lost = self.update(env, key, |link, cx| {
            let was_up = link.is_usable();
            let undelivered = change(link, cx);
            (was_up && !link.is_usable()).then_some((link.neighbor(), undelivered, link.proven()))
        });
        let Some((neighbor, undelivered, proven)) = lost.flatten() else { return false };
        // In every other case the neighbour's kernel took the data to the last.
        let went_quiet = matches!(cause, LossCause::Silent | LossCause::Unacknowledged);
        let proven = if went_quiet { proven } else { env.now };
        env.tell(Event::NeighborLost(neighbor.node, cause));
        self.news.push_back(LinkNews::Lost { neighbor, undelivered });
        self.reconcile(env, neighbor, proven);
        // Links that were too weak to keep up are now the only way, and their next hellos may be seconds off.
        if self.usable().next().is_none() {
            for other in self.keys(|link| link.neighbor() != neighbor && link.is_heard(env.now)) {
                self.update(env, other, |link, cx| link.try_to_bring_up(cx.env.now));
            }
        }
        true
    }

    pub(super) fn remove(&mut self, env: &mut Env, key: Key, cause: LossCause) {
        self.break_with(env, key, cause, Link::take_down);
        self.links.remove(&key);
        self.deadlines.cancel(key);
    }

    pub(super) fn drop_if_unheard(&mut self, env: &mut Env, key: Key) {
        if self.links.get(&key).is_some_and(|link| link.is_not_worth_probing(env, &self.channel)) {
            self.break_with(env, key, LossCause::Unheard, Link::take_down);
        }
    }

    pub(super) fn on_link_timer(&mut self, env: &mut Env, key: Key) {
        self.drop_if_unheard(env, key);
        let Some(link) = self.links.get(&key).filter(|link| !link.is_forgotten(env.now)) else {
            self.links.remove(&key);
            return;
        };
        let (interface, cause) = (key.1, link.cause_of_silence());
        if link.is_usable() {
            self.feedback.read(interface);
        }
        let backlog = self.feedback.has_backlog(interface, env.now);
        let broke = self.break_with(env, key, cause, |link, cx| link.on_timer(cx, backlog));
        if let Some(link) = self.links.get(&key) {
            self.deadlines.set(key, link.deadline());
        }
        if broke && cause == LossCause::Silent {
            self.feedback.on_silent_break(key, env.now);
        }
    }

    pub(super) fn note_change(&mut self) {
        self.changed = true;
        self.tree.take();
    }
}
