//! Gets a multicast message to every node, though a broadcast has no retry.
//!
//! A sender names its relays, and listens for them to pass the message on. One that is not heard gets it again
//! by unicast. A member or a relay that finds a gap in a stream asks a neighbour for what it lacks.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use smart_default::SmartDefault;

use super::relays;
use super::streams::Streams;
use super::traffic::Traffic;
use crate::collections::{Deadlines, Recent, Seen};
use crate::discovery::Context;
use crate::wire::{GroupContent, Message, Multicast, MulticastId, PacketPart};
use crate::{Instant, NodeId, Relay};

/// How long a message is kept for its repair, and how many are.
const KEEPING: Duration = Duration::from_secs(3);
const MAX_KEPT: usize = 1024;

/// The other senders that are noted for one message.
const MAX_SENDERS: usize = 64;

/// The longest random delay of a relay. It spans several whole frames, which are longer than a search's.
const RELAY_JITTER: Duration = Duration::from_millis(15);

/// The wait for relays to be heard, besides a round trip.
const RELAY_WAIT: Duration = Duration::from_millis(40);

/// A message that came from a node which is only heard has this long to come from a neighbour too. If it does
/// not, this part of the mesh may have no other link, and nobody here has been named.
const NEIGHBOR_WAIT: Duration = Duration::from_millis(120);

/// A stream that pauses for this long has its latest number told, since no later message would show that gap.
const PAUSE: Duration = Duration::from_millis(250);

/// How long after it has found a gap a member asks. Another relay's copy may fill it before the first time,
/// and a neighbour that lacked the message too may have it by the second.
const ASKING: [Duration; 2] = [Duration::from_millis(50), Duration::from_millis(250)];

struct Kept {
    content: GroupContent,
    /// The nodes that have been heard to send it.
    heard: BTreeSet<NodeId>,
    /// Those, and the relays that they have named.
    senders: BTreeSet<NodeId>,
    /// Those that this node has named, once it has sent it.
    relays: Option<Vec<NodeId>>,
}

impl Kept {
    fn new(content: GroupContent) -> Self {
        Self { content, heard: BTreeSet::new(), senders: BTreeSet::new(), relays: None }
    }

    fn message(&self, id: MulticastId) -> Message {
        let (relays, content) = (self.relays.clone().unwrap_or_default(), self.content.clone());
        Message::Multicast(Multicast { id, relays, content })
    }

