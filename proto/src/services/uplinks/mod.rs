//! Traffic for and from prefixes outside the mesh: LANs, and the internet. The mesh routes only to
//! nodes, so such a packet crosses it in a UDP tunnel, between the nodes at its two ends. Relays then
//! need no route for it, and their own uplinks and filters never touch it.

mod announcer;
mod directory;
mod flow;
mod inquiries;
mod keepalive;
mod loops;
#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use smart_default::SmartDefault;

use self::announcer::Announcer;
use self::directory::Directory;
use self::inquiries::{GATHERING, Inquiries};
use self::keepalive::{Keepalive, Verdict};
use self::loops::Loops;
use super::Service;
use crate::api::control::PrefixStatus;
use crate::api::stats::Limit;
use crate::collections::Seen;
use crate::discovery::Context;
use crate::env::Env;
use crate::types::earliest;
use crate::wire::{Ends, Extension, Extensions, Flooded, Inquiry, Tunneled};
use crate::{Event, Input, Instant, NodeId, Output};

/// Packets that may wait for an exit node at once.
const MAX_WAITING: usize = 256;

/// Between answers to one node, however many of its packets ask.
const ANSWER_SPACING: Duration = Duration::from_millis(50);

/// Between log lines of one kind about dropped packets.
const LOG_SPACING: Duration = Duration::from_secs(60);

/// Between announcements that only a misdirected packet has asked for, and between an operator's inquiries.
const CORRECTION_SPACING: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum DropCause {
    NoExit,
    Uncovered,
}

#[derive(SmartDefault)]
pub(crate) struct Uplinks {
    announcer: Announcer,
    directory: Directory,
    inquiries: Inquiries,
    keepalive: Keepalive,
    loops: Loops,
    waiting: Vec<(Ends, Vec<u8>)>,
    /// When those are next looked at.
    retry: Option<Instant>,
    #[default(Seen::lasting(LOG_SPACING))]
    logged: Seen<DropCause>,
    #[default(Seen::lasting(CORRECTION_SPACING))]
    corrected: Seen<()>,
    #[default(Seen::lasting(CORRECTION_SPACING))]
    inquired: Seen<()>,
    #[default(Seen::lasting(ANSWER_SPACING))]
    answered: Seen<NodeId>,
}

impl Uplinks {
    /// Whether `address` is this node's, or behind it.
    fn is_here(&self, env: &Env, address: IpAddr) -> bool {
        match env.settings.addresses.node_at(address) {
            Some(node) => node == env.me.node,
            None => self.announced(address).is_some(),
        }
    }

    /// Whether `address` can be that of `node`, or behind it.
    fn can_be_at(&self, env: &Env, address: IpAddr, node: NodeId) -> bool {
        match env.settings.addresses.node_at(address) {
            Some(owner) => owner == node,
            None => {
                reached(env, address).is_some_and(|length| Some(length) >= self.announced(address))
            }
        }
    }

    fn announced(&self, address: IpAddr) -> Option<u8> {
        longest_match(self.announcer.prefixes(), address)
    }

    /// Takes a packet from the kernel.
    fn on_outside(&mut self, cx: &mut Context, packet: &[u8]) {
        let Some(ends) = Ends::of(packet).filter(|ends| ends.are_routable()) else { return };
        let node = cx.env.settings.addresses.node_at(ends.destination);
        if !self.is_here(&cx.env, ends.source)
            || (node.is_none() && reached(&cx.env, ends.destination).is_none())
        {
            self.drop_uncovered(&mut cx.env, ends);
            cx.env.emit(Output::Unreachable(packet.into()));
        } else if let Some(node) = node {
            encapsulate(&mut cx.env, node, false, packet);
        } else {
            self.send_to_exit(cx, ends, packet);
        }
    }

    /// Asks the exit nodes for their prefixes, if that is due for traffic that has `found` one or not.
    fn inquire(&mut self, cx: &mut Context, found: bool) {
        if self.inquiries.are_due(cx.env.now, found) {
            cx.publish(Extension::Inquiry(Inquiry));
        }
    }

