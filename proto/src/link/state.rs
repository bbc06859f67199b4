//! The life of one link. Hearing a node proves little: a link is usable from the moment a unicast
//! probe is acknowledged, until several in a row are not.

use std::time::Duration;

use super::allowance::Allowance;
use super::crowding::Crowding;
use super::exchange::{Exchange, SHORTEST_WAIT, time_taken};
use super::hello::{HelloWatch, longest_interval};
use super::loss::Loss;
use super::outbox::Outbox;
use super::radio::{Failures, Signal};
use super::report::{HeardReport, Report};
use crate::control::NeighborStatus;
use crate::env::Env;
use crate::wire::{Admit, Extensions, Hello, Message, Mtu, Probe, ReportEntry, ReportPart};
use crate::{BootId, Cost, Instant, LossCause, Neighbor, NodeId, Relay, Station, TRAFFIC_PERIOD};

/// Unanswered probes in a row that break a good link.
const MISSES_IF_GOOD: u8 = 5;

/// The time that those take, on a link that was quick.
pub(crate) const BREAK_TIME: Duration = SHORTEST_WAIT.saturating_mul(MISSES_IF_GOOD as u32);

/// The same count for a poor link, which is expected to miss some.
const MISSES_IF_POOR: u8 = 12;

/// The same, once the MAC has given up on [`FAILURES_IF_BROKEN`] frames as well.
const MISSES_IF_FAILING: u8 = 2;

/// The MAC tries each frame about seven times, so this many failures are no accident.
const FAILURES_IF_BROKEN: u32 = 3;

/// Unanswered probes that end one try to bring a link up.
const MISSES_IF_DOWN: u8 = 2;

/// Between such tries, so that a one-way link costs little.
const RETRY_SPACING: Duration = Duration::from_secs(1);

/// Between probes of a link in use: one for each report of traffic, even if that is a bit early.
pub(super) const PROBE_SPACING: Duration = TRAFFIC_PERIOD.saturating_sub(Duration::from_millis(20));

/// On a crowded channel, a newer report is asked for only after this many hellos that tell of it.
/// The next one tends to come sooner.
const STALE_IF_CROWDED: u8 = 2;

/// On a crowded channel, an idle link ends after a silence of this many of the slowest hellos.
const SILENCE_IF_CROWDED: f32 = 2.5;

/// A break counts as this many lost frames, so a link that keeps breaking becomes poor.
const BREAK_PENALTY: u8 = 2;

/// A link that is down is forgotten after this much silence, and its record of loss with it.
const MEMORY: Duration = Duration::from_secs(30);

/// What a link is fit for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Grade {
    Good,
    Poor,
    Down,
}

/// Who sent a frame that bears a known neighbour's ID.
pub(super) enum Sender {
    Same,
    /// The neighbour after a restart, or at a new link address.
    Successor,
    /// Its second radio, or it is too soon to tell.
    Other,
    /// Another node with the same address. The neighbour has this boot ID.
    Twin(BootId),
}

pub(crate) struct Link {
    neighbor: Neighbor,
    boot: BootId,
    usable: bool,
    /// The cost of its interface.
    least_cost: Cost,
    /// This node keeps it on standby.
    stands_by: bool,
    /// Whether the neighbour relays.
    relay: Relay,
    heard: Instant,
    /// When data was last sent over it.
    used: Option<Instant>,
    /// When its ID last came from another link address.
    rival_heard: Option<Instant>,
    loss: Loss,
    signal: Option<Signal>,
    failures: Failures,
    /// The neighbour's own line for this link.
    their_view: Option<ReportEntry>,
    hellos: HelloWatch,
    report: HeardReport,
    /// Its hellos in a row that told of a newer report.
    stale_hellos: u8,
    exchange: Exchange,
    pub(super) allowance: Allowance,
    their_last_probe: Option<u8>,
}

impl Link {
    pub(super) fn new(neighbor: Neighbor, boot: BootId, env: &Env) -> Self {
        Self {
            neighbor,
            boot,
            usable: false,
            least_cost: env.interface_cost(neighbor.interface),
            stands_by: env.settings.relay != Relay::Always,
            relay: Relay::Always,
            heard: env.now,
            used: None,
            rival_heard: None,
            loss: Loss::new(),
            signal: None,
            failures: Failures::default(),
            their_view: None,
            hellos: HelloWatch::new(env.now, longest_interval(env)),
            report: HeardReport::default(),
            stale_hellos: 0,
            exchange: Exchange::default(),
            allowance: Allowance::default(),
            their_last_probe: None,
        }
    }

