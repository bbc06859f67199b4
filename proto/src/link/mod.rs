//! Who this node's neighbours are, who theirs are, how good each link is, and when one breaks.
//! The layers below send and receive their messages through it.

mod allowance;
mod crowding;
mod door;
mod exchange;
mod feedback;
mod findings;
mod hello;
mod loss;
mod notices;
mod outbox;
mod radio;
mod receive;
mod replay;
mod report;
mod standby;
mod state;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use std::time::Duration;

use self::door::Door;
use self::feedback::Feedback;
pub(crate) use self::findings::CLASH_FIX;
use self::hello::HelloTimer;
pub(crate) use self::hello::longest_interval;
use self::notices::Notices;
use self::outbox::Outbox;
pub(crate) use self::radio::Signal;
use self::report::{OwnReport, Report};
use self::state::Grade;
pub(crate) use self::state::{BREAK_TIME, Link};
use crate::control::NeighborStatus;
use crate::deadlines::Deadlines;
use crate::env::Env;
use crate::seen::Seen;
use crate::time::earliest;
use crate::wire::{Clash, Extension, Message, Mtu, Notice};
use crate::{Event, Instant, InterfaceId, LossCause, Neighbor, NodeId, Relay};

/// Links known at once, usable or not. That many fit a report, beside its extensions.
const MAX_LINKS: usize = 512;

/// The longest random delay of a relayed broadcast. It spans a few frames at Wi-Fi's slowest rate,
/// so relays that cannot hear each other seldom collide.
pub(crate) const RELAY_JITTER: Duration = Duration::from_millis(5);

/// How long the driver's word of a backlog holds.
const BACKLOG_LIFETIME: Duration = Duration::from_millis(100);

/// The least time between copies of the report for a neighbour that asks. It asks once for each hello.
const REPORT_SPACING: Duration = Duration::from_millis(20);

/// A node whose hello is this late has stood still, and its neighbours have given it up.
const STALL: Duration = Duration::from_secs(2);

type Key = (NodeId, InterfaceId);

fn key(neighbor: Neighbor) -> Key {
    (neighbor.node, neighbor.interface)
}

/// What the layers below must act on.
pub(crate) enum LinkNews {
    /// A message for them came over a usable link.
    Received(NodeId, Message),
    /// So did one that was for another node.
    Overheard(NodeId, Message),
    /// A copy of a notice came, with the distance from this node.
    Notice { notice: Notice, is_first: bool },
    /// This node has had a notice of ours that wanted a receipt.
    Receipt(NodeId),
    /// Two nodes in range, of which this may be one, have the same address.
    Twins(Clash),
    /// A link is no longer usable. Data that it took after `proven` is likely lost.
    Lost { neighbor: Neighbor, undelivered: Vec<Message>, proven: Instant },
}

pub(crate) struct Links {
    /// Boxed, since a tree keeps room for eleven at a time and moves them about.
    links: BTreeMap<Key, Box<Link>>,
    deadlines: Deadlines<Key>,
    /// Links with something to send.
    ready: BTreeSet<Key>,
    backlogs: Seen<InterfaceId>,
    reported_to: Seen<Key>,
    feedback: Feedback,
    door: Door,
    notices: Notices,
    outbox: Outbox,
    hellos: HelloTimer,
    own: OwnReport,
    extensions: Vec<Extension>,
    news: VecDeque<LinkNews>,
    changed: bool,
    /// The report may differ from the one last sent.
    report_stale: bool,
}

impl Links {
    pub(crate) fn new(env: &mut Env) -> Self {
        Self {
            links: BTreeMap::new(),
            deadlines: Deadlines::new(),
            ready: BTreeSet::new(),
            backlogs: Seen::lasting(BACKLOG_LIFETIME),
            reported_to: Seen::lasting(REPORT_SPACING),
            feedback: Feedback::default(),
            door: Door::new(),
            notices: Notices::new(),
            outbox: Outbox::default(),
            hellos: HelloTimer::new(env),
            own: OwnReport::default(),
            extensions: Vec::new(),
            news: VecDeque::new(),
            changed: false,
            report_stale: false,
        }
    }

    /// The best usable link to `node`.
    pub(crate) fn to(&self, node: NodeId) -> Option<&Link> {
        let all = self.links.range((node, InterfaceId(0))..=(node, InterfaceId(usize::MAX)));
        all.map(|(_, link)| &**link)
            .min_by_key(|link| link.rank())
            .filter(|link| link.grade() != Grade::Down)
    }

