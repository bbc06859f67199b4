//! Route requests and replies (§6.3 to §6.7).

use std::collections::BTreeMap;
use std::time::Duration;

use manet_proto::{Instant, Quota, RateLimit};

use super::message::{Reply, Request};
use super::table::{ACTIVE_ROUTE_TIMEOUT, Entry};
use super::{Message, Output, Rfc3561, Timer};

const TTL_START: u8 = 1;
const TTL_INCREMENT: u8 = 2;
const TTL_THRESHOLD: u8 = 7;
const TIMEOUT_BUFFER: u8 = 2;
const NET_DIAMETER: u8 = 35;
const RREQ_RETRIES: u32 = 2;
const RREQ_RATELIMIT: Quota = Quota::per(10, Duration::from_secs(1));
const NODE_TRAVERSAL_TIME: Duration = Duration::from_millis(40);
const NET_TRAVERSAL_TIME: Duration = NODE_TRAVERSAL_TIME.saturating_mul(2 * NET_DIAMETER as u32);
const PATH_DISCOVERY_TIME: Duration = NET_TRAVERSAL_TIME.saturating_mul(2);
const MY_ROUTE_TIMEOUT: Duration = ACTIVE_ROUTE_TIMEOUT.saturating_mul(2);

#[derive(Default)]
pub(super) struct Discoveries {
    /// The searches under way, by destination.
    searches: BTreeMap<usize, Search>,
    last_id: u32,
    limit: RateLimit,
    /// When each request, by its originator and ID, was first seen.
    seen: BTreeMap<(usize, u32), Duration>,
}

#[derive(Clone, Copy)]
struct Search {
    /// The TTL of its next request.
    ttl: u8,
    /// Its requests so far with a TTL of [`NET_DIAMETER`].
    widest: u32,
    due: Duration,
}

impl Rfc3561 {
    /// Starts a search, unless one is under way.
    pub(super) fn search(&mut self, destination: usize) {
        if !self.discoveries.searches.contains_key(&destination) {
            self.stats.discoveries.started += 1;
            let known = self.table.known(destination, self.now).map(|entry| entry.hops);
            let ttl = known.map_or(TTL_START, |hops| (hops + TTL_INCREMENT).min(NET_DIAMETER));
            self.send_request(destination, Search { ttl, widest: 0, due: self.now });
        }
    }

    pub(super) fn on_search_timer(&mut self, destination: usize) {
        match self.discoveries.searches.get(&destination).filter(|it| it.due == self.now) {
            Some(&search) if search.widest <= RREQ_RETRIES => {
                self.send_request(destination, search)
            }
            Some(_) => {
                self.discoveries.searches.remove(&destination);
                self.stats.discoveries.failed += 1;
                let packets = self.unbuffer(destination);
                self.outputs.extend(packets.into_iter().map(Output::Refuse));
            }
            None => {}
        }
    }

    /// §6.3 and §6.4: each ring is wider than the last, and each repeat of the widest waits twice as long.
    fn send_request(&mut self, destination: usize, mut search: Search) {
        let ttl = search.ttl;
        let mut wait = NODE_TRAVERSAL_TIME;
        if self.discoveries.limit.take(RREQ_RATELIMIT, Instant::ZERO + self.now) {
            self.number += 1;
            self.discoveries.last_id += 1;
            self.broadcast(Message::Request(Request {
                id: self.discoveries.last_id,
                ttl,
                hops: 0,
                destination,
                destination_number: self.table.number(destination, self.now),
                originator: self.me,
                originator_number: self.number,
            }));
            if ttl == NET_DIAMETER {
                wait = NET_TRAVERSAL_TIME * (1 << search.widest);
                search.widest += 1;
            } else {
                wait = NODE_TRAVERSAL_TIME * 2 * (ttl + TIMEOUT_BUFFER).into();
                let wider = ttl + TTL_INCREMENT;
                search.ttl = if wider > TTL_THRESHOLD { NET_DIAMETER } else { wider };
            }
        }
        search.due = self.now + wait;
        self.discoveries.searches.insert(destination, search);
        self.timers.add(search.due, Timer::Search(destination));
    }

    /// Sends the packets whose destinations now have routes, whichever message brought those.
    pub(super) fn end_found_searches(&mut self) {
        let is_found = |&to: &usize, _: &mut Search| self.table.next_hop(to, self.now).is_some();
        let found: Vec<_> = self.discoveries.searches.extract_if(.., is_found).collect();
        for (destination, _) in found {
            self.stats.discoveries.found += 1;
            self.unbuffer(destination).into_iter().for_each(|datagram| self.on_data(datagram));
        }
    }

    /// §6.5 and §6.6.
    pub(super) fn on_request(&mut self, from: usize, request: Request) {
        let Request { id, ttl, destination, destination_number, originator, .. } = request;
        let (now, hops, seen) = (self.now, request.hops + 1, &mut self.discoveries.seen);
        self.table.on_heard(from, now + ACTIVE_ROUTE_TIMEOUT, now);
        if originator == self.me || seen.contains_key(&(originator, id)) {
            return;
        }
        seen.retain(|_, &mut at| now < at + PATH_DISCOVERY_TIME);
        seen.insert((originator, id), now);
        let lifetime = NET_TRAVERSAL_TIME * 2 - NODE_TRAVERSAL_TIME * 2 * hops.into();
        self.table.offer(originator, (request.originator_number, hops, from), now + lifetime, now);

        let known = self.table.number(destination, now);
        let is_fresh_enough = known.is_some() && known >= destination_number;
        let leads_on = self.table.next_hop(destination, now).is_some_and(|next| next != from);
        if destination == self.me {
            self.number = self.number.max(destination_number.unwrap_or_default());
            let (number, lifetime) = (self.number, MY_ROUTE_TIMEOUT);
            self.send_back(Reply { hops: 0, destination, number, originator, lifetime });
        } else if is_fresh_enough && leads_on {
            self.offer_route(destination, originator);
        } else if ttl > 1 {
            let destination_number = destination_number.max(known);
            let onward = Request { ttl: ttl - 1, hops, destination_number, ..request };
            self.broadcast(Message::Request(onward));
        }
    }

    /// §6.7.
    pub(super) fn on_reply(&mut self, from: usize, reply: Reply) {
        let Reply { hops, destination, number, originator, lifetime } = reply;
        self.table.on_heard(from, self.now + ACTIVE_ROUTE_TIMEOUT, self.now);
        self.table.offer(destination, (number, hops + 1, from), self.now + lifetime, self.now);
        if originator != self.me {
            self.offer_route(destination, originator);
        }
    }

    /// Replies with this node's own route, which the nodes on either side then depend on.
    fn offer_route(&mut self, destination: usize, originator: usize) {
        let now = self.now;
        let Some(back) = self.table.next_hop(originator, now) else { return };
        let Some(&mut Entry { number: Some(number), hops, next_hop: onward, expires, .. }) =
            self.table.active(destination, now)
        else {
            return;
        };
        for (to, precursor) in [(destination, back), (onward, back), (originator, onward)] {
            self.table.add_precursor(to, precursor, now);
        }
        self.send_back(Reply { hops, destination, number, originator, lifetime: expires - now });
    }

    fn send_back(&mut self, reply: Reply) {
        if let Some(back) = self.table.next_hop(reply.originator, self.now) {
            self.table.renew(reply.originator, self.now);
            self.send(Some(back), Message::Reply(reply));
        }
    }
}
