//! Packs outgoing messages into as few frames as it can, and counts them.

use std::collections::{BTreeMap, BTreeSet};

use crate::env::Env;
use crate::stats::Sent;
use crate::wire::{Header, MAX_BODY, Message, OfferKind, VERSION};
use crate::{Instant, InterfaceId, LinkAddress, Neighbor, Output};

/// Broadcasts that may wait out their jitter at once.
const MAX_DELAYED: usize = 1024;

#[derive(Default)]
pub(super) struct Outbox {
    /// The interfaces that are up.
    interfaces: BTreeSet<InterfaceId>,
    bodies: BTreeMap<(InterfaceId, LinkAddress), Vec<Vec<u8>>>,
    /// In the order of their times.
    delayed: Vec<(Instant, Message)>,
}

impl Outbox {
    pub(super) fn is_up(&self, interface: InterfaceId) -> bool {
        self.interfaces.contains(&interface)
    }

    pub(super) fn interfaces(&self) -> impl Iterator<Item = InterfaceId> {
        self.interfaces.iter().copied()
    }

    pub(super) fn open(&mut self, interface: InterfaceId) {
        self.interfaces.insert(interface);
    }

    pub(super) fn close(&mut self, interface: InterfaceId) {
        self.interfaces.remove(&interface);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.delayed.first().map(|&(at, _)| at)
    }

    /// Sends `messages` in one frame.
    pub(super) fn unicast(&mut self, env: &mut Env, to: Neighbor, messages: &[Message]) {
        self.pack(env, (to.interface, to.address), messages);
    }

    pub(super) fn broadcast(&mut self, env: &mut Env, message: &Message) {
        for interface in self.interfaces.clone() {
            self.pack(env, (interface, LinkAddress::BROADCAST), std::slice::from_ref(message));
        }
    }

    pub(super) fn broadcast_at(&mut self, env: &mut Env, at: Instant, message: Message) {
        if self.delayed.len() >= MAX_DELAYED {
            env.stats.dropped.over_limit += 1;
            return;
        }
        let place = self.delayed.partition_point(|&(other, _)| other <= at);
        self.delayed.insert(place, (at, message));
    }

    fn pack(&mut self, env: &mut Env, to: (InterfaceId, LinkAddress), messages: &[Message]) {
        let mut bytes = Vec::new();
        messages.iter().for_each(|message| message.encode(&mut bytes));
        if bytes.len() > MAX_BODY {
            env.stats.dropped.over_limit += 1;
            return;
        }
        messages.iter().for_each(|message| *counter(&mut env.stats.sent, message) += 1);
        let bodies = self.bodies.entry(to).or_default();
        match bodies.last_mut() {
            Some(body) if body.len() + bytes.len() <= MAX_BODY => body.extend(bytes),
            _ => bodies.push(bytes),
        }
    }

    /// Hands the driver every frame whose time has come.
    pub(super) fn flush(&mut self, env: &mut Env) {
        let due = self.delayed.partition_point(|&(at, _)| at <= env.now);
        for (_, message) in self.delayed.drain(..due).collect::<Vec<_>>() {
            self.broadcast(env, &message);
        }
        let protocol = env.settings.protocol.number();
        let header = Header { version: VERSION, protocol, sender: env.me };
        while let Some(((interface, to), bodies)) = self.bodies.pop_first() {
            for bytes in bodies.iter().map(|body| header.encode(body)) {
                env.stats.frames.sent += 1;
                env.stats.frames.sent_bytes += bytes.len() as u64;
                env.emit(Output::Frame { interface, to, bytes });
            }
        }
    }
}

fn counter<'a>(sent: &'a mut Sent, message: &Message) -> &'a mut u64 {
    match message {
        Message::Hello(_) | Message::Goodbye => &mut sent.hello,
        Message::Report(_) | Message::ReportWanted => &mut sent.report,
        Message::Probe(_) => &mut sent.probe,
        Message::Ack(_) => &mut sent.ack,
        Message::Request(_) | Message::Flood(_) => &mut sent.request,
        Message::Refresh(_) => &mut sent.refresh,
        Message::Offer(offer) if offer.of_refresh => &mut sent.refresh,
        Message::Offer(offer) if offer.kind == OfferKind::Reply => &mut sent.reply,
        Message::Offer(_) => &mut sent.confirm,
        Message::Error(_) => &mut sent.error,
        Message::Activation(_) => &mut sent.activation,
    }
}