    /// The latest time at which the link to `neighbor` is known to have worked.
    pub(crate) fn proven(&self, neighbor: Neighbor) -> Option<Instant> {
        self.links.get(&key(neighbor)).map(|link| link.proven())
    }

    pub(crate) fn is_good(&self, node: NodeId) -> bool {
        self.to(node).is_some_and(Link::is_good)
    }

    pub(crate) fn is_sound(&self, node: NodeId) -> bool {
        self.to(node).is_some_and(Link::is_sound)
    }

    /// The best usable link to each neighbour, by rising ID.
    pub(crate) fn usable(&self) -> impl Iterator<Item = &Link> {
        let mut all = self
            .links
            .values()
            .map(|link| &**link)
            .filter(|link| link.grade() != Grade::Down)
            .peekable();
        std::iter::from_fn(move || {
            let mut best = all.next()?;
            while let Some(other) = all.next_if(|next| next.neighbor().node == best.neighbor().node)
            {
                best = std::cmp::min_by_key(best, other, |link| link.rank());
            }
            Some(best)
        })
    }

    /// Those of them that are good.
    pub(crate) fn good(&self) -> impl Iterator<Item = &Link> {
        self.usable().filter(|link| link.is_good())
    }

    /// The neighbours through which two good links lead to `node`.
    pub(crate) fn relays_to(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let leads_on =
            move |link: &&Link| link.report().link_to(node).is_some_and(|onward| onward.is_good());
        self.good().filter(leads_on).map(|link| link.neighbor().node)
    }

    /// What a round trip over one link takes hereabouts.
    pub(crate) fn mean_round_trip(&self) -> Duration {
        let (sum, count) = self
            .usable()
            .fold((Duration::ZERO, 0), |(sum, count), link| (sum + link.round_trip(), count + 1));
        sum / count.max(1)
    }

    pub(crate) fn next_news(&mut self) -> Option<LinkNews> {
        self.news.pop_front()
    }

    /// Whether a link or a neighbour's report has changed since the last call.
    pub(crate) fn take_changed(&mut self, env: &mut Env) -> bool {
        if self.changed && env.settings.relay != Relay::Always {
            self.choose_standby(env);
        }
        std::mem::take(&mut self.changed)
    }

    /// Sets what the protocol adds to this node's report.
    pub(crate) fn set_extensions(&mut self, env: &mut Env, extensions: Vec<Extension>) {
        if self.extensions != extensions {
            self.extensions = extensions;
            self.report_changed(env);
        }
    }

    /// Does as [`set_extensions`](Self::set_extensions), but lets them wait for the next hello.
    pub(crate) fn set_extensions_lazily(&mut self, extensions: Vec<Extension>) {
        self.report_stale |= self.extensions != extensions;
        self.extensions = extensions;
    }

    /// Lets all neighbours overhear this node's replies.
    pub(crate) fn reply_aloud(&mut self) {
        self.outbox.replies_aloud = true;
    }

    /// Sends `message` to a neighbour, until it is acknowledged or the link breaks.
    pub(crate) fn send(&mut self, env: &mut Env, to: NodeId, message: Message) {
        let Some(neighbor) = self.to(to).map(Link::neighbor) else { return };
        if self.update(env, key(neighbor), |link, _, _| link.queue(message)) == Some(false) {
            env.stats.dropped.over_limit += 1;
        }
    }

    /// Sends `message` once to whoever hears it, after a random delay of up to `jitter`.
    pub(crate) fn broadcast(&mut self, env: &mut Env, message: Message, jitter: Duration) {
        let delay = env.jitter(jitter);
        self.broadcast_after(env, message, delay);
    }

    pub(crate) fn broadcast_after(&mut self, env: &mut Env, message: Message, delay: Duration) {
        self.outbox.broadcast_at(env, env.now + delay, message);
    }

    pub(crate) fn is_up(&self, interface: InterfaceId) -> bool {
        self.outbox.is_up(interface)
    }

    pub(crate) fn on_interface_up(&mut self, env: &mut Env, interface: InterfaceId) {
        self.outbox.open(interface);
        self.report_changed(env);
    }