    pub(crate) fn neighbor(&self) -> Neighbor {
        self.neighbor
    }

    /// Usable, and neither end sees it lose many frames.
    pub(crate) fn is_sound(&self) -> bool {
        self.grade() == Grade::Good
    }

    /// Sound, and not on standby: fit for clusters and first attempts.
    pub(crate) fn is_good(&self) -> bool {
        self.is_sound() && !self.is_standby()
    }

    pub(crate) fn is_standby(&self) -> bool {
        self.stands_by || self.they_stand_by()
    }

    pub(super) fn stands_by(&self) -> bool {
        self.stands_by
    }

    fn they_stand_by(&self) -> bool {
        self.relay != Relay::Always && self.their_view.is_none_or(|view| view.standby)
    }

    pub(super) fn stand_by(&mut self, stands_by: bool) {
        self.stands_by = stands_by;
    }

    pub(crate) fn relay(&self) -> Relay {
        self.relay
    }

    pub(super) fn on_settings(&mut self, env: &Env) {
        self.least_cost = env.interface_cost(self.neighbor.interface);
    }

    /// Good, and both ends hear each other strongly. One with no reading of the signal assumes so.
    pub(crate) fn is_short_haul(&self) -> bool {
        self.is_good()
            && !self.is_long_haul_for_us()
            && self.their_view.is_some_and(|view| !view.long_haul)
    }

    fn is_long_haul_for_us(&self) -> bool {
        self.signal.as_ref().is_some_and(Signal::is_long_haul)
    }

    pub(super) fn is_fading(&self) -> bool {
        self.signal.as_ref().is_some_and(Signal::is_fading)
    }

    fn is_poor_for_us(&self) -> bool {
        self.loss.is_poor() || self.is_fading() || self.least_cost >= Cost::POOR
    }

    pub(crate) fn is_admitted(&self, admit: Admit) -> bool {
        self.is_good() || (self.usable && admit == Admit::Usable)
    }

    pub(crate) fn cost(&self) -> Cost {
        self.cost_if(!self.is_sound())
    }

    fn cost_if(&self, poor: bool) -> Cost {
        if poor { self.least_cost.max(Cost::POOR) } else { self.least_cost }
    }

    /// Whether the neighbour would carry traffic for `destination` only as a last resort.
    pub(crate) fn is_last_resort(&self, destination: NodeId) -> bool {
        self.relay != Relay::Always && self.neighbor.node != destination
    }

    /// What it adds to a way that leads on to `destination`.
    pub(crate) fn cost_towards(&self, destination: NodeId) -> Cost {
        self.cost_if(!self.is_sound() || self.is_last_resort(destination))
    }

    /// Of two links to one neighbour, the one with the lower rank is used.
    pub(super) fn rank(&self) -> (Grade, Cost) {
        (self.grade(), self.least_cost)
    }

    /// What the neighbour last said about itself.
    pub(crate) fn report(&self) -> &Report {
        self.report.report()
    }

    /// The neighbour's MTU, if it is below that of this node's interface.
    pub(crate) fn narrower_mtu(&self, env: &Env) -> Option<Mtu> {
        let own = env.settings.interfaces.get(&self.neighbor.interface)?.mtu;
        Some(self.their_mtu()).filter(|&theirs| theirs < own)
    }

    fn their_mtu(&self) -> Mtu {
        self.report().extensions().one().copied().unwrap_or(Mtu::USUAL)
    }

    pub(crate) fn signal(&self) -> Option<&Signal> {
        self.signal.as_ref()
    }

    pub(super) fn round_trip(&self) -> Duration {
        self.exchange.round_trip().unwrap_or_default()
    }

    pub(super) fn grade(&self) -> Grade {
        match (self.usable, self.is_poor_for_us() || self.their_view.is_some_and(|view| view.poor))
        {
            (false, _) => Grade::Down,
            (true, true) => Grade::Poor,
            (true, false) => Grade::Good,
        }
    }

    /// Its line in this node's report. That gives our own verdict alone: if it echoed the
    /// neighbour's, two ends could keep each other convinced that a link is poor. Likewise only a node
    /// that always relays echoes a standby.
    pub(super) fn entry(&self, env: &Env) -> Option<ReportEntry> {
        let (poor, long_haul) = (self.is_poor_for_us(), self.is_long_haul_for_us());
        let standby =
            if env.settings.relay == Relay::Always { self.they_stand_by() } else { self.stands_by };
        let cost = self.cost_if(poor);
        self.usable.then_some(ReportEntry {
            node: self.neighbor.node,
            cost,
            poor,
            long_haul,
            standby,
        })
    }

