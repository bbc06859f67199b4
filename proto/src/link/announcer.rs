//! What a node tells its neighbours of itself, and when: its hellos and its report.

use std::time::Duration;

use super::Key;
use super::channel::Channel;
use super::hello::HelloTimer;
use super::outbox::Outbox;
use super::report::{OwnReport, Report};
use crate::collections::Seen;
use crate::env::Env;
use crate::wire::{Activity, Extension, Message, ReportsWanted};
use crate::{Instant, NodeId};

/// The least time between two reports on a fading channel, where something changes all the time.
const REPORT_SPACING_IF_FADING: Duration = Duration::from_millis(3500);

/// A node that has lost one neighbour and gained another within this time takes it that nodes move. A failure or a
/// restart does not look like that.
const UNREST: Duration = Duration::from_secs(30);

/// While they do, routine news waits for other news, or for this long after the last report.
const ROUTINE_SPACING: Duration = Duration::from_secs(2);

/// The least time between copies of the report for a neighbour that asks. It asks once for each hello.
const COPY_SPACING: Duration = Duration::from_millis(20);

/// For this long after the start, reports are never held back, so that clusters form at once.
const START: Duration = Duration::from_secs(3);

/// The neighbours whose reports one hello asks for.
const MAX_WANTED: usize = 8;

pub(super) struct Announcer {
    pub(super) hellos: HelloTimer,
    pub(super) report: OwnReport,
    /// What the other layers add to the report.
    pub(super) extensions: Vec<Extension>,
    /// What they add that changes with every move far around.
    pub(super) routine: Vec<Extension>,
    has_routine_news: bool,
    /// The neighbours that were last lost and last gained, and when.
    lost: Option<(NodeId, Instant)>,
    gained: Option<(NodeId, Instant)>,
    /// The neighbours that have just been sent a copy of it.
    pub(super) copied_to: Seen<Key>,
    /// The report may differ from the one last sent.
    is_stale: bool,
    /// A neighbour has missed it.
    is_wanted: bool,
    changed: Instant,
}

impl Announcer {
    pub(super) fn new(env: &mut Env) -> Self {
        Self {
            hellos: HelloTimer::new(env),
            report: OwnReport::default(),
            extensions: Vec::new(),
            routine: Vec::new(),
            has_routine_news: false,
            lost: None,
            gained: None,
            copied_to: Seen::lasting(COPY_SPACING),
            is_stale: false,
            is_wanted: false,
            changed: env.now,
        }
    }

    /// Lets a change wait for the next hello.
    pub(super) fn note_change(&mut self) {
        self.is_stale = true;
    }

    /// Tells a change at once. On a fading channel, each would bring on the next, so there it waits.
    pub(super) fn hurry(&mut self, env: &mut Env, channel: &Channel) {
        self.note_change();
        if !is_patient(env, channel) {
            self.hellos.hurry(env, channel.crowding.slowdown(env.now));
        }
    }

    pub(super) fn set_routine(
        &mut self,
        env: &mut Env,
        channel: &Channel,
        routine: Vec<Extension>,
    ) {
        if self.routine != routine {
            (self.routine, self.has_routine_news) = (routine, true);
            if !self.holds_routine_news(env, channel) {
                self.hurry(env, channel);
            }
        }
    }

    /// On a fading channel neighbours come and go though nothing moves, and reports are spaced anyway.
    pub(super) fn holds_routine_news(&self, env: &Env, channel: &Channel) -> bool {
        let is_recent = |&(_, at): &(NodeId, Instant)| env.now - at < UNREST;
        let both = self.lost.filter(is_recent).zip(self.gained.filter(is_recent));
        both.is_some_and(|(lost, gained)| lost.0 != gained.0)
            && !channel.fades_anywhere()
            && env.features.link.slow_hellos.is_none()
    }

    pub(super) fn on_neighbor_change(&mut self, env: &Env, node: NodeId, is_gained: bool) {
        self.hellos.on_neighbor_change();
        if env.now - env.started > START {
            *(if is_gained { &mut self.gained } else { &mut self.lost }) = Some((node, env.now));
        }
    }

    pub(super) fn repeat_report(&mut self) {
        self.is_wanted = true;
    }

    /// Whether the next hello should look for changes to the report.
    pub(super) fn is_report_due(&self, env: &Env, channel: &Channel) -> bool {
        (self.is_stale || self.has_routine_news && env.now - self.changed >= ROUTINE_SPACING)
            && (!is_patient(env, channel) || env.now - self.changed >= REPORT_SPACING_IF_FADING)
    }

    pub(super) fn update_report(&mut self, report: Report, now: Instant) {
        (self.is_stale, self.has_routine_news) = (false, false);
        if !self.report.is(&report) {
            self.report.replace(report);
            (self.is_wanted, self.changed) = (true, now);
        }
    }

    /// Keeps the hellos as quick as a fading channel now needs them.
    pub(super) fn keep_pace(&mut self, env: &mut Env, channel: &Channel) {
        if let Some(interval) = self.measuring_interval(env, channel) {
            self.hellos.limit(env, interval);
        }
    }

    fn measuring_interval(&self, env: &Env, channel: &Channel) -> Option<Duration> {
        if channel.fades_anywhere() {
            let traffic = channel.traffic(env.now);
            Some(self.hellos.measuring_interval(env.now, traffic, channel.neighbors()))
        } else {
            self.hellos.startup_interval(env, channel.has_gaps(), channel.neighbors())
        }
    }

    /// Sends a hello, and before it the report if that is new or was missed.
    pub(super) fn say_hello(
        &mut self,
        env: &mut Env,
        outbox: &mut Outbox,
        channel: &Channel,
        lacking: impl Iterator<Item = NodeId>,
    ) {
        if std::mem::take(&mut self.is_wanted) {
            self.report.parts().for_each(|part| outbox.broadcast(env, &part));
        }
        let interval = self.measuring_interval(env, channel);
        let mut hello = self.hellos.fire(env, self.report.version, interval);
        if channel.fades_anywhere() {
            let activity =
                Some(channel.activity(env.now)).filter(|&told| told != Activity::default());
            let wanted: Vec<_> = lacking.take(MAX_WANTED).collect();
            let wanted = (!wanted.is_empty()).then_some(ReportsWanted(wanted));
            hello.extensions.extend(activity.map(Extension::Activity));
            hello.extensions.extend(wanted.map(Extension::ReportsWanted));
        }
        outbox.broadcast(env, &Message::Hello(hello));
    }
}

fn is_patient(env: &Env, channel: &Channel) -> bool {
    channel.fades_anywhere() && env.now - env.started > START
}
