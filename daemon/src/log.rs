//! The log: one line for each event, within a budget, since neighbours can cause events at will.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use manet_config::LogLevel;
use manet_proto::{Event, Instant};
use tracing::level_filters::LevelFilter;
use tracing::{info, warn};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, reload};

use crate::clock;

/// Lines in one window: enough for a node that starts among many neighbours.
const LINES: u32 = 100;

const WINDOW: Duration = Duration::from_secs(30);

/// A trouble is logged again only after this long without it.
const TROUBLE_MEMORY: Duration = Duration::from_secs(600);

/// Something that can go on for hours, and deserves one line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Trouble {
    Babble,
    MeshForwards,
    RoutesUndone,
    SettingsUndone,
    Swallowing,
}

/// News and warnings have a budget each, so that a busy mesh hides no warning.
pub(crate) struct Log {
    level: reload::Handle<LevelFilter, Registry>,
    news: Budget,
    warnings: Budget,
    /// When each lasting trouble was last met.
    troubles: BTreeMap<Trouble, Instant>,
}

impl Log {
    pub(crate) fn start(level: LogLevel) -> Self {
        let (filter, level) = reload::Layer::new(filter(level));
        let format =
            tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        tracing_subscriber::registry().with(filter).with(format.log_internal_errors(false)).init();
        Self {
            level,
            news: Budget::default(),
            warnings: Budget::default(),
            troubles: BTreeMap::new(),
        }
    }

    pub(crate) fn set_level(&self, level: LogLevel) {
        // It fails only once the subscriber is gone, and that lasts for as long as the process.
        _ = self.level.reload(filter(level));
    }

    pub(crate) fn event(&mut self, event: &Event) {
        if event.is_warning() {
            self.warn(event);
        } else if self.news.allows() {
            info!("{event}");
        }
    }

    pub(crate) fn trouble(&mut self, trouble: Trouble, message: impl Display) {
        let now = clock::now();
        if self.troubles.insert(trouble, now).is_none_or(|last| now - last > TROUBLE_MEMORY) {
            warn!("{message}");
        }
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

#[derive(Default)]
struct Budget {
    window_ends: Instant,
    lines: u32,
}

impl Budget {
    fn allows(&mut self) -> bool {
        let now = clock::now();
        if now >= self.window_ends {
            if self.lines > LINES {
                info!(
                    "{} lines were left out, because too much happened at once",
                    self.lines - LINES
                );
            }
            *self = Self { window_ends: now + WINDOW, lines: 0 };
        }
        self.lines = self.lines.saturating_add(1);
        self.lines <= LINES
    }
}