    /// Tells who sent a frame under this link's node ID. A link that works is not given up for
    /// another link address, but it is checked, in case its neighbour has moved there.
    pub(super) fn recognise(&mut self, now: Instant, from: Neighbor, boot: BootId) -> Sender {
        if (from, boot) == (self.neighbor, self.boot) {
            return Sender::Same;
        }
        if from == self.neighbor || !self.usable {
            return Sender::Successor;
        }
        self.exchange.want_probe(now, RETRY_SPACING);
        let heard_since = self.rival_heard.replace(now).is_some_and(|rival| self.heard > rival);
        if boot != self.boot && heard_since { Sender::Twin(self.boot) } else { Sender::Other }
    }

    pub(super) fn deadline(&self) -> Instant {
        let quiet = if self.usable { self.hellos.deadline() } else { self.heard + MEMORY };
        self.exchange.deadline().map_or(quiet, |probe| probe.min(quiet))
    }

    pub(super) fn is_forgotten(&self, now: Instant) -> bool {
        !self.usable && now - self.heard >= MEMORY
    }

    pub(super) fn on_frame(&mut self, now: Instant) {
        self.heard = now;
        if !self.usable {
            self.exchange.want_probe(now, RETRY_SPACING);
        }
    }

    pub(super) fn on_hello(&mut self, env: &Env, crowding: &mut Crowding, hello: Hello) {
        let Some(lost) = self.hellos.hear(hello, env.now) else { return };
        if lost > 0 {
            crowding.on_missed_hello(env);
        }
        if !crowding.is_crowded(env.now) {
            self.loss.record(lost, 1);
        }
        self.stale_hellos = if self.report.is_older_than(hello.report) {
            self.stale_hellos.saturating_add(1)
        } else {
            0
        };

        let patience = if crowding.is_crowded(env.now) { STALE_IF_CROWDED } else { 0 };
        if self.usable && self.stale_hellos > patience && !self.exchange.has(&Message::ReportWanted)
        {
            self.exchange.queue(Message::ReportWanted);
        }
    }

    /// Says whether the part completes a new report.
    pub(super) fn on_report(&mut self, env: &Env, part: ReportPart) -> bool {
        let complete = self.report.add(part);
        if complete {
            self.their_view = self.report().link_to(env.me.node);
            self.relay = self.report().extensions().one().copied().unwrap_or_default();
            if self.usable && self.their_view.is_none() {
                self.watch(env.now);
            }
        }
        complete
    }

    /// Acknowledges `probe`, and says whether this is its first copy.
    pub(super) fn on_probe(&mut self, env: &mut Env, outbox: &mut Outbox, probe: Probe) -> bool {
        outbox.unicast(env, self.neighbor, &[Message::Ack(probe)]);
        if !self.usable {
            self.exchange.want_probe(env.now, Duration::ZERO);
        }
        self.their_last_probe.replace(probe.serial) != Some(probe.serial)
    }

    pub(super) fn on_ack(&mut self, env: &mut Env, ack: Probe) {
        if let Some(took) = time_taken(env, ack) {
            env.sensors.on_round_trip(self.neighbor.interface, took, env.now);
        }
        let Some(lost) = self.exchange.on_ack(env, ack) else { return };
        // Both the probe and its ack arrived.
        self.loss.record(lost, 2);
        self.failures.forgive();
        if !self.usable {
            self.usable = true;
            self.hellos.expect_afresh(env.now);
        }
    }

    /// Takes what the driver knows of the neighbour, and says whether more frames have failed.
    pub(super) fn on_station(
        &mut self,
        env: &Env,
        station: Option<&Station>,
        trusted: bool,
    ) -> bool {
        if let Some(dbm) = station.and_then(|station| station.signal) {
            self.signal = Some(Signal::after(
                self.signal.take(),
                dbm,
                env.settings.short_haul_signal(),
                env.now,
            ));
        }
        let failing = self.failures.read(station.and_then(|station| station.failures));
        if trusted {
            self.failures.believe(env.now);
        }
        if failing && self.usable {
            self.watch(env.now);
        }
        if self.is_failing() {
            self.exchange.hasten(env.now);
        }
        failing
    }

    /// The latest time at which it is known to have worked.
    pub(super) fn proven(&self) -> Instant {
        self.exchange.proven().max(self.failures.clean_until())
    }

    pub(super) fn has_feedback(&self) -> bool {
        self.failures.are_reported()
    }

    /// Whether the MAC has given up on so many frames that the link is likely broken.
    fn is_failing(&self) -> bool {
        self.usable && self.cause_of_silence() == LossCause::Unacknowledged
    }

