//! What a frame does to the link that it came over, and which of its messages go on to other layers.

use std::ops::ControlFlow;

use super::admission::Arrival;
use super::hello::is_from_newcomer;
use super::state::Sender;
use super::{Link, LinkNews, Links, MAX_LINKS, key};
use crate::api::stats::Limit;
use crate::env::Env;
use crate::wire::{Clash, Extensions, Hello, Message, ReportPart, ReportsWanted};
use crate::{InterfaceId, LinkAddress, LossCause, Mismatch, Neighbor, NodeId};

/// Where frames collide, a node with more good links than this has enough to route by.
const ENOUGH_LINKS: usize = 12;

impl Links {
    pub(crate) fn on_frame(
        &mut self,
        env: &mut Env,
        interface: InterfaceId,
        address: LinkAddress,
        bytes: &[u8],
    ) {
        if !self.is_up(interface) {
            return;
        }
        match self.admission.admit(env, &mut self.outbox, interface, address, bytes) {
            Ok(Some(arrival)) => self.on_arrival(env, arrival),
            Ok(None) => {}
            Err(why) => self.admission.on_malformed(env, address, why),
        }
    }

    fn on_arrival(&mut self, env: &mut Env, arrival: Arrival) {
        if self.find_link(env, &arrival).is_break() {
            return;
        }
        let Arrival { from, messages, .. } = arrival;
        self.admission.accept(from);
        self.on_messages(env, from, messages);
        let is_redundant = self.is_redundant(env, from);
        let deferred = self.update(env, key(from), |link, cx| {
            link.on_frame(cx, is_redundant);
            link.take_deferred()
        });
        self.on_messages(env, from, deferred.unwrap_or_default());
    }

    /// Sees to it that the frame's sender has a link. Breaks off if it can have none.
    fn find_link(&mut self, env: &mut Env, arrival: &Arrival) -> ControlFlow<()> {
        let &Arrival { from, boot, .. } = arrival;
        if self.links.get(&key(from)).is_some_and(|link| link.is_to(from, boot)) {
            return ControlFlow::Continue(());
        }
        let sender =
            match self.update(env, key(from), |link, cx| link.recognise(cx.env.now, from, boot)) {
                _ if from.node == env.me.node => Some(Sender::Duplicate(env.me.boot)),
                sender => sender,
            };
        match sender {
            None => {}
            Some(Sender::Successor) => self.remove(env, key(from), LossCause::Restarted),
            Some(Sender::Other) => return ControlFlow::Break(()),
            Some(Sender::Duplicate(first)) => {
                let clash = Clash { node: from.node, first, second: boot };
                self.news.push_back(LinkNews::Duplicate(clash));
                let is_own = from.node == env.me.node;
                let mismatch = if is_own { Mismatch::SameAddress } else { Mismatch::Duplicate };
                self.admission.refuse(env, from, mismatch);
                return ControlFlow::Break(());
            }
        }
        if self.links.len() >= MAX_LINKS {
            env.stats.refuse(Limit::Neighbors);
            return ControlFlow::Break(());
        }
        let is_at_the_edge = self.channel.expects_only_far_nodes(from.interface, env.now);
        // Its signal must be known before it can join a cluster.
        self.feedback.read(from.interface);
        let link = Box::new(Link::new(from, boot, env, is_at_the_edge));
        self.deadlines.set(key(from), link.deadline());
        self.links.insert(key(from), link);
        ControlFlow::Continue(())
    }

    fn on_messages(&mut self, env: &mut Env, from: Neighbor, messages: Vec<Message>) {
        let (mut messages, mut waiting) = (messages.into_iter(), Vec::new());
        while let Some(message) = messages.next() {
            if matches!(message, Message::To(to) if to != env.me.node) {
                let overheard = messages.map(|message| LinkNews::Overheard(from.node, message));
                if self.to(from.node).is_some() {
                    self.news.extend(overheard);
                }
                break;
            }
            if self.must_wait(env, from, &message, messages.as_slice()) {
                // A probe's acknowledgement covers the rest of its frame.
                let covered = if matches!(message, Message::Probe(_)) { messages.len() } else { 0 };
                waiting.extend(std::iter::once(message).chain(messages.by_ref().take(covered)));
            } else if self.on_message(env, from, message, messages.len() == 0).is_break() {
                break;
            }
        }
        if !waiting.is_empty() {
            self.update(env, key(from), |link, cx| link.defer(cx.env.now, waiting));
        }
    }

    /// Whether to leave the link to a node down that a neighbour leads to. In a crowd that moves, the probes of
    /// such links and the reports of them would fill the channel.
    fn is_redundant(&self, env: &Env, to: Neighbor) -> bool {
        let mut good = self.good().filter(|link| link.neighbor().interface == to.interface);
        self.channel.is_only_crowded(env.now)
            && self.to(to.node).is_none()
            && good.nth(ENOUGH_LINKS).is_some()
            && self.relays_to(to.node).next().is_some()
    }

