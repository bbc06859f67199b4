//! Data packets: those that the kernel had no route for, and those that it sent and may have lost.

use std::ops::Range;

use smart_default::SmartDefault;

use super::copies::Copies;
use super::held::Held;
use super::{HOLD_DOWN, Need, Route, RouteNews, Routes, classes};
use crate::api::stats::Limit;
use crate::collections::Seen;
use crate::env::Env;
use crate::link::Links;
use crate::{Instant, InterfaceId, Neighbor, NodeId, Output, Packet, Relay, RouteKey};

/// Bytes from which a packet is so large that the rates of its links matter.
const LARGE_PACKET: usize = 1000;

#[derive(SmartDefault)]
pub(super) struct Forwarding {
    pub(super) held: Held,
    copies: Copies,
    /// Routes that the kernel has just been told of again.
    #[default(Seen::lasting(HOLD_DOWN))]
    reinstalled: Seen<RouteKey>,
}

impl Routes {
    pub(crate) fn on_packet(&mut self, env: &mut Env, links: &mut Links, packet: Packet) {
        self.route_packet(env, links, packet, env.now);
    }

    /// Forwards, holds or refuses a packet. It `came` to this node, or last left it, at that time.
    fn route_packet(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        mut packet: Packet,
        came: Instant,
    ) {
        let class = packet.destination.class;
        packet.destination = classes::route_for(env, packet.destination);
        let (destination, own) = (packet.destination, packet.source == env.me.node);
        if let Some(&Route { via, mtu, .. }) = self.working(destination) {
            // The packet may have missed the kernel's route only narrowly, or that may be gone.
            if self.forwarding.reinstalled.first_time(destination, env.now) {
                env.emit(Output::SetRoute { destination, via, mtu });
            }
            self.forward(env, links, packet, via);
        } else if !env.in_mesh(destination.node)
            || (own && self.failures.unreachable.contains(destination, env.now))
        {
            refuse(env, packet);
        } else if !own
            && (env.settings.relay == Relay::Never
                || self.failures.beyond_repair.contains(destination, env.now))
        {
            self.send_error(env, links, destination);
            refuse(env, packet);
        } else {
            if !self.forwarding.held.has(destination) {
                self.news.push_back(RouteNews::Awaited(destination, class));
            }
            if self.forwarding.held.push(packet, came) {
                env.stats.packets.held += 1;
            } else {
                env.stats.refuse(Limit::HeldPackets);
            }
            let need = if own { Need::Discovery } else { Need::Repair };
            self.news.push_back(RouteNews::Needed(destination, need));
        }
    }

    fn forward(&mut self, env: &mut Env, links: &mut Links, packet: Packet, via: Neighbor) {
        let is_large = packet.bytes.len() >= LARGE_PACKET;
        self.on_traffic(env, links, packet.source, packet.destination, is_large);
        env.stats.packets.forwarded += 1;
        let mtu = self.working(packet.destination).and_then(|route| route.mtu);
        env.emit(if mtu.is_some_and(|mtu| packet.bytes.len() > mtu.0.into()) {
            Output::TooLarge(packet.bytes)
        } else {
            Output::Forward { packet, via }
        });
    }

    /// Sends on the packets that waited for a route that now works.
    pub(crate) fn release(&mut self, env: &mut Env, links: &mut Links, destination: RouteKey) {
        let Some(via) = self.working(destination).map(|route| route.via) else { return };
        self.failures.unreachable.remove(destination);
        self.failures.beyond_repair.remove(destination);
        self.offers.confirms_due.remove(destination);
        for packet in self.forwarding.held.take(destination, |_| true) {
            self.forward(env, links, packet, via);
        }
    }

    /// The kernel has sent a packet. Its `copy` is kept, in case the link is broken. The driver has
    /// none of a packet that is too large.
    pub(crate) fn on_sent(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        source: NodeId,
        destination: RouteKey,
        copy: Option<Vec<u8>>,
    ) {
        let is_large = copy.as_ref().is_none_or(|bytes| bytes.len() >= LARGE_PACKET);
        let key = classes::route_for(env, destination);
        let copy = copy.filter(|_| env.features.route.resend);
        if let Some((via, bytes)) = self.working(key).map(|route| route.via).zip(copy) {
            self.forwarding.copies.keep(links, env.now, via, Packet { source, destination, bytes });
        }
        self.on_traffic(env, links, source, key, is_large);
    }

    fn on_traffic(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        source: NodeId,
        destination: RouteKey,
        is_large: bool,
    ) {
        let own = source == env.me.node;
        if env.settings.relay == Relay::Never && !own {
            return self.send_error(env, links, destination);
        }
        let Some(entry) = self.table.working_mut(destination) else { return };
        entry.used.record(own, env.now);
        let (via, is_stream) = (entry.route().via, entry.used.is_stream());
        links.watch(env, via, is_stream);
        if is_large {
            links.measure(env, via);
        }
        self.improve(env, links, destination, own, is_large);
        self.news.push_back(RouteNews::Used(destination));
    }

    /// Sends again what was `sent` to `neighbor` at these times, and has not arrived.
    pub(crate) fn resend(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        neighbor: Neighbor,
        sent: Range<Instant>,
    ) {
        for copy in self.forwarding.copies.take(neighbor, sent, env.now) {
            let route = self.working(classes::route_for(env, copy.packet.destination));
            if route.is_some_and(|route| route.via == neighbor) {
                if !copy.has_tries_left() {
                    env.stats.refuse(Limit::Resends);
                    continue;
                }
                self.forwarding.copies.keep_for_retry(&copy, env.now);
                links.on_resend(env, neighbor);
            }
            env.stats.packets.resent += 1;
            self.route_packet(env, links, copy.packet, copy.at);
        }
    }

    /// Has the next link of every route on `interface` checked.
    pub(crate) fn watch_all(&self, env: &mut Env, links: &mut Links, interface: InterfaceId) {
        let next_hops = self.table.all_working().map(|(_, entry)| entry.route().via);
        next_hops
            .filter(|via| via.interface == interface)
            .for_each(|via| links.watch(env, via, true));
    }
}

pub(super) fn refuse(env: &mut Env, packet: Packet) {
    env.stats.packets.unreachable += 1;
    env.emit(Output::Unreachable(packet.bytes));
}
