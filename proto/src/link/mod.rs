//! Who this node's neighbours are, who theirs are, how good each link is, and when one breaks.
//! The layers below send and receive their messages through it.

mod admission;
mod airtime;
mod announcer;
mod arq;
mod average;
mod changes;
mod channel;
mod crowding;
mod driver;
mod faults;
mod feedback;
mod graph;
mod hello;
mod latency;
mod loss;
mod notices;
mod outbox;
mod quality;
mod rate_limit;
mod receive;
mod reconcile;
mod replay;
mod report;
mod round_trip;
mod standby;
mod state;
mod train;
mod usage;

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use std::ops::Range;
use std::time::Duration;

use self::admission::Admission;
use self::announcer::Announcer;
use self::channel::{Channel, Interference};
pub(crate) use self::driver::Signal;
use self::feedback::Feedback;
use self::graph::Tree;
pub(crate) use self::hello::longest_interval;
use self::notices::Notices;
use self::outbox::Outbox;
use self::reconcile::Questions;
use self::report::Report;
use self::state::PROBE_SPACING;
pub(crate) use self::state::{BREAK_TIME, Link};
use crate::control::NeighborStatus;
use crate::deadlines::Deadlines;
use crate::env::Env;
use crate::seen::Seen;
use crate::time::earliest;
use crate::wire::{Clash, Extension, Flooded, Message, Mtu};
use crate::{Addition, Cost, Instant, InterfaceId, LossCause, Neighbor, NodeId, Relay};

/// Links known at once, usable or not. That many fit a report, beside its extensions.
const MAX_LINKS: usize = 512;

/// The longest random delay of a relayed broadcast. It spans a few frames at Wi-Fi's slowest rate,
/// so relays that cannot hear each other seldom collide.
pub(crate) const RELAY_JITTER: Duration = Duration::from_millis(5);

/// A neighbour that loses more than this share of its frames gets a multicast as a unicast too. A
/// request crosses many links, and one lost copy can end it. Nodes that move search too often to be as careful.
const LOSS_IF_UNSURE: f64 = 0.05;
const LOSS_IF_UNSURE_AND_MOVING: f64 = 0.25;