    fn seek_exit(&mut self, cx: &mut Context, destination: IpAddr) {
        let exit = self.exit_for(&cx.env, destination);
        self.inquire(cx, exit.is_some());
        if let Some(exit) = exit.filter(|&exit| self.keepalive.on_send(exit, cx.env.now)) {
            encapsulate(&mut cx.env, exit, true, &[]);
        }
    }

    fn send_to_exit(&mut self, cx: &mut Context, ends: Ends, packet: &[u8]) {
        let own = self.announced(ends.destination);
        let exit = self.directory.choose(ends, own, &self.keepalive, cx.env.now);
        self.inquire(cx, exit.is_some());
        if self.inquiries.are_awaited(cx.env.now, exit.is_some()) {
            self.hold(&mut cx.env, ends, packet);
        } else if let Some(exit) = exit {
            let trial = self.directory.on_sent(ends, exit, packet, cx.env.now);
            let wants_answer = self.keepalive.on_send(exit, cx.env.now);
            encapsulate(&mut cx.env, exit, wants_answer, packet);
            trial.into_iter().for_each(|other| encapsulate(&mut cx.env, other, false, packet));
        } else {
            if self.logged.first_time(DropCause::NoExit, cx.env.now) {
                cx.env.tell(Event::NoExit(ends.destination));
            }
            cx.env.stats.packets.unreachable += 1;
            cx.env.emit(Output::Unreachable(packet.into()));
        }
    }

    fn hold(&mut self, env: &mut Env, ends: Ends, packet: &[u8]) {
        if self.waiting.len() < MAX_WAITING {
            self.waiting.push((ends, packet.into()));
            self.retry.get_or_insert(env.now + GATHERING);
        } else {
            env.stats.refuse(Limit::HeldPackets);
        }
    }

    fn retry_waiting(&mut self, cx: &mut Context) {
        for (ends, packet) in std::mem::take(&mut self.waiting) {
            self.send_to_exit(cx, ends, &packet);
        }
    }

    fn on_tunneled(&mut self, env: &mut Env, from: NodeId, datagram: &[u8]) {
        let Some(Tunneled { wants_answer, packet }) = Tunneled::decode(datagram) else {
            return env.stats.dropped.unknown += 1;
        };
        self.keepalive.on_heard(from, env.now);
        self.directory.on_heard(from, env.now);
        if wants_answer && self.answered.first_time(from, env.now) {
            encapsulate(env, from, false, &[]);
        }
        let Some(ends) = Ends::of(packet).filter(|ends| ends.are_routable()) else { return };
        if !self.is_here(env, ends.destination) {
            if self.corrected.first_time((), env.now) {
                self.announcer.answer(env);
            }
            self.drop_uncovered(env, ends);
        } else if !self.can_be_at(env, ends.source, from) {
            self.drop_uncovered(env, ends);
        } else if env.settings.addresses.node_at(ends.destination).is_none()
            && self.loops.is_looping(ends.destination, packet, env.now)
        {
            self.announcer.on_loop(env, ends.destination);
        } else {
            if env.settings.addresses.node_at(ends.source).is_none() {
                self.directory.on_received(env, ends.reversed(), from);
            }
            env.stats.packets.unwrapped += 1;
            env.emit(Output::Decapsulate(packet.into()));
        }
    }

    fn drop_uncovered(&mut self, env: &mut Env, ends: Ends) {
        env.stats.dropped.uncovered += 1;
        if self.logged.first_time(DropCause::Uncovered, env.now) {
            env.tell(Event::Uncovered(ends));
        }
    }

    pub(crate) fn exit_for(&self, env: &Env, destination: IpAddr) -> Option<NodeId> {
        let ends = Ends { source: env.settings.addresses.own_like(destination)?, destination };
        self.directory.choose(ends, self.announced(destination), &self.keepalive, env.now)
    }