    fn silent_relays(&self) -> impl Iterator<Item = NodeId> {
        self.relays.iter().flatten().copied().filter(|relay| !self.heard.contains(relay))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Task {
    Relay,
    CheckRelays,
    CheckNeighbors,
    TellLatest,
    /// It has the wait, which tells the two times apart.
    Ask(Duration),
}

#[derive(SmartDefault)]
pub(super) struct Forwarding {
    streams: Streams,
    #[default(Recent::new(KEEPING, MAX_KEPT))]
    kept: Recent<MulticastId, Kept>,
    tasks: Deadlines<(MulticastId, Task)>,
    asked: Seen<MulticastId>,
    /// All messages of this node's own. A stream that it has forgotten goes on from there, and so above
    /// any number that others remember.
    originated: u32,
}

impl Forwarding {
    pub(super) fn originate(&mut self, cx: &mut Context, group: IpAddr, content: GroupContent) {
        let (origin, now) = (cx.env.me, cx.env.now);
        let number = self.streams.next(origin, group, now).unwrap_or(self.originated);
        let id = MulticastId { origin, group, number };
        self.originated = self.originated.wrapping_add(1);
        self.streams.advance(id, 0, None, now);
        self.kept.insert(id, Kept::new(content), now);
        self.broadcast(cx, id);
    }

    fn broadcast(&mut self, cx: &mut Context, id: MulticastId) {
        let Context { env, links, .. } = cx;
        let Some(kept) = self.kept.get_mut(id, env.now) else { return };
        kept.relays = Some(relays::choose(env, links, &kept.senders));
        links.broadcast(env, kept.message(id), Duration::ZERO);
        if kept.silent_relays().next().is_some() {
            let wait = RELAY_WAIT + links.mean_round_trip(env);
            self.tasks.set((id, Task::CheckRelays), env.now + wait);
        }
        if links.fades() && matches!(kept.content, GroupContent::Data(_)) {
            self.tasks.set((id, Task::TellLatest), env.now + PAUSE);
        }
    }

    /// Takes a copy, and says whether it is the first.
    pub(super) fn on_copy(&mut self, cx: &mut Context, from: NodeId, copy: &Multicast) -> bool {
        let (&Multicast { id, ref relays, ref content }, me, now) = (copy, cx.env.me, cx.env.now);
        let is_named = relays.contains(&me.node);
        let earlier = if let GroupContent::Data(part) = content { part.index } else { 0 };
        let is_first =
            self.learn_of(cx, from, id, earlier, is_named) && self.streams.receive(id, now);
        if is_first {
            self.kept.insert(id, Kept::new(content.clone()), now);
            ASKING.into_iter().for_each(|wait| self.tasks.cancel((id, Task::Ask(wait))));
            if cx.links.to(from).is_none() {
                self.tasks.set((id, Task::CheckNeighbors), now + NEIGHBOR_WAIT);
            }
        }
        let Some(kept) = self.kept.get_mut(id, now) else { return is_first };
        kept.heard.insert(from);
        let room = MAX_SENDERS.saturating_sub(kept.senders.len());
        kept.senders.extend([from].iter().chain(relays).take(room));
        // The nodes beyond one that had to ask have most likely missed the message too.
        if is_named || self.asked.contains(id, now) {
            self.relay_once(cx, id);
        }
        is_first
    }

    fn relay_once(&mut self, cx: &mut Context, id: MulticastId) {
        let now = cx.env.now;
        let is_unsent = self.kept.get(id, now).is_some_and(|kept| kept.relays.is_none());
        let is_planned = self.tasks.get((id, Task::Relay)).is_some();
        if is_unsent && !is_planned && cx.env.settings.relay != Relay::Never {
            let at = self.streams.relay_time(id, cx.env.jitter(RELAY_JITTER), now);
            self.tasks.set((id, Task::Relay), at);
        }
    }

    pub(super) fn on_latest(&mut self, cx: &mut Context, from: NodeId, id: MulticastId) {
        if self.learn_of(cx, from, id, 0, false) && self.streams.lacks(id, cx.env.now) {
            cx.links.want_link(&mut cx.env, from);
        }
    }

    /// Notes that `from` has a message, and says whether that is another node's in this mesh.
    fn learn_of(
        &mut self,
        cx: &Context,
        from: NodeId,
        id: MulticastId,
        earlier: u8,
        is_relay: bool,
    ) -> bool {
        let Context { env, links, joined, .. } = cx;
        if id.origin == env.me || !env.in_mesh(id.origin.node) {
            return false;
        }
        let sender = links.to(from).map(|_| from);
        let news = self.streams.advance(id, earlier, sender, env.now);
        for number in news.filter(|_| is_relay || joined.contains(&id.group)) {
            for wait in ASKING {
                self.tasks.set((MulticastId { number, ..id }, Task::Ask(wait)), env.now + wait);
            }
        }
        true
    }

    pub(super) fn on_wanted(&mut self, cx: &mut Context, from: NodeId, id: MulticastId) {
        if let Some(kept) = self.kept.get(id, cx.env.now) {
            cx.send(from, kept.message(id));
        }
    }

    /// Chooses other relays for the messages that a lost neighbour was to pass on, and has not.
    pub(super) fn on_lost(&mut self, cx: &mut Context, neighbor: NodeId) {
        let waits_for_it = |kept: &Kept| kept.silent_relays().any(|relay| relay == neighbor);
        let stranded = self.kept.iter(cx.env.now).filter(|(_, kept, _)| waits_for_it(kept));
        for id in Vec::from_iter(stranded.map(|(id, ..)| id)) {
            self.broadcast(cx, id);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.tasks.next()
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context, traffic: &mut Traffic) {
        let now = cx.env.now;
        while let Some((id, task)) = self.tasks.pop_due(now) {
            match (task, self.kept.get(id, now)) {
                (Task::Relay, Some(kept)) => {
                    if let GroupContent::Data(PacketPart { index: 0, .. }) = kept.content {
                        traffic.count(&mut cx.env, id.group, |counts| &mut counts.relayed);
                    }
                    self.broadcast(cx, id);
                }
                (Task::CheckRelays, Some(kept)) => {
                    kept.silent_relays().for_each(|relay| cx.send(relay, kept.message(id)));
                }
                (Task::CheckNeighbors, Some(kept)) => {
                    if kept.heard.iter().all(|&sender| cx.links.to(sender).is_none()) {
                        kept.heard.iter().for_each(|&it| cx.links.want_link(&mut cx.env, it));
                        self.relay_once(cx, id);
                    }
                }
                (Task::TellLatest, Some(_)) => {
                    if self.streams.next(id.origin, id.group, now) == id.number.checked_add(1) {
                        cx.links.broadcast(&mut cx.env, Message::MulticastLatest(id), RELAY_JITTER);
                    }
                }
                (Task::Ask(_), None) => {
                    if let Some(neighbor) = self.streams.source_for(id, now) {
                        self.asked.insert(id, now);
                        cx.send(neighbor, Message::MulticastWanted(id));
                    }
                }
                (Task::Ask(_), Some(_)) | (_, None) => {}
            }
        }
    }
}
