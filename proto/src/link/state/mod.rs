//! One link: its state, its cost and its use. Hearing a node proves little: a link is usable from the
//! moment a unicast probe is acknowledged, until several in a row are not.

mod data;
mod status;
mod upkeep;

use std::time::Duration;

pub(super) use self::status::bare_status;
pub(crate) use self::upkeep::BREAK_TIME;
pub(super) use self::upkeep::Context;
use super::arq::Arq;
use super::channel::{Channel, FLOW_GAP};
use super::hello::{HelloWatch, longest_interval};
use super::quality::train::TrainArrivals;
use super::quality::{Airtime, Failures, Quality, Signal};
use super::quota::Quotas;
use super::report::{HeardReport, Report};
use super::usage::Usage;
use crate::env::Env;
use crate::wire::{Admit, Extensions, Message, Mtu, ReportEntry, ReportPart};
use crate::{BootId, Cost, Identity, Instant, Neighbor, NodeId, Relay};

/// The steps by which two ends' estimates of one link differ by chance.
const STEPS_BY_CHANCE: u8 = 2;

/// What a link is fit for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum State {
    /// Clusters, first attempts and detours.
    Good,
    /// A route that has no other way.
    Poor,
    /// Nothing: the neighbour is only heard, or was.
    Down,
}

/// Who sent a frame that bears a known neighbour's ID, but another link address or boot ID.
pub(super) enum Sender {
    /// The neighbour after a restart, or at a new link address.
    Successor,
    /// Its second radio, or it is too soon to tell.
    Other,
    /// Another node with the same address. The neighbour has this boot ID.
    Duplicate(BootId),
}

pub(crate) struct Link {
    neighbor: Neighbor,
    boot: BootId,
    first_heard: Instant,
    state: State,
    cost: Cost,
    /// This node keeps it on standby.
    stands_by: bool,
    usage: Usage,
    quality: Quality,
    failures: Failures,
    hellos: HelloWatch,
    report: HeardReport,
    arq: Arq,
    /// Messages that came while it was down, and that are acted on if it comes up.
    deferred: Vec<Message>,
    train: TrainArrivals,
    pub(super) quotas: Quotas,
}

impl Link {
    pub(super) fn new(neighbor: Neighbor, boot: BootId, env: &Env, is_at_the_edge: bool) -> Self {
        Self {
            neighbor,
            boot,
            first_heard: env.now,
            state: State::Down,
            cost: env.interface_cost(neighbor.interface),
            stands_by: env.settings.relay != Relay::Always,
            usage: Usage::new(env.now),
            quality: Quality::new(is_at_the_edge),
            failures: Failures::default(),
            hellos: HelloWatch::new(env),
            report: HeardReport::default(),
            arq: Arq::default(),
            deferred: Vec::new(),
            train: TrainArrivals::default(),
            quotas: Quotas::default(),
        }
    }

    pub(crate) fn neighbor(&self) -> Neighbor {
        self.neighbor
    }

    pub(crate) fn node(&self) -> NodeId {
        self.neighbor.node
    }

    pub(super) fn identity(&self) -> Identity {
        Identity { node: self.neighbor.node, boot: self.boot }
    }

    pub(super) fn state(&self) -> State {
        self.state
    }

    pub(super) fn is_usable(&self) -> bool {
        self.state != State::Down
    }

    /// Usable, and neither end sees it lose many frames.
    pub(crate) fn is_sound(&self) -> bool {
        self.state == State::Good
    }

    /// Sound, and not on standby: fit for clusters and first attempts.
    pub(crate) fn is_good(&self) -> bool {
        self.is_sound() && !self.is_standby()
    }

    pub(crate) fn is_admitted(&self, admit: Admit) -> bool {
        self.is_good() || (self.is_usable() && admit == Admit::Usable)
    }

    /// Good, and both ends hear each other strongly. One with no reading of the signal assumes so.
    pub(crate) fn is_short_haul(&self) -> bool {
        self.is_good()
            && !self.quality.is_long_haul()
            && self.report.their_view.is_some_and(|view| !view.long_haul)
    }

    pub(crate) fn is_standby(&self) -> bool {
        self.stands_by || self.they_stand_by()
    }

    pub(super) fn stands_by(&self) -> bool {
        self.stands_by
    }

    fn they_stand_by(&self) -> bool {
        self.relay() != Relay::Always && self.report.their_view.is_none_or(|view| view.standby)
    }

    pub(super) fn stand_by(&mut self, stands_by: bool) {
        self.stands_by = stands_by;
    }

    /// Whether the neighbour relays.
    pub(crate) fn relay(&self) -> Relay {
        self.report.relay
    }

    /// Whether it is of a release that carries multicast, as those are that measure airtime.
    pub(crate) fn knows_multicast(&self) -> bool {
        self.report().has_airtime()
    }

    pub(crate) fn cost(&self) -> Cost {
        self.cost
    }

    /// Whether the neighbour would carry traffic for `destination` only as a last resort.
    pub(crate) fn is_last_resort(&self, destination: NodeId) -> bool {
        self.relay() != Relay::Always && self.neighbor.node != destination
    }

    /// What it adds to a way that leads on to `destination`.
    pub(crate) fn cost_towards(&self, destination: NodeId) -> Cost {
        if self.is_last_resort(destination) { self.cost.max(Cost::POOR) } else { self.cost }
    }

