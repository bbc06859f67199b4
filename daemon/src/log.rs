//! The log: one line for each event, within a budget, since neighbours can cause events at will.

use std::fmt::Display;
use std::time::Duration;

use manet_config::LogLevel;
use manet_proto::{Event, Instant};
use tracing::{Level, info, warn};

use crate::clock;

/// Lines in one window: enough for a node that starts among many neighbours.
const LINES: u32 = 100;

const WINDOW: Duration = Duration::from_secs(30);

pub(crate) fn start(level: LogLevel) {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let format = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false);
    format.with_max_level(level).log_internal_errors(false).init();
}

/// News and warnings have a budget each, so that a busy mesh hides no warning.
#[derive(Default)]
pub(crate) struct Log {
    news: Budget,
    warnings: Budget,
}

impl Log {
    pub(crate) fn event(&mut self, event: &Event) {
        if matches!(event, Event::Stranger(..) | Event::Malformed(..)) {
            self.warn(event);
        } else if self.news.allows() {
            info!("{event}");
        }
    }

    pub(crate) fn warn(&mut self, message: impl Display) {
        if self.warnings.allows() {
            warn!("{message:#}");
        }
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
