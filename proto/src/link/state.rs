//! The life of one link. Hearing a node proves little: a link is usable from the moment a unicast
//! probe is acknowledged, until several in a row are not.

use std::time::Duration;

use super::exchange::Exchange;
use super::hello::HelloWatch;
use super::loss::Loss;
use super::outbox::Outbox;
use super::report::{HeardReport, Report};
use crate::control::NeighborStatus;
use crate::env::Env;
use crate::wire::{Admit, Hello, Message, Probe, ReportEntry, ReportPart};
use crate::{BootId, Cost, Instant, Neighbor, TRAFFIC_PERIOD};

/// The cost of a good link. It leaves room for links that are better still.
const GOOD_COST: Cost = Cost(10);

/// A link that loses half its frames each way needs four tries for a round trip.
const POOR_COST: Cost = Cost(40);

/// Unanswered probes in a row that break a good link.
const MISSES_IF_GOOD: u8 = 5;

/// The same for a poor link, which is expected to miss some.
const MISSES_IF_POOR: u8 = 12;

/// Unanswered probes that end one try to bring a link up.
const MISSES_IF_DOWN: u8 = 2;

/// Between such tries, so that a one-way link costs little.
const RETRY_SPACING: Duration = Duration::from_secs(1);

/// Between probes of a link in use: one for each report of traffic, even if that is a bit early.
const PROBE_SPACING: Duration = TRAFFIC_PERIOD.saturating_sub(Duration::from_millis(20));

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
    /// Another node with the same address.
    Twin,
}

pub(crate) struct Link {
    neighbor: Neighbor,
    boot: BootId,
    usable: bool,
    heard: Instant,
    /// When its ID last came from another link address.
    rival_heard: Option<Instant>,
    loss: Loss,
    poor_for_them: bool,
    hellos: HelloWatch,
    report: HeardReport,
    exchange: Exchange,
    their_last_probe: Option<u8>,
}

impl Link {
    pub(super) fn new(neighbor: Neighbor, boot: BootId, now: Instant) -> Self {
        Self {
            neighbor,
            boot,
            usable: false,
            heard: now,
            rival_heard: None,
            loss: Loss::new(),
            poor_for_them: false,
            hellos: HelloWatch::new(now),
            report: HeardReport::default(),
            exchange: Exchange::default(),
            their_last_probe: None,
        }
    }

    pub(crate) fn neighbor(&self) -> Neighbor {
        self.neighbor
    }

    /// Usable, and neither end sees it lose many frames.
    pub(crate) fn is_good(&self) -> bool {
        self.grade() == Grade::Good
    }

    pub(crate) fn is_admitted(&self, admit: Admit) -> bool {
        self.is_good() || (self.usable && admit == Admit::Usable)
    }

    pub(crate) fn cost(&self) -> Cost {
        if self.is_good() { GOOD_COST } else { POOR_COST }
    }

    /// What the neighbour last said about itself.
    pub(crate) fn report(&self) -> &Report {
        self.report.report()
    }

    pub(super) fn round_trip(&self) -> Duration {
        self.exchange.round_trip().unwrap_or_default()
    }

    pub(super) fn grade(&self) -> Grade {
        match (self.usable, self.loss.is_poor() || self.poor_for_them) {
            (false, _) => Grade::Down,
            (true, true) => Grade::Poor,
            (true, false) => Grade::Good,
        }
    }

    /// Its line in this node's report. That gives our own verdict alone: if it echoed the
    /// neighbour's, two ends could keep each other convinced that a link is poor.
    pub(super) fn entry(&self) -> Option<ReportEntry> {
        let poor = self.loss.is_poor();
        let cost = if poor { POOR_COST } else { GOOD_COST };
        self.usable.then_some(ReportEntry { node: self.neighbor.node, cost, poor })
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
        if boot != self.boot && heard_since { Sender::Twin } else { Sender::Other }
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

    pub(super) fn on_hello(&mut self, now: Instant, hello: Hello) {
        let Some(lost) = self.hellos.hear(hello, now) else { return };
        self.loss.record(lost, 1);
        if self.usable && self.report.is_older_than(hello.report) {
            self.exchange.queue(Message::ReportWanted);
        }
    }

    /// Says whether the part completes a new report.
    pub(super) fn on_report(&mut self, env: &Env, part: ReportPart) -> bool {
        let complete = self.report.add(part);
        if complete {
            let their_view = self.report().link_to(env.me.node);
            self.poor_for_them = their_view.is_some_and(|entry| entry.poor);
            if self.usable && their_view.is_none() {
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

    pub(super) fn on_ack(&mut self, env: &Env, ack: Probe) {
        let Some(lost) = self.exchange.on_ack(env, ack) else { return };
        // Both the probe and its ack arrived.
        self.loss.record(lost, 2);
        if !self.usable {
            self.usable = true;
            self.hellos.expect_afresh(env.now);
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
            let messages = self.exchange.start(env);
            outbox.unicast(env, self.neighbor, &messages);
        }
    }

    /// If the link breaks, returns the messages that it did not deliver.
    pub(super) fn on_timer(
        &mut self,
        env: &mut Env,
        outbox: &mut Outbox,
        backlog: bool,
    ) -> Vec<Message> {
        if self.usable && self.hellos.missed_one(env.now) {
            self.loss.record(1, 0);
            self.watch(env.now);
        }
        if self.exchange.deadline().is_some_and(|deadline| deadline <= env.now) {
            let limit = match self.grade() {
                Grade::Good => MISSES_IF_GOOD,
                Grade::Poor => MISSES_IF_POOR,
                Grade::Down => MISSES_IF_DOWN,
            };
            if self.exchange.time_out(env.now, backlog) >= limit {
                return self.take_down(env.now);
            }
            let messages = self.exchange.transmit(env);
            outbox.unicast(env, self.neighbor, &messages);
        }
        Vec::new()
    }

    /// Returns the messages that the link did not deliver.
    pub(super) fn take_down(&mut self, now: Instant) -> Vec<Message> {
        if self.usable {
            self.usable = false;
            self.loss.record(BREAK_PENALTY, 0);
            self.hellos = HelloWatch::new(now);
        }
        self.exchange.abandon()
    }

    pub(super) fn status(&self, env: &Env) -> NeighborStatus {
        let silence = env.now - self.heard;
        let problem = (!self.usable).then_some(if self.hellos.is_current(env.now) {
            "one-way: it is heard, but does not answer"
        } else {
            "it has gone silent"
        });
        NeighborStatus {
            usable: self.usable,
            good: self.is_good(),
            problem: problem.map(String::from),
            loss: Some(self.loss.share()),
            round_trip_ms: self.exchange.round_trip().map(|time| time.as_secs_f64() * 1e3),
            ..super::bare_status(env, self.neighbor, silence)
        }
    }
}
