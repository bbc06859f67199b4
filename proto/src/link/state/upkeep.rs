//! When a link is probed, and so when it comes up and when it breaks.

use std::time::Duration;

use super::{Link, State};
use crate::env::Env;
use crate::link::arq::{SHORTEST_WAIT, Timeout, Tries, time_taken};
use crate::link::channel::Channel;
use crate::link::hello::{is_from_newcomer, longest_interval};
use crate::link::outbox::Outbox;
use crate::link::usage::PROBE_SPACING;
use crate::wire::{Hello, Message, Probe};
use crate::{Instant, LossCause, Station};

/// Unanswered probes in a row that break a good link.
const MISSES_IF_GOOD: u8 = 5;

/// The time that those take, on a link that was quick.
pub(crate) const BREAK_TIME: Duration = SHORTEST_WAIT.saturating_mul(MISSES_IF_GOOD as u32);

/// The same count for a link that is expected to miss some: it is poor, or heavy traffic collides with it.
const MISSES_IF_LOSSY: u8 = 12;

/// The same, once the MAC has given up on [`FAILURES_IF_BROKEN`] frames as well.
const MISSES_IF_FAILING: u8 = 2;

/// The MAC tries each frame about seven times, so this many failures are no accident.
const FAILURES_IF_BROKEN: u32 = 3;

/// Unanswered probes that end one try to bring a link up.
const MISSES_IF_DOWN: u8 = 2;

/// Between such tries, so that a one-way link costs little.
pub(super) const RETRY_SPACING: Duration = Duration::from_secs(1);

/// On a fading channel, a link is probed once so many hellos in a row are missing as chance would
/// take this seldom.
const RARE: f64 = 0.004;

/// The loss that this is worked out from, even for a link that has lost nothing.
const LEAST_LOSS: f64 = 0.06;

/// The same at most, and beside heavy traffic.
const MOST_LOSS: f64 = 0.5;

/// The missing hellos after which a link in use is probed while nodes move. Most such links lose some.
const PATIENCE_IF_MOVING: u32 = 2;

/// On a crowded channel, a newer report is asked for only after this many hellos that tell of it.
/// The next one tends to come sooner.
const STALE_IF_CROWDED: u8 = 2;

/// On a crowded channel, an idle link ends after a silence of this many of the slowest hellos.
const SILENCE_IF_CROWDED: f32 = 2.5;

/// A link that is down is forgotten after this much silence, and its record of loss with it.
const MEMORY: Duration = Duration::from_secs(30);

/// What a link works through.
pub(in crate::link) struct Context<'a> {
    pub(in crate::link) env: &'a mut Env,
    pub(in crate::link) outbox: &'a mut Outbox,
    pub(in crate::link) channel: &'a mut Channel,
}

impl Link {
    pub(in crate::link) fn deadline(&self) -> Instant {
        let quiet =
            if self.is_usable() { self.hellos.deadline() } else { self.usage.heard + MEMORY };
        [self.arq.deadline(), self.usage.recheck, self.usage.overdue, self.usage.reading]
            .into_iter()
            .flatten()
            .fold(quiet, Instant::min)
    }

    pub(in crate::link) fn is_forgotten(&self, now: Instant) -> bool {
        !self.is_usable() && now - self.usage.heard >= MEMORY
    }

    pub(super) fn fades(&self, channel: &Channel) -> bool {
        channel.fades(self.neighbor.interface)
    }

    /// A frame came. Many nodes are heard now and then on a fading channel, and are left alone. So is one
    /// whose link `is_redundant`.
    pub(in crate::link) fn on_frame(&mut self, cx: &mut Context, is_redundant: bool) {
        self.usage.heard = cx.env.now;
        let is_useful =
            self.quality.is_promising() || !self.fades(cx.channel) || cx.channel.is_isolated();
        let is_wanted = !self.usage.is_idle(cx.env) || (is_useful && !is_redundant);
        if !self.is_usable() && is_wanted {
            self.arq.want_probe(cx.env.now, RETRY_SPACING);
        }
    }

    pub(in crate::link) fn on_hello(&mut self, cx: &mut Context, hello: &Hello) {
        let (now, fades) = (cx.env.now, self.fades(cx.channel));
        let is_watched = self.is_watched(now);
        let patience = if fades { self.patience(cx) } else { 1 };
        if is_from_newcomer(hello) && self.hellos.is_first() {
            self.quality.on_newcomer();
        }
        let Some(lost) = self.hellos.hear(hello, now, patience) else { return };
        if lost > 0 {
            cx.channel.crowding.on_missed_hello(cx.env);
        }
        let is_crowded = cx.channel.crowding.is_crowded(now);
        let conditions = cx.channel.conditions(self.neighbor.interface, now);
        self.quality.hellos.record(lost, hello.next_within, conditions);
        // On a channel that was clean, the first link to fade has changed.
        if !fades && lost > 0 && self.quality.hellos.fades() {
            self.quality.hellos.start_afresh();
        }
        self.assess(cx.env, cx.channel);
        if fades && is_watched && self.is_usable() && self.arq.deadline().is_none() {
            self.usage.vouched = now;
        }

        // A unicast takes four frames for each neighbour that asks, and on a fading channel many do.
        let stale = self.report.on_hello(hello.report);
        let asks_in_hello = fades && (self.report().has_airtime() || self.quality.is_poor());
        if self.is_usable()
            && !asks_in_hello
            && stale > if is_crowded { STALE_IF_CROWDED } else { 0 }
            && !self.arq.has(&Message::ReportWanted)
        {
            self.arq.queue(Message::ReportWanted);
        }
    }

