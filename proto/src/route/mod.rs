//! Routes, the same for every protocol: the loop-free table, the messages that fill it, and the
//! packets that wait for it. When a route must be found, this layer only says so.

mod classes;
mod copies;
mod detour;
mod held;
mod improvement;
mod offers;
mod refresh;
mod status;
mod table;
mod trail;
mod usage;

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

pub(crate) use self::classes::share_if_needed;
use self::copies::Copies;
pub(crate) use self::detour::Detour;
use self::held::Held;
use self::improvement::Improvements;
pub(crate) use self::table::Route;
use self::table::Table;
pub(crate) use self::trail::LIFETIME_UNIT;
use self::usage::is_recent;

use crate::env::Env;
use crate::link::{Links, RELAY_JITTER};
use crate::recent::Recent;
use crate::seen::Seen;
use crate::time::earliest;
use crate::wire::{Admit, Message, Offer, Path, Request, RequestId};
use crate::{
    Addition, Class, Classes, Cost, Instant, InterfaceId, Neighbor, NodeId, Output, Packet, Relay,
    RouteKey, SeqNo, TRAFFIC_PERIOD,
};

/// After a search fails, packets are refused for this long instead of starting another.
pub(crate) const HOLD_DOWN: Duration = Duration::from_secs(1);

/// How long a confirm can take to follow a reply over the longest route.
pub(crate) const CONFIRM_WAIT: Duration = Duration::from_millis(250);

/// Bytes from which a packet is so large that the rates of its links matter.
const LARGE_PACKET: usize = 1000;

/// How long, and for how many shared routes, the class that asked first is remembered.
const ASKER_LIFETIME: Duration = Duration::from_secs(600);
const MAX_ASKERS: usize = 1024;

/// Why a route must be found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    /// This node has data of its own to send, so every means is tried.
    Discovery,
    /// A route in use ends here. The search stays near, and the source is told if it fails.
    Repair,
    /// A route in use works poorly, or may wind. It stays until a better one is found.
    Improvement,
}

/// What the discovery layer must act on.
pub(crate) enum RouteNews {
    Needed(RouteKey, Need),
    /// A heavy flow takes a slow route. Any way within this budget would be clearly cheaper.
    Slow(RouteKey, Cost),
    /// The table took an offer.
    Taken(RouteKey),
    /// A request of this node's was answered, after going so many steps.
    Answered {
        steps: u8,
        took: Duration,
    },
}

pub(crate) struct Routes {
    table: Table,
    held: Held,
    copies: Copies,
    number: SeqNo,
    requests: u16,
    answered: Seen<RequestId>,
    /// Sources that a reply was just sent towards.
    confirms_due: Seen<RouteKey>,
    /// Destinations that this node's own packets are refused for.
    unreachable: Seen<RouteKey>,
    /// Destinations that it refuses to relay to.
    beyond_repair: Seen<RouteKey>,
    errors_sent: Seen<RouteKey>,
    improvements: Improvements,
    reinstalled: Seen<RouteKey>,
    /// The class that asked first for each route that all classes share.
    askers: Recent<RouteKey, Class>,
    news: VecDeque<RouteNews>,
}

impl Routes {
    pub(crate) fn new() -> Self {
        Self {
            table: Table::new(),
            held: Held::default(),
            copies: Copies::default(),
            number: SeqNo::FIRST,
            requests: 0,
            answered: Seen::messages(),
            confirms_due: Seen::lasting(CONFIRM_WAIT),
            unreachable: Seen::lasting(HOLD_DOWN),
            beyond_repair: Seen::lasting(HOLD_DOWN),
            errors_sent: Seen::lasting(TRAFFIC_PERIOD),
            improvements: Improvements::new(),
            reinstalled: Seen::lasting(HOLD_DOWN),
            askers: Recent::new(ASKER_LIFETIME, MAX_ASKERS),
            news: VecDeque::new(),
        }
    }

