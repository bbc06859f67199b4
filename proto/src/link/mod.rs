//! One hop: who this node's neighbours are, who theirs are, how good each link is, and when one breaks.
//! The other layers send through it, and it hands them every message that is not its own.

mod admission;
mod announcer;
mod arq;
mod changes;
mod channel;
mod faults;
mod feedback;
mod graph;
mod hello;
mod outbox;
mod quality;
mod quota;
mod receive;
mod reconcile;
mod report;
mod reporting;
mod round_trip;
mod send;
mod standby;
mod state;
mod usage;

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::time::Duration;

use self::admission::Admission;
use self::announcer::Announcer;
use self::channel::Channel;
use self::feedback::Feedback;
use self::graph::Tree;
pub(crate) use self::hello::longest_interval;
use self::outbox::Outbox;
pub(crate) use self::quality::Signal;
use self::reconcile::Questions;
pub(crate) use self::state::{BREAK_TIME, Link};
use crate::api::control::NeighborStatus;
use crate::api::stats::Limit;
use crate::collections::{Deadlines, Seen};
use crate::env::Env;
use crate::types::Delay;
use crate::wire::{Clash, Message, RequestId};
use crate::{Cost, Identity, Instant, InterfaceId, LossCause, Neighbor, NodeId, Relay, Text};

/// Links known at once, usable or not. That many fit a report, beside its extensions.
const MAX_LINKS: usize = Limit::NEIGHBORS;

/// The longest random delay of a relayed broadcast. It spans a few frames at Wi-Fi's slowest rate,
/// so relays that cannot hear each other seldom collide.
pub(crate) const RELAY_JITTER: Duration = Duration::from_millis(5);

/// A node whose hello is this late has stood still, and its neighbours have given it up.
const STALL: Duration = Duration::from_secs(2);

/// Far longer than the frames that have waited through a stall take to read.
const AFTER_STALL: Duration = Duration::from_secs(1);

type Key = (NodeId, InterfaceId);

fn key(neighbor: Neighbor) -> Key {
    (neighbor.node, neighbor.interface)
}

/// What the other layers must act on.
pub(crate) enum LinkNews {
    /// A message for another layer came over a usable link.
    Received(NodeId, Message),
    /// A message came from a node that is only heard.
    Heard(NodeId, Message),
    /// A message came over a usable link, but was for another node.
    Overheard(NodeId, Message),
    /// This run of a neighbour has sent a new report, with its name or with none.
    Reported(Identity, Option<Text>),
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
    feedback: Feedback,
    questions: Questions,
    admission: Admission,
    outbox: Outbox,
    channel: Channel,
    announcer: Announcer,
    /// The floods that sought this node, and reached it over a usable link.
    floods_for_me: Seen<RequestId>,
    /// Worked out when it is first needed after a change.
    tree: OnceCell<Tree>,
    news: VecDeque<LinkNews>,
    changed: bool,
    /// When the node last found that it had stood still.
    stalled: Option<Instant>,
}

impl Links {
    pub(crate) fn new(env: &mut Env) -> Self {
        Self {
            links: BTreeMap::new(),
            deadlines: Deadlines::default(),
            ready: BTreeSet::new(),
            feedback: Feedback::default(),
            questions: Questions::default(),
            admission: Admission::default(),
            outbox: Outbox::default(),
            channel: Channel::default(),
            announcer: Announcer::new(env),
            floods_for_me: Seen::default(),
            tree: OnceCell::new(),
            news: VecDeque::new(),
            changed: false,
            stalled: None,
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
            while let Some(other) = all.next_if(|next| next.node() == best.node()) {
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
        self.good().filter(leads_on).map(|link| link.node())
    }

    /// What a round trip over one link takes hereabouts.
    pub(crate) fn mean_round_trip(&self, env: &Env) -> Duration {
        let (sum, count) = self
            .usable()
            .fold((Duration::ZERO, 0), |(sum, count), link| (sum + link.round_trip(), count + 1));
        (sum / count.max(1)).max(self.channel.longest_latency(env.now))
    }

    /// The smoothed round trip over `interface`, and when that was last measured.
    pub(crate) fn delay(&self, interface: InterfaceId) -> Option<(Delay, Instant)> {
        self.channel.delay(interface)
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
        for key in self.keys(|link| link.neighbor().interface == interface) {
            self.remove(env, key, LossCause::InterfaceDown);
        }
    }

    pub(crate) fn on_settings(&mut self, env: &mut Env) {
        for key in self.keys(|link| env.settings.block.contains(&link.node())) {
            self.remove(env, key, LossCause::Blocked);
        }
        self.assess(env, |_| true);
        self.choose_standby(env);
        self.note_change();
        self.report_changed(env);
    }

    /// After a suspend or a stall, what the node knows and the frames that have waited for it are stale.
    /// So each link must prove itself anew, and until then its messages are not acted on.
    pub(crate) fn detect_stall(&mut self, env: &mut Env) {
        if env.now - self.announcer.hellos.deadline() > STALL {
            for key in self.keys(|_| true) {
                self.remove(env, key, LossCause::Stall);
            }
            self.stalled = Some(env.now);
            self.channel.on_return(env);
            self.announcer.hellos.hurry(env, self.channel.crowding.slowdown(env.now));
            self.say_hello(env);
        }
    }

    /// Whether frames that arrive now may have waited through a stall.
    pub(crate) fn has_just_stalled(&self, now: Instant) -> bool {
        self.stalled.is_some_and(|stalled| now - stalled < AFTER_STALL)
    }

    pub(crate) fn deadline(&self) -> Instant {
        let others = [self.deadlines.next(), self.outbox.deadline(), self.questions.deadline()];
        others.into_iter().flatten().fold(self.announcer.hellos.deadline(), Instant::min)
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

    pub(crate) fn status(&self, env: &Env) -> Vec<NeighborStatus> {
        self.links.values().map(|link| link.status(env)).chain(self.admission.status(env)).collect()
    }
}