    pub(crate) fn awaits_exits(&self, found: bool, now: Instant) -> bool {
        self.inquiries.are_awaited(now, found)
    }

    pub(crate) fn status(&self, env: &Env) -> Vec<PrefixStatus> {
        self.announcer.status(env).chain(self.directory.status(&self.keepalive, env.now)).collect()
    }
}

impl Service for Uplinks {
    fn on_input(&mut self, cx: &mut Context, input: &Input) {
        match input {
            Input::Outside(packet) => self.on_outside(cx, packet),
            Input::Tunneled(from, datagram) => self.on_tunneled(&mut cx.env, *from, datagram),
            Input::Uplinks(uplinks) => self.announcer.on_uplinks(&mut cx.env, uplinks.clone()),
            Input::SeekExit(destination) => self.seek_exit(cx, *destination),
            Input::Inquire if self.inquired.first_time((), cx.env.now) => {
                cx.publish(Extension::Inquiry(Inquiry))
            }
            Input::Settings(new)
                if new.announce_priority != cx.env.settings.announce_priority
                    && self.announcer.is_exit() =>
            {
                self.announcer.on_change(cx.env.now)
            }
            Input::Shutdown => self.announcer.stop(cx),
            _ => {}
        }
    }

    fn on_flooded(&mut self, cx: &mut Context, flooded: &Flooded, is_first: bool) {
        if is_first && flooded.extensions.one::<Inquiry>().is_some() {
            self.inquiries.on_overheard(cx.env.now);
            if self.announcer.is_exit() {
                self.announcer.answer(&mut cx.env);
            }
        }
        if let Some(prefixes) = flooded.extensions.one::<Vec<IpNet>>()
            && flooded.origin.node != cx.env.me.node
        {
            self.directory.learn(&mut cx.env, flooded, prefixes);
            self.retry_waiting(cx);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        earliest([self.announcer.deadline(), self.keepalive.deadline(), self.retry])
    }

    fn on_timer(&mut self, cx: &mut Context) {
        self.announcer.on_timer(cx);
        while let Some((exit, verdict)) = self.keepalive.next_due(cx.env.now) {
            match verdict {
                Verdict::AskAgain => encapsulate(&mut cx.env, exit, true, &[]),
                Verdict::FellSilent => {
                    cx.env.tell(Event::ExitSilent(exit));
                    self.directory.on_silent(exit, cx.env.now);
                    self.inquiries.hurry();
                }
                Verdict::GiveUp => {
                    self.directory.forget(&mut cx.env, exit);
                    self.inquiries.hurry();
                }
            }
        }
        if self.retry.take_if(|retry| *retry <= cx.env.now).is_some() {
            self.retry_waiting(cx);
        }
    }
}

fn encapsulate(env: &mut Env, to: NodeId, wants_answer: bool, packet: &[u8]) {
    env.stats.packets.wrapped += u64::from(!packet.is_empty());
    env.emit(Output::Encapsulate(to, Tunneled { wants_answer, packet }.encode()));
}

fn reached(env: &Env, address: IpAddr) -> Option<u8> {
    longest_match(env.settings.reach.iter().copied(), address)
}

/// The length of the longest of `prefixes` that holds `address`.
fn longest_match(prefixes: impl Iterator<Item = IpNet>, address: IpAddr) -> Option<u8> {
    prefixes.filter(|prefix| prefix.contains(&address)).map(|prefix| prefix.prefix_len()).max()
}

/// The protocol that an IP packet carries, and the bytes after its header.
fn payload_of(packet: &[u8]) -> (u8, &[u8]) {
    let (protocol, start) = match packet.first().copied().unwrap_or_default() {
        first @ 0x40..=0x4f => (packet.get(9), 4 * usize::from(first & 0x0f)),
        _ => (packet.get(6), 40),
    };
    (protocol.copied().unwrap_or_default(), packet.get(start..).unwrap_or_default())
}