    /// The hellos in a row that this link may miss before that is a cause for worry.
    fn patience(&self, cx: &Context) -> u32 {
        let loss = match cx.channel.is_busy(cx.env.now) {
            true => MOST_LOSS,
            false if !self.usage.is_idle(cx.env) && cx.channel.is_moving() => {
                return PATIENCE_IF_MOVING;
            }
            false if !self.usage.is_idle(cx.env) => return 1,
            false => self.quality.loss().clamp(LEAST_LOSS, MOST_LOSS),
        };
        (libm::log(RARE) / libm::log(loss)).ceil() as u32
    }

    /// Acknowledges `probe`, and says whether this is its first copy. It `is_bare` if no messages follow.
    pub(in crate::link) fn on_probe(
        &mut self,
        cx: &mut Context,
        probe: Probe,
        is_bare: bool,
    ) -> bool {
        let ack = self.ack_for(cx, probe);
        cx.outbox.unicast(cx.env, self.neighbor, &[ack]);
        self.usage.probed = cx.env.now;
        self.arq.on_sign_of_life();
        if !self.is_usable() && (!self.fades(cx.channel) || !self.quality.is_poor()) {
            self.arq.want_probe(cx.env.now, Duration::ZERO);
        }
        if is_bare {
            self.check_recent_data(cx);
        }
        self.arq.is_new(probe)
    }

    /// Keeps the messages of one frame, and tries to bring the link up for them.
    pub(in crate::link) fn defer(&mut self, now: Instant, messages: Vec<Message>) {
        let is_unicast = matches!(messages.first(), Some(Message::Probe(_)));
        self.arq.want_probe(now, if is_unicast { Duration::ZERO } else { RETRY_SPACING });
        if self.arq.is_ready() || self.arq.deadline().is_some() {
            self.deferred = messages;
        }
    }

    pub(in crate::link) fn try_to_bring_up(&mut self, now: Instant) {
        self.arq.want_probe(now, RETRY_SPACING);
    }

    /// The messages that waited for the link, once it is up.
    pub(in crate::link) fn take_deferred(&mut self) -> Vec<Message> {
        if self.is_usable() { std::mem::take(&mut self.deferred) } else { Vec::new() }
    }

    pub(in crate::link) fn on_ack(&mut self, cx: &mut Context, ack: Probe) {
        let now = cx.env.now;
        if let Some(took) = time_taken(cx.env, ack) {
            cx.channel.on_round_trip(self.neighbor, took, now);
        }
        self.arq.on_sign_of_life();
        let Some(lost) = self.arq.on_ack(cx.env, ack) else { return };
        self.quality.unicasts.record(lost, cx.channel.is_busy(now), now);
        self.failures.forgive();
        self.usage.doubt = None;
        if !self.is_usable() {
            self.state = State::Poor;
            self.usage.came_up = now;
            self.hellos.expect_afresh(cx.env);
        }
        self.assess(cx.env, cx.channel);
    }

    /// The neighbour says that data arrives, so the probe is queued behind that.
    pub(in crate::link) fn on_keepalive(&mut self, now: Instant) {
        self.arq.grant_grace(now, Duration::MAX);
    }

    /// Takes what the driver knows of the neighbour, and says whether more frames have failed.
    pub(in crate::link) fn on_station(
        &mut self,
        cx: &mut Context,
        station: Option<&Station>,
        trusted: bool,
    ) -> bool {
        let now = cx.env.now;
        if let Some(station) = station {
            let is_loaded = self.usage.is_loaded(now);
            self.quality.on_station(cx.env, station, self.fades(cx.channel), is_loaded);
        }
        self.assess(cx.env, cx.channel);
        let failing = self.failures.read(station.and_then(|station| station.failures));
        if trusted {
            self.failures.believe(now);
        }
        if failing && self.is_usable() {
            self.check(now);
        }
        if self.is_failing(cx.channel, now) {
            self.arq.hasten(now, self.tries(cx));
        }
        failing
    }

    pub(super) fn has_feedback(&self) -> bool {
        self.failures.are_reported()
    }

    /// Whether the MAC has given up on so many frames that the link is likely broken.
    fn is_failing(&self, channel: &Channel, now: Instant) -> bool {
        self.is_usable()
            && self.cause_of_silence() == LossCause::Unacknowledged
            && !self.collides(channel, now)
    }

