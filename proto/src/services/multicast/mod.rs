//! IP multicast across the mesh, by simplified multicast forwarding (RFC 6621). A packet reaches every node
//! through a few relays, and the members of its group take it. `docs/multicast.md` has the design.

mod forwarding;
mod limit;
mod membership;
mod parts;
mod relays;
mod streams;
mod traffic;

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use self::forwarding::Forwarding;
use self::limit::Limit;
use self::membership::Membership;
use self::parts::Reassembly;
use self::traffic::Traffic;
use super::Service;
use crate::api::control::GroupStatus;
use crate::api::stats;
use crate::discovery::Context;
use crate::link::LinkNews;
use crate::types::earliest;
use crate::wire::{Ends, GroupContent, MAX_GROUPS, Message, Multicast};
use crate::{Input, Instant, NodeId, Output};

/// How long a packet waits to hear of a member: for three queries and their answers.
const HOLDING: Duration = Duration::from_millis(1600);

/// The packets that wait so, for one group and for all. The first is the largest burst that the rate limit allows.
const MAX_HELD_FOR_ONE: usize = 200;
const MAX_HELD: usize = 512;

/// A packet for a group that no other node is known to be a member of.
struct Held {
    until: Instant,
    ends: Ends,
    packet: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Groups {
    membership: Membership,
    forwarding: Forwarding,
    reassembly: Reassembly,
    limit: Limit,
    traffic: Traffic,
    /// The oldest first.
    held: VecDeque<Held>,
}

impl Groups {
    fn on_packet(&mut self, cx: &mut Context, packet: &[u8]) {
        let Some(ends) = Ends::of(packet).filter(|ends| ends.destination.is_multicast()) else {
            return;
        };
        let group = ends.destination;
        self.query(cx, group);
        if self.membership.has_members(group, cx.env.now) {
            self.send(cx, ends, packet);
        } else if !self.membership.awaits_answer(group) {
            // A member that joins later must not get it.
            self.traffic.count(&mut cx.env, group, |counts| &mut counts.unwanted);
        } else if self.held.len() < MAX_HELD && self.held_for(group) < MAX_HELD_FOR_ONE {
            self.held.push_back(Held { until: cx.env.now + HOLDING, ends, packet: packet.into() });
        } else {
            self.traffic.count(&mut cx.env, group, |counts| &mut counts.limited);
        }
    }

    fn held_for(&self, group: IpAddr) -> usize {
        self.held.iter().filter(|held| held.ends.destination == group).count()
    }

    fn take_held(&mut self, group: IpAddr) -> VecDeque<Held> {
        let all = std::mem::take(&mut self.held).into_iter();
        let taken;
        (taken, self.held) = all.partition(|held| held.ends.destination == group);
        taken
    }

    fn send(&mut self, cx: &mut Context, ends: Ends, packet: &[u8]) {
        let group = ends.destination;
        let Some(parts) = parts::split(packet) else {
            cx.env.stats.refuse(stats::Limit::Size);
            return;
        };
        if !self.limit.allows(&mut cx.env, ends, parts.len()) {
            return self.traffic.count(&mut cx.env, group, |counts| &mut counts.limited);
        }
        self.traffic.count(&mut cx.env, group, |counts| &mut counts.sent);
        for part in parts {
            self.forwarding.originate(cx, group, GroupContent::Data(part));
        }
    }

    fn query(&mut self, cx: &mut Context, group: IpAddr) {
        if self.membership.begin_query(&mut cx.env, group) {
            self.forwarding.originate(cx, group, GroupContent::Query);
        }
    }

    fn on_joined(&mut self, cx: &mut Context, joined: BTreeSet<IpAddr>) {
        for &group in joined.difference(&cx.joined) {
            self.membership.on_join(&mut cx.env, group);
        }
        for group in &cx.joined - &joined {
            self.membership.on_own_leave(&mut cx.env, group);
        }
        cx.joined = joined;
    }

