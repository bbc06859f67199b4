//! The log: one line for each event, within a rate limit, since neighbours can cause events at will.

mod history;
mod output;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use manet_config::LogLevel;
use manet_problem::Problem;
use manet_proto::control::Finding;
use manet_proto::{Event, Instant, Quota, RateLimit};
use tracing::level_filters::LevelFilter;
use tracing::{field, info, warn};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, reload};

use self::history::Recorder;
use crate::os::clock;

/// The lines of news, and again of warnings: enough for a node that starts among many neighbours.
const QUOTA: Quota = Quota::per(100, Duration::from_secs(30));

/// A trouble is logged again only after this long without it.
const TROUBLE_MEMORY: Duration = Duration::from_secs(600);

/// Something that can go on for hours, and deserves one line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Trouble {
    FloodingNeighbor,
    MeshForwards,
    RoutesUndone,
    SettingsUndone,
    BlackHole,
    OwnLinkAddress,
    Unsent,
    NoHandshake,
}

impl Trouble {
    fn kind(self) -> &'static str {
        match self {
            Self::FloodingNeighbor => "babble",
            Self::MeshForwards => "mesh-forwarding",
            Self::RoutesUndone => "routes-removed",
            Self::SettingsUndone => "forwarding",
            Self::BlackHole => "firewall",
            Self::OwnLinkAddress => "mac-clash",
            Self::Unsent => "send-failed",
            Self::NoHandshake => "handshake",
        }
    }
}

/// News and warnings have a budget each, so that a busy mesh hides no warning.
pub(crate) struct Log {
    level: reload::Handle<LevelFilter, Registry>,
    news: LineLimit,
    warnings: LineLimit,
    /// When each lasting trouble was last met, and what it was.
    troubles: BTreeMap<Trouble, (Instant, Finding)>,
    pub(crate) history: Recorder,
}

impl Log {
    pub(crate) fn start(level: LogLevel) -> Self {
        let (filter, level) = reload::Layer::new(filter(level));
        let history = Recorder::new();
        tracing_subscriber::registry()
            .with(output::layer().with_filter(filter))
            .with(history.clone().with_filter(LevelFilter::INFO))
            .init();
        let (news, warnings) = (LineLimit::default(), LineLimit::default());
        Self { level, news, warnings, troubles: BTreeMap::new(), history }
    }

    /// The same log and history, for one run of the routing loop.
    pub(crate) fn for_run(&self, level: LogLevel) -> Self {
        self.set_level(level);
        let (news, warnings, troubles) = Default::default();
        Self { level: self.level.clone(), news, warnings, troubles, history: self.history.clone() }
    }

    pub(crate) fn set_level(&self, level: LogLevel) {
        // It fails only once the subscriber is gone, and that lasts for as long as the process.
        _ = self.level.reload(filter(level));
    }

    pub(crate) fn event(&mut self, event: &Event) {
        let (kind, node) = event.subject();
        let node = node.map(field::display);
        match event.is_warning() {
            true if self.warnings.allows() => warn!(kind, node, "{event}"),
            false if self.news.allows() => info!(kind, node, "{event}"),
            _ => {}
        }
    }

    /// Logs `problem` unless it is known already, and remembers it for `manetctl doctor`.
    pub(crate) fn trouble(&mut self, trouble: Trouble, problem: Problem) {
        let (now, kind) = (clock::now(), trouble.kind());
        if self.troubles.get(&trouble).is_none_or(|&(last, _)| now - last > TROUBLE_MEMORY) {
            warn!(kind, "{problem}");
        }
        self.troubles.insert(trouble, (now, problem.finding(kind)));
    }

    pub(crate) fn resolve(&mut self, trouble: Trouble) {
        self.troubles.remove(&trouble);
    }

    pub(crate) fn findings(&self) -> impl Iterator<Item = Finding> {
        // A packet that could not be sent is past, and no fault that lasts.
        let lasting = self.troubles.iter().filter(|&(&trouble, &(last, _))| {
            trouble != Trouble::Unsent && clock::now() - last <= TROUBLE_MEMORY
        });
        lasting.map(|(_, (_, finding))| finding.clone())
    }

    pub(crate) fn warn(&mut self, message: impl Display) {
        if self.warnings.allows() {
            warn!("{message:#}");
        }
    }
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    }
}

/// Keeps the lines of one level within their [`QUOTA`], and says how many it has left out.
#[derive(Default)]
struct LineLimit {
    limit: RateLimit,
    left_out: u64,
}

impl LineLimit {
    fn allows(&mut self) -> bool {
        if !self.limit.take(QUOTA, clock::now()) {
            self.left_out += 1;
            return false;
        }
        if let left @ 1.. = std::mem::take(&mut self.left_out) {
            info!(
                kind = "left-out",
                "{left} lines were left out, because too much happened at once"
            );
        }
        true
    }
}