    pub(crate) fn on_interface_down(&mut self, env: &mut Env, interface: InterfaceId) {
        self.outbox.close(env, interface);
        for key in self.keys_on(interface) {
            self.remove(env, key, LossCause::InterfaceDown);
        }
    }

    pub(crate) fn on_settings(&mut self, env: &mut Env) {
        for key in self.links.keys().copied().collect::<Vec<_>>() {
            self.update(env, key, |link, env, _| link.on_settings(env));
        }
        self.choose_standby(env);
        self.changed = true;
        self.report_changed(env);
    }

    fn keys_on(&self, interface: InterfaceId) -> Vec<Key> {
        self.links.keys().copied().filter(|key| key.1 == interface).collect()
    }

    /// After a suspend or a stall, what the node knows and the frames that have waited for it are stale.
    /// So each link must prove itself anew, and until then its messages are not acted on.
    pub(crate) fn notice_stall(&mut self, env: &mut Env) {
        if env.now - self.hellos.deadline() > STALL {
            for key in self.links.keys().copied().collect::<Vec<_>>() {
                self.remove(env, key, LossCause::Stall);
            }
            self.notices.doubt(env.now);
            self.hellos.hurry(env, self.outbox.crowding.slowdown(env.now));
            self.say_hello(env);
        }
    }

    pub(crate) fn on_backlog(&mut self, env: &Env, interface: InterfaceId) {
        self.backlogs.insert(interface, env.now);
    }

    pub(crate) fn say_goodbye(&mut self, env: &mut Env) {
        self.outbox.broadcast(env, &Message::Goodbye);
    }

    pub(crate) fn deadline(&self) -> Instant {
        let others = earliest([self.deadlines.next(), self.outbox.deadline()]);
        others.map_or(self.hellos.deadline(), |other| other.min(self.hellos.deadline()))
    }

    pub(crate) fn on_timer(&mut self, env: &mut Env) {
        while let Some(key) = self.deadlines.pop_due(env.now) {
            self.on_link_timer(env, key);
        }
        if self.hellos.deadline() <= env.now {
            self.say_hello(env);
        }
    }

    fn on_link_timer(&mut self, env: &mut Env, key: Key) {
        if self.links.get(&key).is_some_and(|link| link.is_deserted(env, &self.outbox.crowding)) {
            self.break_with(env, key, LossCause::Unheard, |link, env, _| link.take_down(env.now));
        }
        let Some(link) = self.links.get(&key).filter(|link| !link.is_forgotten(env.now)) else {
            self.links.remove(&key);
            return;
        };
        let (interface, cause) = (key.1, link.cause_of_silence());
        if link.grade() != Grade::Down {
            self.feedback.read(interface);
        }
        let backlog = self.backlogs.contains(interface, env.now);
        let broke = self
            .break_with(env, key, cause, |link, env, outbox| link.on_timer(env, outbox, backlog));
        if let Some(link) = self.links.get(&key) {
            self.deadlines.set(key, link.deadline());
        }
        if broke && cause == LossCause::Silent {
            self.feedback.on_silent_break(key, env.now);
        }
    }

    /// The smallest MTU among the interfaces that are up, which is the one that a node reports.
    fn own_mtu(&self, env: &Env) -> Option<Mtu> {
        let in_use = env.settings.interfaces.iter().filter(|&(&id, _)| self.is_up(id));
        in_use.map(|(_, interface)| interface.mtu).min()
    }

    fn say_hello(&mut self, env: &mut Env) {
        self.outbox.crowding.on_own_hello(env);
        // Idle links' signals need be no fresher than their hellos.
        self.outbox.interfaces().for_each(|interface| self.feedback.read(interface));
        if std::mem::take(&mut self.report_stale) {
            let relay = Some(env.settings.relay).filter(|&relay| relay != Relay::Always);
            let mtu = self.own_mtu(env).filter(|&mtu| mtu != Mtu::USUAL);
            let extensions = self
                .extensions
                .iter()
                .cloned()
                .chain(relay.map(Extension::Relay))
                .chain(mtu.map(Extension::Mtu))
                .chain(env.settings.name.clone().map(Extension::Name));
            let entries = self.usable().filter_map(|link| link.entry(env));
            let report = Report::new(entries.collect(), extensions.collect());
            if !self.own.is(&report) {
                self.own.replace(report);
                self.own.parts().for_each(|part| self.outbox.broadcast(env, &part));
            }
        }
        let hello = self.hellos.fire(env, self.own.version());
        self.outbox.broadcast(env, &Message::Hello(hello));
    }