    /// Of two links to one neighbour, the one with the lower rank is used.
    pub(super) fn rank(&self) -> (State, Cost) {
        (self.state, self.cost)
    }

    /// What the neighbour last said about itself.
    pub(crate) fn report(&self) -> &Report {
        &self.report.report
    }

    /// The neighbour's MTU, if it is below that of this node's interface.
    pub(crate) fn narrower_mtu(&self, env: &Env) -> Option<Mtu> {
        let own = env.settings.interfaces.get(&self.neighbor.interface)?.mtu;
        Some(self.their_mtu()).filter(|&theirs| theirs < own)
    }

    fn their_mtu(&self) -> Mtu {
        self.report().extensions.one().copied().unwrap_or(Mtu::USUAL)
    }

    pub(crate) fn signal(&self) -> Option<&Signal> {
        self.quality.signal()
    }

    pub(super) fn quality(&self) -> &Quality {
        &self.quality
    }

    /// Whether data has lately come over it.
    pub(crate) fn brings_data(&self, env: &Env) -> bool {
        self.usage.silence(env.now) < longest_interval(env)
    }

    pub(super) fn round_trip(&self) -> Duration {
        self.arq.mean_round_trip().unwrap_or_default()
    }

    /// The latest time at which it is known to have worked.
    pub(super) fn proven(&self) -> Instant {
        // A neighbour that watches may yet ask for a packet from before its last hello.
        let vouched = self.usage.vouched.before(FLOW_GAP);
        let proven = self.arq.proven().max(self.failures.clean_until).max(vouched);
        self.usage.doubt.map_or(proven, |doubt| doubt.min(proven))
    }

    /// The latest hello or data of the neighbour that stood in for an ack.
    pub(super) fn vouched(&self) -> Instant {
        self.usage.vouched
    }

    /// Brings the cost and the state up to date with what both ends know. On a fading channel, a
    /// neighbour that does not list the link finds it too weak, or has yet to make up its mind.
    pub(super) fn assess(&mut self, env: &Env, channel: &Channel) {
        let (least, fades) =
            (env.interface_cost(self.neighbor.interface), channel.fades(self.neighbor.interface));
        let conditions = channel.conditions(self.neighbor.interface, env.now);
        self.quality.weigh(env, conditions, self.hellos.missing(env.now));
        let is_poor =
            self.is_poor_for_us(env) || self.report.their_view.map_or(fades, |view| view.poor);
        let cost = Airtime::of_step(self.shared_step()).cost(least);
        self.cost = if is_poor { cost.max(Cost::POOR) } else { cost };
        if self.is_usable() {
            self.state = if is_poor { State::Poor } else { State::Good };
        }
    }

    /// The mean of both ends' steps, unless one end knows of something worse.
    fn shared_step(&self) -> u8 {
        let own = self.quality.step();
        let theirs = self.report.their_view.and_then(|view| view.step).unwrap_or(own);
        (own + theirs).div_ceil(2).max(own.max(theirs).saturating_sub(STEPS_BY_CHANCE))
    }

    fn is_poor_for_us(&self, env: &Env) -> bool {
        self.quality.is_poor() || env.interface_cost(self.neighbor.interface) >= Cost::POOR
    }

    /// Its line in this node's report. The flags and the step are our own verdict alone: if they echoed
    /// the neighbour's, two ends could keep each other convinced that a link is poor. Likewise only a
    /// node that always relays echoes a standby.
    pub(super) fn entry(&self, env: &Env) -> Option<ReportEntry> {
        let standby =
            if env.settings.relay == Relay::Always { self.they_stand_by() } else { self.stands_by };
        self.is_usable().then(|| ReportEntry {
            node: self.neighbor.node,
            cost: self.cost,
            poor: self.is_poor_for_us(env),
            long_haul: self.quality.is_long_haul(),
            standby,
            step: Some(self.quality.step()),
        })
    }

    pub(super) fn is_to(&self, neighbor: Neighbor, boot: BootId) -> bool {
        (neighbor, boot) == (self.neighbor, self.boot)
    }

    /// Tells who else sent a frame under this link's node ID. A link that works is not given up for
    /// another link address, but it is checked, in case its neighbour has moved there.
    pub(super) fn recognise(&mut self, now: Instant, from: Neighbor, boot: BootId) -> Sender {
        if from == self.neighbor || !self.is_usable() {
            return Sender::Successor;
        }
        self.arq.want_probe(now, upkeep::RETRY_SPACING);
        let heard_since =
            self.usage.rival.replace(now).is_some_and(|rival| self.usage.heard > rival);
        if boot != self.boot && heard_since { Sender::Duplicate(self.boot) } else { Sender::Other }
    }

    /// Says whether the part completes a new report. A neighbour that has dropped the link may have
    /// found it broken, or on a fading channel merely weak.
    pub(super) fn on_report(&mut self, cx: &mut Context, part: ReportPart) -> bool {
        let complete = self.report.add(part, cx.env.me.node);
        if complete {
            let matters = !cx.channel.fades(self.neighbor.interface) || !self.usage.is_idle(cx.env);
            if self.is_usable() && self.report.their_view.is_none() && matters {
                self.check(cx.env.now);
            }
            self.assess(cx.env, cx.channel);
        }
        complete
    }

    /// Whether to ask for the neighbour's report in the next hello.
    pub(super) fn lacks_report(&self) -> bool {
        self.is_usable() && self.report.is_stale() && !self.quality.is_poor()
    }
}