/// The receivers of one multicast that may get a unicast. Where there are more, they back each other up.
const MAX_UNICASTS: usize = 4;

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
    Flooded { notice: Flooded, is_first: bool },
    /// This node has had a notice of ours that wanted a receipt.
    Receipt(NodeId),
    /// Two nodes in range, of which this may be one, have the same address.
    Duplicate(Clash),
    /// A link to this node has become usable.
    Found(NodeId),
    /// The data that was `sent` to a neighbour at these times has not arrived.
    Missed { neighbor: Neighbor, sent: Range<Instant> },
    /// A link is no longer usable, and these messages may not have crossed it.
    Lost { neighbor: Neighbor, undelivered: Vec<Message> },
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
    questions: Questions,
    admission: Admission,
    notices: Notices,
    outbox: Outbox,
    channel: Channel,
    announcer: Announcer,
    /// Worked out when it is first needed after a change.
    tree: OnceCell<Tree>,
    extensions: Vec<Extension>,
    news: VecDeque<LinkNews>,
    changed: bool,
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
            questions: Questions::default(),
            admission: Admission::new(),
            notices: Notices::new(),
            outbox: Outbox::default(),
            channel: Channel::default(),
            announcer: Announcer::new(env),
            tree: OnceCell::new(),
            extensions: Vec::new(),
            news: VecDeque::new(),
            changed: false,
        }
    }

    /// The best usable link to `node`.
    pub(crate) fn to(&self, node: NodeId) -> Option<&Link> {
        let all = self.links.range((node, InterfaceId(0))..=(node, InterfaceId(usize::MAX)));
        all.map(|(_, link)| &**link).min_by_key(|link| link.rank()).filter(|link| link.is_usable())
    }

    /// The latest time at which the link to `neighbor` is known to have worked.
    pub(crate) fn proven(&self, neighbor: Neighbor) -> Option<Instant> {
        let proven = self.links.get(&key(neighbor)).map(|link| link.proven());
        self.questions.proven(neighbor).or(proven)
    }

    pub(crate) fn is_good(&self, node: NodeId) -> bool {
        self.to(node).is_some_and(Link::is_good)
    }

    pub(crate) fn is_sound(&self, node: NodeId) -> bool {
        self.to(node).is_some_and(Link::is_sound)
    }

    fn all(&self) -> impl Iterator<Item = &Link> {
        self.links.values().map(|link| &**link)
    }

    /// The cheapest ways to the nodes nearby.
    pub(crate) fn tree(&self, env: &Env) -> &Tree {
        self.tree.get_or_init(|| Tree::of(env.me.node, self.usable()))
    }

    /// The cost of the link between two other nodes, if either is a neighbour and reports it.
    pub(crate) fn reported_cost(&self, from: NodeId, to: NodeId) -> Option<Cost> {
        let reported = |by, of| self.to(by)?.report().link_to(of);
        reported(from, to).or_else(|| reported(to, from)).map(|link| link.cost)
    }

    /// The best usable link to each neighbour, by rising ID.
    pub(crate) fn usable(&self) -> impl Iterator<Item = &Link> {
        let mut all = self.all().filter(|link| link.is_usable()).peekable();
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
    pub(crate) fn mean_round_trip(&self, env: &Env) -> Duration {
        let (sum, count) = self
            .usable()
            .fold((Duration::ZERO, 0), |(sum, count), link| (sum + link.round_trip(), count + 1));
        (sum / count.max(1)).max(self.channel.longest_latency(env.now))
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
        if self.extensions != extensions {
            self.extensions = extensions;
            self.announcer.note_change();
        }
    }

    /// Lets all neighbours overhear this node's replies.
    pub(crate) fn reply_aloud(&mut self) {
        self.outbox.replies_aloud = true;
    }

    /// Sends `message` to a neighbour, until it is acknowledged or the link breaks.
    pub(crate) fn send(&mut self, env: &mut Env, to: NodeId, message: Message) {
        let Some(neighbor) = self.to(to).map(Link::neighbor) else {
            env.stats.dropped.no_link += 1;
            return;
        };
        if self.update(env, key(neighbor), |link, _| link.queue(message)) == Some(false) {
            env.stats.dropped.over_limit += 1;
        }
    }

    /// Sends `message` once to whoever hears it, after a random delay of up to `jitter`.
    pub(crate) fn broadcast(&mut self, env: &mut Env, message: Message, jitter: Duration) {
        let delay = env.jitter(jitter);
        self.broadcast_after(env, message, delay);
    }

    /// Does as [`broadcast`](Self::broadcast) for a message that `receivers` must get. Those that may
    /// well miss it on a fading channel get a unicast too, unless it is congested. The most important
    /// come first.
    pub(crate) fn multicast(
        &mut self,
        env: &mut Env,
        message: Message,
        receivers: &[NodeId],
        jitter: Duration,
    ) {
        let limit = if self.is_moving() { LOSS_IF_UNSURE_AND_MOVING } else { LOSS_IF_UNSURE };
        for &node in receivers.iter().take(MAX_UNICASTS) {
            let is_unsure = |link: &Link| {
                let interface = link.neighbor().interface;
                self.channel.fades(interface)
                    && !self.channel.is_congested(interface, env.now)
                    && (self.channel.is_busy(env.now) || link.quality().loss() > limit)
            };
            if self.to(node).is_some_and(is_unsure) {
                self.send(env, node, message.clone());
            }
        }
        self.broadcast(env, message, jitter);
    }

    pub(crate) fn broadcast_after(&mut self, env: &mut Env, message: Message, delay: Duration) {
        self.outbox.broadcast_at(env, env.now + delay, message);
    }

    /// Whether nodes are seen to move, so that no link keeps its quality for long.
    pub(crate) fn is_moving(&self) -> bool {
        self.channel.is_moving()
    }

    /// Whether any interface's links come and go by degrees.
    pub(crate) fn fades(&self) -> bool {
        self.channel.fades_anywhere()
    }

    /// Whether heavy traffic on a fading channel is near enough to collide with this node's frames.
    pub(crate) fn is_busy(&self, env: &Env) -> bool {
        self.channel.is_busy(env.now)
    }

    pub(crate) fn is_up(&self, interface: InterfaceId) -> bool {
        self.outbox.is_up(interface)
    }

    pub(crate) fn on_interface_up(&mut self, env: &mut Env, interface: InterfaceId) {
        self.outbox.open(interface);
        self.channel.on_return(env);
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
            self.update(env, key, |link, cx| link.assess(cx.env, cx.channel));
        }
        self.choose_standby(env);
        self.note_change();
        self.report_changed(env);
    }

    fn keys_on(&self, interface: InterfaceId) -> Vec<Key> {
        self.links.keys().copied().filter(|key| key.1 == interface).collect()
    }

    /// After a suspend or a stall, what the node knows and the frames that have waited for it are stale.
    /// So each link must prove itself anew, and until then its messages are not acted on.
    pub(crate) fn notice_stall(&mut self, env: &mut Env) {
        if env.now - self.announcer.hellos.deadline() > STALL {
            for key in self.links.keys().copied().collect::<Vec<_>>() {
                self.remove(env, key, LossCause::Stall);
            }
            self.notices.doubt(env.now);
            self.channel.on_return(env);
            self.announcer.hellos.hurry(env, self.channel.crowding.slowdown(env.now));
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
        let others =
            earliest([self.deadlines.next(), self.outbox.deadline(), self.questions.deadline()]);
        others.map_or(self.announcer.hellos.deadline(), |other| {
            other.min(self.announcer.hellos.deadline())
        })
    }

    pub(crate) fn on_timer(&mut self, env: &mut Env) {
        while let Some(key) = self.deadlines.pop_due(env.now) {
            self.on_link_timer(env, key);
        }
        self.end_due_questions(env.now);
        if self.announcer.hellos.deadline() <= env.now {
            self.say_hello(env);
        }
    }

    /// The smallest MTU among the interfaces that are up, which is the one that a node reports.
    fn own_mtu(&self, env: &Env) -> Option<Mtu> {
        let in_use = env.settings.interfaces.iter().filter(|&(&id, _)| self.is_up(id));
        in_use.map(|(_, interface)| interface.mtu).min()
    }

    fn say_hello(&mut self, env: &mut Env) {
        self.channel.crowding.on_own_hello(env);
        let links = self.links.iter().map(|(key, link)| (key.1, link.is_usable(), link.quality()));
        if env.uses(Addition::Airtime) {
            self.channel.survey(links, env.now);
        }
        if self.channel.fades_anywhere() {
            for key in self
                .links
                .iter()
                .filter(|(_, link)| link.is_usable())
                .map(|(&key, _)| key)
                .collect::<Vec<_>>()
            {
                self.update(env, key, |link, cx| link.assess(cx.env, cx.channel));
            }
        }
        self.time_one_link(env);
        // Idle links' signals need be no fresher than their hellos.
        self.outbox.interfaces().for_each(|interface| self.feedback.read(interface));
        if self.announcer.is_report_due(env, &self.channel) {
            self.announcer.update_report(self.report(env), env.now);
        }
        let lacking =
            self.links.iter().filter(|(_, link)| link.lacks_report()).map(|(key, _)| key.0);
        self.announcer.say_hello(env, &mut self.outbox, &self.channel, lacking);
    }

    /// Probes a link whose round trip is in doubt, unless the channel is too full to tell.
    fn time_one_link(&mut self, env: &mut Env) {
        let doubtful = self.links.iter().find(|(_, link)| link.must_be_timed(env.now));
        if let Some((&key, _)) = doubtful
            && self.channel.interference(env.now) == Interference::None
        {
            self.update(env, key, |link, cx| link.check(cx.env.now));
        }
    }

    fn report(&self, env: &Env) -> Report {
        let relay = Some(env.settings.relay).filter(|&relay| relay != Relay::Always);
        let mtu = self.own_mtu(env).filter(|&mtu| mtu != Mtu::USUAL);
        let extensions = self
            .extensions
            .iter()
            .cloned()
            .chain(relay.map(Extension::Relay))
            .chain(mtu.map(Extension::Mtu))
            .chain(env.settings.name.clone().map(Extension::Name));
        Report::new(
            self.usable().filter_map(|link| link.entry(env)).collect(),
            extensions.collect(),
        )
    }

    /// Hands the driver all that there is to send.
    pub(crate) fn flush(&mut self, env: &mut Env) {
        while let Some(key) = self.ready.pop_first() {
            self.update(env, key, Link::send_frame);
        }
        self.outbox.flush(env);
        self.feedback.flush(env);
    }

    fn report_changed(&mut self, env: &mut Env) {
        self.announcer.hurry(env, &self.channel);
    }

    pub(crate) fn status(&self, env: &Env) -> Vec<NeighborStatus> {
        self.links
            .values()
            .map(|link| link.status(env))
            .chain(self.admission.strangers(env))
            .collect()
    }
}
