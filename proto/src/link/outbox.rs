//! Packs outgoing messages into as few frames as it can, counts them, and signs the frames.

use std::collections::BTreeMap;

use crate::api::stats::Limit;
use crate::env::Env;
use crate::wire::{Header, MAX_BODY, Message, Mtu, Trailer, VERSION};
use crate::{Instant, InterfaceId, LinkAddress, Neighbor, Output};

/// Broadcasts that may wait out their jitter at once. One that is due now always has room.
const MAX_DELAYED: usize = 1024;

/// An interface, and one neighbour on it or else all.
type Receiver = (InterfaceId, Option<Neighbor>);

#[derive(Default)]
pub(super) struct Outbox {
    /// The interfaces that are up, each with the trailer of its last signed frame.
    interfaces: BTreeMap<InterfaceId, Option<Trailer>>,
    bodies: BTreeMap<Receiver, Vec<Vec<u8>>>,
    /// Broadcast bodies that name their receiver, and so can take no other messages.
    addressed: Vec<(InterfaceId, Vec<u8>)>,
    /// Picks the unicast messages that all neighbours are to overhear.
    pub(super) overheard: Option<fn(&Message) -> bool>,
    /// In the order of their times.
    delayed: Vec<(Instant, Message)>,
}

impl Outbox {
    pub(super) fn is_up(&self, interface: InterfaceId) -> bool {
        self.interfaces.contains_key(&interface)
    }

    pub(super) fn interfaces(&self) -> impl Iterator<Item = InterfaceId> {
        self.interfaces.keys().copied()
    }

    pub(super) fn open(&mut self, interface: InterfaceId) {
        self.interfaces.entry(interface).or_default();
    }

    /// Says goodbye there, in case the interface can still send.
    pub(super) fn close(&mut self, env: &mut Env, interface: InterfaceId) {
        if self.is_up(interface) {
            self.pack(env, (interface, None), &[Message::Goodbye]);
            self.flush(env);
            self.interfaces.remove(&interface);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.delayed.first().map(|&(at, _)| at)
    }

    /// Sends `messages` in one frame.
    pub(super) fn unicast(&mut self, env: &mut Env, to: Neighbor, messages: &[Message]) {
        self.pack(env, (to.interface, Some(to)), messages);
    }

    /// Sends `message` at once, in a frame that is padded to `size`.
    pub(super) fn padded(&mut self, env: &mut Env, to: Neighbor, message: Message, size: Mtu) {
        if let Some(body) = encode(env, &[message]) {
            self.emit(env, (to.interface, Some(to)), &body, size.0.into());
        }
    }

    /// Does as [`unicast`](Self::unicast), for the first copy of `messages`. Drivers pass up no frame
    /// that is for another node, so one that should be overheard is a broadcast that names `to`.
    /// Says whether it was.
    pub(super) fn first_copy(&mut self, env: &mut Env, to: Neighbor, messages: &[Message]) -> bool {
        if self.overheard.is_some_and(|is_overheard| messages.iter().any(is_overheard))
            && let Some(body) = encode(env, &[&[Message::To(to.node)], messages].concat())
        {
            self.addressed.push((to.interface, body));
            return true;
        }
        self.unicast(env, to, messages);
        false
    }

    pub(super) fn broadcast(&mut self, env: &mut Env, message: &Message) {
        for interface in self.interfaces().collect::<Vec<_>>() {
            self.pack(env, (interface, None), std::slice::from_ref(message));
        }
    }

    pub(super) fn broadcast_at(&mut self, env: &mut Env, at: Instant, message: Message) {
        if at > env.now && self.delayed.len() >= MAX_DELAYED {
            env.stats.refuse(Limit::WaitingMessages);
            return;
        }
        let place = self.delayed.partition_point(|&(other, _)| other <= at);
        self.delayed.insert(place, (at, message));
    }

    fn pack(&mut self, env: &mut Env, to: Receiver, messages: &[Message]) {
        let Some(bytes) = encode(env, messages) else {
            env.stats.refuse(Limit::Size);
            return;
        };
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
        if self.bodies.is_empty() && self.addressed.is_empty() {
            return;
        }
        // Unicasts leave first: an answer is more urgent than news.
        let packed = std::mem::take(&mut self.bodies).into_iter();
        let packed = packed.flat_map(|(to, bodies)| bodies.into_iter().map(move |body| (to, body)));
        let (unicasts, broadcasts): (Vec<_>, Vec<_>) =
            packed.partition(|((_, to), _)| to.is_some());
        let addressed = std::mem::take(&mut self.addressed)
            .into_iter()
            .map(|(interface, body)| ((interface, None), body));
        for (to, body) in unicasts.into_iter().chain(broadcasts).chain(addressed) {
            self.emit(env, to, &body, 0);
        }
    }

    fn emit(&mut self, env: &mut Env, (interface, to): Receiver, body: &[u8], least: usize) {
        let Some(last) = self.interfaces.get_mut(&interface) else { return };
        let protocol = env.settings.protocol.number();
        let header = Header { version: VERSION, protocol, sender: env.me };
        let frame = if let Some(key) = env.settings.keys.first().cloned() {
            let trailer = last.get_or_insert_with(|| Trailer { index: env.nonce(), counter: 0 });
            trailer.counter += 1;
            trailer.seal(header, body, to.map(|to| to.node), (&key, env.settings.encryption))
        } else {
            Some(header.encode(body))
        };
        let Some(mut bytes) = frame else { return };
        bytes.resize(bytes.len().max(least), 0);
        env.stats.frames.sent += 1;
        env.stats.frames.sent_bytes += bytes.len() as u64;
        let to = to.map_or(LinkAddress::BROADCAST, |to| to.address);
        env.emit(Output::Frame { interface, to, bytes });
    }
}

/// Encodes `messages` and counts them as sent, if they fit a frame.
fn encode(env: &mut Env, messages: &[Message]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    messages.iter().for_each(|message| message.encode(&mut bytes));
    if bytes.len() > MAX_BODY {
        return None;
    }
    messages.iter().for_each(|message| env.stats.sent.count(message));
    Some(bytes)
}