    /// Hands the driver all that there is to send.
    pub(crate) fn flush(&mut self, env: &mut Env) {
        while let Some(key) = self.ready.pop_first() {
            self.update(env, key, |link, env, outbox| link.send_frame(env, outbox));
        }
        self.outbox.flush(env);
        self.feedback.flush(env);
    }

    fn remove(&mut self, env: &mut Env, key: Key, cause: LossCause) {
        self.break_with(env, key, cause, |link, env, _| link.take_down(env.now));
        self.links.remove(&key);
        self.deadlines.cancel(key);
    }

    /// Makes a change that may break a link and leave messages undelivered. Says whether it did.
    fn break_with(
        &mut self,
        env: &mut Env,
        key: Key,
        cause: LossCause,
        change: impl FnOnce(&mut Link, &mut Env, &mut Outbox) -> Vec<Message>,
    ) -> bool {
        let lost = self.update(env, key, |link, env, outbox| {
            let was_up = link.grade() != Grade::Down;
            let undelivered = change(link, env, outbox);
            (was_up && link.grade() == Grade::Down).then_some((
                link.neighbor(),
                undelivered,
                link.proven(),
            ))
        });
        let Some((neighbor, undelivered, proven)) = lost.flatten() else { return false };
        // In every other case the neighbour's kernel took the data to the last.
        let went_quiet = matches!(cause, LossCause::Silent | LossCause::Unacknowledged);
        let proven = if went_quiet { proven } else { env.now };
        env.tell(Event::NeighborLost(neighbor.node, cause));
        env.names.on_lost(neighbor.node, env.now);
        self.news.push_back(LinkNews::Lost { neighbor, undelivered, proven });
        true
    }

    /// Every change to a link goes through here, which keeps its timer and the report in step.
    fn update<T>(
        &mut self,
        env: &mut Env,
        key: Key,
        change: impl FnOnce(&mut Link, &mut Env, &mut Outbox) -> T,
    ) -> Option<T> {
        let link = self.links.get_mut(&key)?;
        let (grade, entry, deadline) = (link.grade(), link.entry(env), link.deadline());
        let result = change(link, env, &mut self.outbox);
        if link.deadline() != deadline {
            self.deadlines.set(key, link.deadline());
        }
        if link.has_frame() {
            self.ready.insert(key);
        }
        match (grade, link.grade()) {
            (Grade::Down, Grade::Good | Grade::Poor) => env.tell(Event::NeighborUp(key.0)),
            (Grade::Good, Grade::Poor) if link.is_fading() => env.tell(Event::LinkFading(key.0)),
            (Grade::Good, Grade::Poor) => env.tell(Event::LinkPoor(key.0)),
            (Grade::Poor, Grade::Good) => env.tell(Event::LinkGood(key.0)),
            _ => {}
        }
        let new_entry = link.entry(env);
        self.changed |= (grade, entry) != (link.grade(), new_entry);
        if entry.is_some() != new_entry.is_some() {
            self.hellos.on_neighbor_change();
        }
        if entry != new_entry {
            self.report_changed(env);
        }
        Some(result)
    }

    fn report_changed(&mut self, env: &mut Env) {
        self.report_stale = true;
        self.hellos.hurry(env, self.outbox.crowding.slowdown(env.now));
    }

    pub(crate) fn status(&self, env: &Env) -> Vec<NeighborStatus> {
        self.links.values().map(|link| link.status(env)).chain(self.door.strangers(env)).collect()
    }
}

/// What is known of any node that was heard.
fn bare_status(env: &Env, neighbor: Neighbor, silence: Duration) -> NeighborStatus {
    NeighborStatus {
        address: neighbor.node,
        name: env.names.of(neighbor.node, env.now),
        mtu: None,
        interface: env.interface_name(neighbor.interface),
        link_address: neighbor.address.to_string(),
        usable: false,
        good: false,
        problem: None,
        loss: None,
        signal_dbm: None,
        long_haul: false,
        fading: false,
        standby: false,
        cost: None,
        rate_mbit: None,
        rate_source: None,
        round_trip_ms: None,
        last_heard_ms: crate::time::millis(silence),
    }
}