    /// Acts on the first copy of another node's message.
    fn on_first_copy(&mut self, cx: &mut Context, Multicast { id, content, .. }: &Multicast) {
        let (group, origin, now) = (id.group, id.origin.node, cx.env.now);
        let is_member = cx.joined.contains(&group);
        match content {
            GroupContent::Leave => self.membership.on_leave(group, now),
            GroupContent::Report => {
                self.membership.on_report(group, now);
                if is_member {
                    self.membership.suppress_report(group, origin);
                }
                self.take_held(group)
                    .iter()
                    .for_each(|held| self.send(cx, held.ends, &held.packet));
            }
            _ if !is_member => {}
            GroupContent::Query => self.membership.on_query(&mut cx.env, group, origin),
            GroupContent::Data(part) => match self.reassembly.add(*id, part, now) {
                Some(packet) if Ends::of(&packet).is_some_and(|it| it.destination == group) => {
                    self.traffic.count(&mut cx.env, group, |counts| &mut counts.received);
                    cx.env.emit(Output::Multicast(packet));
                }
                Some(_) => cx.env.stats.dropped.malformed += 1,
                None => {}
            },
        }
    }

    /// The groups that this node is a member of, or has lately had packets for.
    pub(crate) fn status(&self, cx: &Context) -> Vec<GroupStatus> {
        let now = cx.env.now;
        let waiting = self.held.iter().map(|held| held.ends.destination);
        let groups = cx.joined.iter().copied().chain(self.traffic.groups(now)).chain(waiting);
        let status = |group| GroupStatus {
            group,
            joined: cx.joined.contains(&group),
            packets: self.traffic.of(group, now),
        };
        BTreeSet::from_iter(groups).into_iter().map(status).collect()
    }
}

impl Service for Groups {
    fn on_input(&mut self, cx: &mut Context, input: &Input) {
        match input {
            Input::Multicast(packet) => self.on_packet(cx, packet),
            Input::Joined(groups) => {
                let groups = groups.iter().copied().filter(IpAddr::is_multicast);
                self.on_joined(cx, groups.take(MAX_GROUPS).collect())
            }
            Input::Shutdown => {
                for group in self.membership.take_reported() {
                    self.forwarding.originate(cx, group, GroupContent::Leave);
                }
            }
            _ => {}
        }
    }

    fn on_link_news(&mut self, cx: &mut Context, news: &LinkNews) {
        if let LinkNews::Lost { neighbor, .. } = news {
            self.forwarding.on_lost(cx, neighbor.node);
        }
    }

    fn on_message(&mut self, cx: &mut Context, from: NodeId, message: &Message) {
        match message {
            Message::Multicast(multicast) if self.forwarding.on_copy(cx, from, multicast) => {
                self.on_first_copy(cx, multicast)
            }
            Message::MulticastLatest(id) => self.forwarding.on_latest(cx, from, *id),
            Message::MulticastWanted(id) => self.forwarding.on_wanted(cx, from, *id),
            _ => {}
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let held = self.held.front().map(|held| held.until);
        earliest([held, self.membership.deadline(), self.forwarding.deadline()])
    }

    fn on_timer(&mut self, cx: &mut Context) {
        let now = cx.env.now;
        while let Some(Held { ends, .. }) = self.held.pop_front_if(|held| held.until <= now) {
            self.traffic.count(&mut cx.env, ends.destination, |counts| &mut counts.unwanted);
        }
        while let Some((group, content)) = self.membership.next_report(&cx.joined, now) {
            self.forwarding.originate(cx, group, content);
        }
        while let Some(group) = self.membership.next_unanswered(now) {
            if self.held_for(group) > 0 {
                self.query(cx, group);
            }
            if !self.membership.awaits_answer(group) {
                for _ in self.take_held(group) {
                    self.traffic.count(&mut cx.env, group, |counts| &mut counts.unwanted);
                }
            }
        }
        self.forwarding.on_timer(cx, &mut self.traffic);
    }
}
