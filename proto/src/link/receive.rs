//! What a frame does to the link that it came over, and which of its messages go on to other layers.

use std::ops::ControlFlow;

use super::door::Arrival;
use super::state::Sender;
use super::{Link, LinkNews, Links, MAX_LINKS, key, standby};
use crate::env::Env;
use crate::wire::{Clash, Extensions, Message};
use crate::{InterfaceId, LinkAddress, LossCause, Mismatch, Neighbor};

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
        let Some(Arrival { from, boot, messages }) =
            self.door.admit(env, &mut self.outbox, interface, address, bytes)
        else {
            return;
        };
        if from.node == env.me.node {
            self.news.push_back(LinkNews::Twins(Clash {
                node: from.node,
                first: env.me.boot,
                second: boot,
            }));
            return self.door.turn_away(env, from, Mismatch::SameAddress);
        }
        match self.update(env, key(from), |link, env, _| link.recognise(env.now, from, boot)) {
            None | Some(Sender::Same) => {}
            Some(Sender::Successor) => self.remove(env, key(from), LossCause::Restarted),
            Some(Sender::Other) => return,
            Some(Sender::Twin(first)) => {
                self.news.push_back(LinkNews::Twins(Clash {
                    node: from.node,
                    first,
                    second: boot,
                }));
                return self.door.turn_away(env, from, Mismatch::Twin);
            }
        }
        if !self.links.contains_key(&key(from)) {
            if self.links.len() >= MAX_LINKS {
                env.stats.dropped.over_limit += 1;
                return;
            }

            // Its signal must be known before it can join a cluster.
            self.feedback.read(interface);
            let link = Box::new(Link::new(from, boot, env));
            self.deadlines.set(key(from), link.deadline());
            self.links.insert(key(from), link);
        }
        self.door.welcome(from);
        let mut messages = messages.into_iter();
        while let Some(message) = messages.next() {
            if matches!(message, Message::To(to) if to != env.me.node) {
                let overheard = messages.map(|message| LinkNews::Overheard(from.node, message));
                if self.to(from.node).is_some() {
                    self.news.extend(overheard);
                }
                break;
            }
            if self.on_message(env, from, message).is_break() {
                break;
            }
        }
        self.update(env, key(from), |link, env, _| link.on_frame(env.now));
    }

    /// Breaks off if the rest of the frame must not be acted on.
    fn on_message(&mut self, env: &mut Env, from: Neighbor, message: Message) -> ControlFlow<()> {
        let key = key(from);
        if self.links.get_mut(&key).is_some_and(|link| !link.allowance.covers(&message, env.now)) {
            env.stats.dropped.over_limit += 1;
            return ControlFlow::Continue(());
        }
        match message {
            Message::Hello(hello) => {
                self.update(env, key, |link, env, outbox| {
                    link.on_hello(env, &mut outbox.crowding, hello)
                });
            }
            Message::Report(part) => {
                let known = self.links.get(&key).and_then(|link| link.report().extensions().one());
                let name = part.extensions.one().filter(|&name| Some(name) != known);
                env.names.learn(from.node, name, env.now);
                self.changed |=
                    self.update(env, key, |link, env, _| link.on_report(env, part)) == Some(true);
            }
            Message::ReportWanted if !self.reported_to.first_time(key, env.now) => {}
            Message::ReportWanted => {
                for part in self.own.parts().collect::<Vec<_>>() {
                    self.send(env, from.node, part);
                }
            }
            Message::Probe(probe) => {
                let first =
                    self.update(env, key, |link, env, outbox| link.on_probe(env, outbox, probe));
                if first != Some(true) {
                    return ControlFlow::Break(());
                }
            }
            Message::Ack(ack) => {
                self.feedback.on_ack(key, env.now);
                self.update(env, key, |link, env, _| link.on_ack(env, ack));
            }
            Message::To(_) | Message::Challenge(_) | Message::Response(_) => {}
            Message::Receipt(receipt) => self.on_receipt(env, receipt),
            Message::Notice(notice) => self.on_notice(env, from.node, notice),
            Message::Goodbye => {
                self.remove(env, key, LossCause::Goodbye);
                return ControlFlow::Break(());
            }
            other
                if self.to(from.node).is_some_and(|link| standby::may_cross(env, link, &other)) =>
            {
                self.news.push_back(LinkNews::Received(from.node, other))
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