    /// Whether `message`, with the `rest` of its frame, needs a link that is down. Nothing is
    /// acknowledged that cannot be acted on.
    fn must_wait(&self, env: &Env, from: Neighbor, message: &Message, rest: &[Message]) -> bool {
        match message {
            Message::Probe(_) => !rest.is_empty() && self.to(from.node).is_none(),
            // A flood is its source's last resort. Until a copy arrives over a usable link, the known ways may be gone.
            Message::FloodRequest(request)
                if request.destination.node == env.me.node
                    && !self.floods_for_me.contains(request.id(), env.now) =>
            {
                message.takes_any_link() && self.is_left_down(from)
            }
            _ => message.takes_any_link() && self.is_only_way(env, from),
        }
    }

    /// Whether the link to `neighbor` is down on a fading channel, where a weak link is not tried unless it is needed.
    fn is_left_down(&self, neighbor: Neighbor) -> bool {
        self.to(neighbor.node).is_none() && self.channel.fades(neighbor.interface)
    }

    /// Whether the link to `neighbor` is left down, and no better way is known to lead there.
    fn is_only_way(&self, env: &Env, neighbor: Neighbor) -> bool {
        self.is_left_down(neighbor) && self.tree(env).distance(neighbor.node).is_none()
    }

    /// Tries to bring up a weak link to `node`, if that is the only way.
    pub(crate) fn want_link(&mut self, env: &mut Env, node: NodeId) {
        for key in self.keys(|link| link.node() == node && self.is_only_way(env, link.neighbor())) {
            self.update(env, key, |link, cx| link.try_to_bring_up(cx.env.now));
        }
    }

    /// Breaks off if the rest of the frame must not be acted on.
    fn on_message(
        &mut self,
        env: &mut Env,
        from: Neighbor,
        message: Message,
        is_last: bool,
    ) -> ControlFlow<()> {
        let key = key(from);
        if self.links.get_mut(&key).is_some_and(|link| !link.quotas.covers(&message, env.now)) {
            env.stats.refuse(Limit::MessageRate);
            return ControlFlow::Continue(());
        }
        match message {
            Message::Hello(hello) => self.on_hello(env, from, &hello),
            Message::Report(part) => self.on_report(env, from, part),
            Message::ReportWanted if !self.announcer.copied_to.first_time(key, env.now) => {}
            Message::ReportWanted => {
                for part in self.announcer.report.parts().collect::<Vec<_>>() {
                    self.send(env, from.node, part);
                }
            }
            Message::Probe(probe) => {
                let is_new = self.update(env, key, |link, cx| link.on_probe(cx, probe, is_last));
                if is_new != Some(true) {
                    return ControlFlow::Break(());
                }
            }
            Message::Ack(ack) => {
                self.feedback.on_ack(key, env.now);
                self.update(env, key, |link, cx| link.on_ack(cx, ack));
            }
            Message::NoData(ack) => {
                self.feedback.on_ack(key, env.now);
                let sent = self.update(env, key, |link, cx| link.on_no_data(cx, ack)).flatten();
                self.news.extend(sent.map(|sent| LinkNews::Missed { neighbor: from, sent }));
            }
            Message::LastData(last) => self.on_last_data(env, from.node, last),
            Message::Keepalive => {
                self.update(env, key, |link, cx| link.on_keepalive(cx.env.now));
            }
            Message::TrainProbe(number) => {
                self.update(env, key, |link, cx| link.on_train_probe(number, cx.env.now));
            }
            Message::TrainEnd(number) => {
                self.update(env, key, |link, _| link.on_train_end(number));
            }
            Message::TrainResult(result) => {
                self.update(env, key, |link, cx| link.on_train_result(cx, result));
            }
            Message::To(_) | Message::Challenge(_) | Message::Response(_) => {}
            Message::Goodbye => {
                self.remove(env, key, LossCause::Goodbye);
                return ControlFlow::Break(());
            }
            other if self.to(from.node).is_some() => {
                if let Message::FloodRequest(request) = &other
                    && request.destination.node == env.me.node
                {
                    self.floods_for_me.insert(request.id(), env.now);
                }
                self.news.push_back(LinkNews::Received(from.node, other))
            }
            other => self.news.push_back(LinkNews::Heard(from.node, other)),
        }
        ControlFlow::Continue(())
    }

    fn on_report(&mut self, env: &mut Env, from: Neighbor, part: ReportPart) {
        let reported = self.update(env, key(from), |link, cx| {
            let is_new = link.on_report(cx, part);
            is_new.then(|| (link.identity(), link.report().extensions.one().cloned()))
        });
        if let Some((identity, name)) = reported.flatten() {
            self.news.push_back(LinkNews::Reported(identity, name));
            self.note_change();
        }
    }

    fn on_hello(&mut self, env: &mut Env, from: Neighbor, hello: &Hello) {
        if let Some(&activity) = hello.extensions.one() {
            self.channel.on_activity(activity, self.to(from.node).is_some(), env.now);
        }
        if hello.extensions.one().is_some_and(|ReportsWanted(nodes)| nodes.contains(&env.me.node)) {
            self.announcer.repeat_report();
        }
        if is_from_newcomer(hello) {
            self.announcer.hellos.on_newcomer(env.now);
        }
        self.update(env, key(from), |link, cx| link.on_hello(cx, hello));
        self.drop_if_unheard(env, key(from));
        self.announcer.keep_pace(env, &self.channel);
    }
}