    /// Why probes go unanswered, as far as the MAC can tell.
    pub(super) fn cause_of_silence(&self) -> LossCause {
        if self.failures.recent() >= FAILURES_IF_BROKEN {
            LossCause::Unacknowledged
        } else {
            LossCause::Silent
        }
    }

    /// Checks that the link still works, unless that was just done.
    pub(super) fn watch(&mut self, now: Instant) {
        self.exchange.want_probe(now, PROBE_SPACING);
    }

    pub(super) fn queue(&mut self, message: Message) -> bool {
        self.usable && self.exchange.queue(message)
    }

    pub(super) fn has_frame(&self) -> bool {
        self.exchange.is_ready()
    }

    pub(super) fn send_frame(&mut self, env: &mut Env, outbox: &mut Outbox) {
        if self.has_frame() {
            let messages = self.exchange.start(env, self.most_misses());
            if outbox.first_copy(env, self.neighbor, &messages) {
                self.exchange.note_broadcast();
            }
        }
    }

    fn most_misses(&self) -> u8 {
        match self.grade() {
            _ if self.is_failing() => MISSES_IF_FAILING,
            Grade::Good => MISSES_IF_GOOD,
            Grade::Poor => MISSES_IF_POOR,
            Grade::Down => MISSES_IF_DOWN,
        }
    }

    /// Data has been sent over the link.
    pub(super) fn on_data(&mut self, now: Instant) {
        self.used = Some(now);
    }

    fn is_idle(&self, env: &Env) -> bool {
        self.used.is_none_or(|used| env.now - used > longest_interval(env))
    }

    /// Whether to give the link up without asking. Each probe of a neighbour that has left takes all the
    /// MAC's tries, and in a crowd that moves, those would fill the channel.
    pub(super) fn is_deserted(&self, env: &Env, crowding: &Crowding) -> bool {
        self.usable
            && self.is_idle(env)
            && crowding.is_crowded(env.now)
            && env.now - self.heard > longest_interval(env).mul_f32(SILENCE_IF_CROWDED)
    }

    /// If the link breaks, returns the messages that it did not deliver.
    pub(super) fn on_timer(
        &mut self,
        env: &mut Env,
        outbox: &mut Outbox,
        backlog: bool,
    ) -> Vec<Message> {
        if self.usable && self.hellos.missed_one(env.now) {
            let is_crowded = outbox.crowding.is_crowded(env.now);
            self.loss.record((!is_crowded).into(), 0);
            if !is_crowded || (!self.is_idle(env) && self.hellos.overdue() > 1) {
                self.watch(env.now);
            }
        }
        // The MAC may be stuck on this very link.
        let backlog = backlog && !self.is_failing();
        if self.exchange.deadline().is_some_and(|deadline| deadline <= env.now)
            && let Some(misses) = self.exchange.time_out(env.now, backlog)
        {
            if misses >= self.most_misses() {
                return self.take_down(env.now);
            }
            let messages = self.exchange.transmit(env, self.most_misses());
            outbox.unicast(env, self.neighbor, &messages);
        }
        Vec::new()
    }

    /// Returns the messages that the link did not deliver.
    pub(super) fn take_down(&mut self, now: Instant) -> Vec<Message> {
        if self.usable {
            self.usable = false;
            self.loss.record(BREAK_PENALTY, 0);
            self.hellos.forget(now);
        }
        self.exchange.abandon()
    }

    pub(super) fn is_one_way(&self, now: Instant) -> bool {
        !self.usable && self.hellos.is_current(now)
    }

    pub(crate) fn status(&self, env: &Env) -> NeighborStatus {
        let silence = env.now - self.heard;
        let problem = (!self.usable).then_some(if self.is_one_way(env.now) {
            "one-way: it is heard, but does not answer"
        } else {
            "it has gone silent"
        });
        NeighborStatus {
            usable: self.usable,
            good: self.is_sound(),
            standby: self.usable && self.is_standby(),
            cost: self.usable.then_some(self.cost().0),
            problem: problem.map(String::from),
            loss: Some(self.loss.share()),
            signal_dbm: self.signal.as_ref().map(|signal| signal.dbm().round() as i8),
            long_haul: self.is_long_haul_for_us()
                || self.their_view.is_some_and(|view| view.long_haul),
            fading: self.is_fading(),
            mtu: self.their_view.map(|_| self.their_mtu().0),
            round_trip_ms: self.exchange.round_trip().map(|time| time.as_secs_f64() * 1e3),
            ..super::bare_status(env, self.neighbor, silence)
        }
    }
}