    pub(crate) fn next_news(&mut self) -> Option<RouteNews> {
        self.news.pop_front()
    }

    pub(crate) fn working(&self, destination: RouteKey) -> Option<&Route> {
        self.table.working(destination)
    }

    /// The last route to `destination`, whether it still works or not.
    pub(crate) fn last_known(&self, destination: RouteKey) -> Option<&Route> {
        self.table.entry(destination).map(table::Entry::route)
    }

    /// The next hop of the last route to `destination`, if the link to it is broken or poor.
    pub(crate) fn lost_hop(&self, links: &Links, destination: RouteKey) -> Option<NodeId> {
        self.last_known(destination).map(|route| route.via.node).filter(|&via| !links.is_sound(via))
    }

    /// Whether the last route to `destination` lacks only its first link.
    pub(crate) fn is_mendable(&self, env: &Env, links: &Links, destination: RouteKey) -> bool {
        self.lost_hop(links, destination).is_some() && self.is_fresh(env, destination)
    }

    /// Whether the last route to `destination` was lately used or offered.
    pub(crate) fn is_fresh(&self, env: &Env, destination: RouteKey) -> bool {
        self.table.entry(destination).is_some_and(|entry| entry.is_fresh(env))
    }

    /// The class of the traffic that a search for `destination` is for.
    pub(crate) fn asker(&self, env: &Env, destination: RouteKey) -> Class {
        self.askers.get(destination, env.now).copied().unwrap_or(destination.class)
    }

    /// Whether a confirm is about to bring this route, with no search.
    pub(crate) fn expects_confirm(&self, env: &Env, destination: RouteKey) -> bool {
        self.confirms_due.contains(destination, env.now)
    }

    /// Whether this node has data of its own for `destination`.
    pub(crate) fn is_source(&self, env: &Env, destination: RouteKey) -> bool {
        self.held.has_from(env.me.node, destination)
            || self.table.entry(destination).is_some_and(|entry| is_recent(entry.used.own, env.now))
    }

    pub(crate) fn count(&self) -> usize {
        self.table.all_working().count()
    }

    /// The counter of this node's latest request.
    pub(crate) fn last_request(&self) -> u16 {
        self.requests
    }

