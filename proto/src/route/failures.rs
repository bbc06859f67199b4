//! Routes that break, and destinations that cannot be reached.

use std::time::Duration;

use smart_default::SmartDefault;

use super::forwarding::refuse;
use super::usage::is_recent;
use super::{HOLD_DOWN, Need, RouteNews, Routes, classes};
use crate::collections::Seen;
use crate::env::Env;
use crate::link::{Links, RELAY_JITTER};
use crate::wire::Message;
use crate::{Neighbor, NodeId, RouteKey, TRAFFIC_PERIOD};

#[derive(SmartDefault)]
pub(super) struct Failures {
    /// Destinations that this node's own packets are refused for.
    #[default(Seen::lasting(HOLD_DOWN))]
    pub(super) unreachable: Seen<RouteKey>,
    /// Destinations that it refuses to relay to.
    #[default(Seen::lasting(HOLD_DOWN))]
    pub(super) beyond_repair: Seen<RouteKey>,
    #[default(Seen::lasting(TRAFFIC_PERIOD))]
    errors_sent: Seen<RouteKey>,
}

impl Routes {
    /// Routes in use are repaired at once. The others wait for their next packet.
    pub(crate) fn on_link_lost(&mut self, env: &mut Env, lost: Neighbor) {
        let through = self.table.all_working().filter(|(_, entry)| entry.route().via == lost);
        for destination in through.map(|(destination, _)| destination).collect::<Vec<_>>() {
            if is_recent(self.table.withdraw(env, destination).last(), env.now) {
                self.news.push_back(RouteNews::Needed(destination, Need::Repair));
            }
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
        self.failures.beyond_repair.insert(destination, env.now);
        if is_recent(used.relayed, env.now) {
            self.send_error(env, links, destination);
        }
        if is_recent(used.own, env.now) {
            self.news.push_back(RouteNews::Needed(destination, Need::Discovery));
        }
    }

    /// Has the nodes that route to `destination` through this one look for another way.
    pub(crate) fn on_dropped(&mut self, env: &mut Env, links: &mut Links, destination: RouteKey) {
        self.send_error(env, links, classes::route_for(env, destination));
    }

    /// Refuses the packets held for other nodes, and tells those nodes that the route is gone.
    pub(crate) fn give_up_relaying(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        destination: RouteKey,
    ) {
        let me = env.me.node;
        let packets = self.forwarding.held.take(destination, |packet| packet.source != me);
        let relayed = self.table.entry(destination).and_then(|entry| entry.used.relayed);
        if !packets.is_empty() || is_recent(relayed, env.now) {
            self.send_error(env, links, destination);
        }
        self.failures.beyond_repair.insert(destination, env.now);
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
        self.failures.unreachable.insert_for(destination, env.now, hold_down);
        let packets = self.forwarding.held.take(destination, |_| true);
        packets.into_iter().for_each(|packet| refuse(env, packet));
    }

    /// Lets the next packet for any destination start a search.
    pub(crate) fn end_hold_downs(&mut self) {
        self.failures.unreachable = Seen::lasting(HOLD_DOWN);
    }

    /// A broadcast needs no record of who routes through here. If it is lost, the next packet
    /// causes another.
    pub(super) fn send_error(&mut self, env: &mut Env, links: &mut Links, destination: RouteKey) {
        if self.failures.errors_sent.first_time(destination, env.now) {
            let delay = env.jitter(RELAY_JITTER);
            for destination in classes::depending_on(env, destination) {
                links.broadcast_after(env, Message::Error(destination), delay);
            }
        }
    }
}