    pub(super) fn collides(&self, channel: &Channel, now: Instant) -> bool {
        self.fades(channel) && channel.is_busy(now)
    }

    /// Why probes go unanswered, as far as the MAC can tell.
    pub(in crate::link) fn cause_of_silence(&self) -> LossCause {
        if self.failures.recent >= FAILURES_IF_BROKEN {
            LossCause::Unacknowledged
        } else {
            LossCause::Silent
        }
    }

    pub(in crate::link) fn must_be_timed(&self, now: Instant) -> bool {
        self.is_usable() && self.arq.round_trip.is_in_doubt(now)
    }

    /// Checks that the link still works, unless that was just done.
    pub(in crate::link) fn check(&mut self, now: Instant) {
        self.arq.want_probe(now, PROBE_SPACING);
    }

    pub(in crate::link) fn queue(&mut self, message: Message) -> bool {
        self.is_usable() && self.arq.queue(message)
    }

    pub(in crate::link) fn has_frame(&self) -> bool {
        self.arq.is_ready()
    }

    pub(in crate::link) fn send_frame(&mut self, cx: &mut Context) {
        if self.has_frame() {
            let messages = self.arq.start(cx.env, self.tries(cx));
            if cx.outbox.first_copy(cx.env, self.neighbor, &messages) {
                self.arq.note_broadcast();
            }
        }
    }

    fn tries(&self, cx: &Context) -> Tries {
        Tries { copies: self.most_misses(cx), latency: self.latency(cx) }
    }

    pub(super) fn latency(&self, cx: &Context) -> Duration {
        cx.channel.latency(self.neighbor.interface, cx.env.now)
    }

    fn most_misses(&self, cx: &Context) -> u8 {
        match self.state {
            State::Down if self.deferred.is_empty() => MISSES_IF_DOWN,
            State::Down => MISSES_IF_GOOD,
            _ if self.is_failing(cx.channel, cx.env.now) => MISSES_IF_FAILING,
            State::Good if !self.collides(cx.channel, cx.env.now) => MISSES_IF_GOOD,
            State::Good | State::Poor => MISSES_IF_LOSSY,
        }
    }

    /// Whether to give an idle link up without asking: it has become too weak, or its hellos have
    /// stopped where probes would be a waste. Each probe of a neighbour that has left takes all the
    /// MAC's tries, and in a crowd that moves, those would fill the channel.
    pub(in crate::link) fn is_not_worth_probing(&self, env: &Env, channel: &Channel) -> bool {
        if !self.is_usable() || !self.usage.is_idle(env) {
            return false;
        }
        let silence = env.now - self.usage.heard;
        let is_gone_from_crowd = channel.crowding.is_crowded(env.now)
            && silence > longest_interval(env).mul_f32(SILENCE_IF_CROWDED);
        let is_overdue = self.quality.is_poor() && self.hellos.deadline() <= env.now;
        let has_had_its_chance = env.now - self.usage.came_up > longest_interval(env);
        let is_too_weak = (self.quality.is_weak() && has_had_its_chance) || is_overdue;
        is_gone_from_crowd || (self.fades(channel) && !channel.is_isolated() && is_too_weak)
    }

    /// If the link breaks, returns the messages that it did not deliver.
    pub(in crate::link) fn on_timer(&mut self, cx: &mut Context, backlog: bool) -> Vec<Message> {
        let now = cx.env.now;
        // Each timer of a link brings a reading.
        self.usage.reading.take_if(|at| *at <= now);
        for due in [&mut self.usage.recheck, &mut self.usage.overdue] {
            if due.take_if(|at| *at <= now).is_some() {
                self.arq.want_probe(now, Duration::ZERO);
            }
        }
        if self.is_usable()
            && self.hellos.missed_one(cx.env)
            && (!cx.channel.crowding.is_crowded(now)
                || (!self.usage.is_idle(cx.env) && self.hellos.overdue() > 1))
        {
            self.check(now);
        }
        if self.arq.deadline().is_none_or(|deadline| deadline > now) {
            return Vec::new();
        }
        // The MAC may be stuck on this very link.
        let backlog = backlog && !self.is_failing(cx.channel, now);
        match self.arq.time_out(now, self.tries(cx), backlog) {
            Timeout::Wait => {}
            Timeout::Repeat => {
                let messages = self.arq.transmit(cx.env, self.tries(cx));
                cx.outbox.unicast(cx.env, self.neighbor, &messages);
            }
            Timeout::GiveUp => {
                if self.is_usable() {
                    self.quality.on_break(now);
                }
                return self.take_down(cx);
            }
        }
        Vec::new()
    }

    /// Returns the messages that the link did not deliver.
    pub(in crate::link) fn take_down(&mut self, cx: &mut Context) -> Vec<Message> {
        if self.is_usable() && !self.fades(cx.channel) {
            self.hellos.forget();
        }
        self.state = State::Down;
        self.deferred.clear();
        (self.usage.recheck, self.usage.overdue) = (None, None);
        self.arq.abandon()
    }
}