    /// A new request from this node, on its first step.
    pub(crate) fn request(
        &mut self,
        env: &Env,
        destination: RouteKey,
        radius: u8,
        admit: Admit,
    ) -> Request {
        self.requests = self.requests.wrapping_add(1);
        Request {
            boot: env.me.boot,
            counter: self.requests,
            destination,
            radius,
            steps: 1,
            admit,
            shared: env.settings.classes() == Classes::Shared,
            lost: None,
            path: Path::new(env.hop()),
            extensions: Vec::new(),
        }
    }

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
            if self.reinstalled.first_time(destination, env.now) {
                env.emit(Output::SetRoute { destination, via, mtu });
            }
            self.forward(env, links, packet, via);
        } else if !env.in_mesh(destination.node)
            || (own && self.unreachable.contains(destination, env.now))
        {
            refuse(env, packet);
        } else if !own
            && (env.settings.relay == Relay::Never
                || self.beyond_repair.contains(destination, env.now))
        {
            self.send_error(env, links, destination);
            refuse(env, packet);
        } else {
            if env.settings.classes() == Classes::Shared && !self.held.has(destination) {
                self.askers.insert(destination, class, env.now);
            }
            if self.held.push(packet, came) {
                env.stats.packets.held += 1;
            } else {
                env.stats.dropped.over_limit += 1;
            }
            self.news.push_back(RouteNews::Needed(
                destination,
                if own { Need::Discovery } else { Need::Repair },
            ));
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
        self.unreachable.remove(destination);
        self.beyond_repair.remove(destination);
        self.confirms_due.remove(destination);
        for packet in self.held.take(destination, |_| true) {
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
        if let Some((route, bytes)) =
            self.working(key).zip(copy).filter(|_| env.uses(Addition::Resend))
        {
            self.copies.keep(links, env.now, route.via, Packet { source, destination, bytes });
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
    }

    /// Sends again what was `sent` to `neighbor` at these times, and has not arrived.
    pub(crate) fn resend(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        neighbor: Neighbor,
        sent: Range<Instant>,
    ) {
        for copy in self.copies.take(neighbor, sent, env.now) {
            let route = self.working(classes::route_for(env, copy.packet.destination));
            if route.is_some_and(|route| route.via == neighbor) {
                if !copy.has_tries_left() {
                    env.stats.dropped.over_limit += 1;
                    continue;
                }
                self.copies.keep_for_retry(&copy, env.now);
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

    /// Routes in use are repaired at once. The others wait for their next packet.
    pub(crate) fn on_link_lost(&mut self, env: &mut Env, lost: Neighbor) {
        let through = self.table.all_working().filter(|(_, entry)| entry.route().via == lost);
        for destination in through.map(|(destination, _)| destination).collect::<Vec<_>>() {
            if is_recent(self.table.withdraw(env, destination).last(), env.now) {
                self.news.push_back(RouteNews::Needed(destination, Need::Repair));
            }
        }
    }

    /// A reply that tried to skip ahead over a broken link can still take the way its request came.
    pub(crate) fn on_undelivered(&mut self, env: &mut Env, links: &mut Links, offer: Offer) {
        if offer.hops == 0 || self.working(offer.destination()).is_some() {
            self.pass_on(env, links, offer);
        }
    }

    pub(crate) fn on_error(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        from: NodeId,
        destination: RouteKey,
    ) {
        if self.working(destination).is_none_or(|route| route.via.node != from) {
            return;
        }
        let used = self.table.withdraw(env, destination);
        self.beyond_repair.insert(destination, env.now);
        if is_recent(used.relayed, env.now) {
            self.send_error(env, links, destination);
        }
        if is_recent(used.own, env.now) {
            self.news.push_back(RouteNews::Needed(destination, Need::Discovery));
        }
    }

    /// Refuses the packets held for other nodes, and tells those nodes that the route is gone.
    pub(crate) fn give_up_relaying(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        destination: RouteKey,
    ) {
        let me = env.me.node;
        let packets = self.held.take(destination, |packet| packet.source != me);
        let relayed = self.table.entry(destination).and_then(|entry| entry.used.relayed);
        if !packets.is_empty() || is_recent(relayed, env.now) {
            self.send_error(env, links, destination);
        }
        self.beyond_repair.insert(destination, env.now);
        packets.into_iter().for_each(|packet| refuse(env, packet));
    }

    /// Refuses every packet held for `destination`, and this node's own for `hold_down` more.
    pub(crate) fn give_up(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        destination: RouteKey,
        hold_down: Duration,
    ) {
        self.give_up_relaying(env, links, destination);
        self.unreachable.insert_for(destination, env.now, hold_down);
        self.held.take(destination, |_| true).into_iter().for_each(|packet| refuse(env, packet));
    }

    /// Lets the next packet for any destination start a search.
    pub(crate) fn end_hold_downs(&mut self) {
        self.unreachable = Seen::lasting(HOLD_DOWN);
    }

    /// A broadcast needs no record of who routes through here. If it is lost, the next packet
    /// causes another.
    fn send_error(&mut self, env: &mut Env, links: &mut Links, destination: RouteKey) {
        if self.errors_sent.first_time(destination, env.now) {
            let delay = env.jitter(RELAY_JITTER);
            for destination in classes::depending_on(env, destination) {
                links.broadcast_after(env, Message::Error(destination), delay);
            }
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([self.table.deadline(), self.improvements.deadline()])
    }

    pub(crate) fn on_timer(&mut self, env: &mut Env) {
        self.table.expire(env);
        self.end_due_trials(env);
    }
}

fn refuse(env: &mut Env, packet: Packet) {
    env.stats.packets.unreachable += 1;
    env.emit(Output::Unreachable(packet.bytes));
}
