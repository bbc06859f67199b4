//! Keeps the latest lines of the log for `manetctl events`, whatever the log's level. Each has an age
//! and no date, since a node may have no clock, or one that jumps.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use manet_proto::control::{History, PastEvent};
use manet_proto::{Instant, NodeId};
use tracing::field::{Field, Visit};
use tracing::{Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use crate::os::clock;

/// Lines that are kept. Warnings have their own room, so that news pushes none out.
const MAX_NEWS: usize = 1000;
const MAX_WARNINGS: usize = 200;

/// Bytes that are kept of one line.
const MAX_MESSAGE: usize = 1024;

/// A line of the log and its time. The event gets its age when it is asked for.
struct Line {
    at: Instant,
    event: PastEvent,
}

impl Line {
    fn new(warning: bool, at: Instant) -> Self {
        let (kind, message) = ("daemon".into(), String::new());
        Self { at, event: PastEvent { number: 0, age_ms: 0, warning, kind, node: None, message } }
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        let start = value.get(..value.floor_char_boundary(MAX_MESSAGE)).unwrap_or_default();
        match field.name() {
            "kind" => self.event.kind = value.into(),
            "node" => self.event.node = value.parse::<Ipv4Addr>().ok().map(NodeId::from),
            _ => self.event.message = start.into(),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

/// The lines that are kept from this run of the daemon.
#[derive(Default)]
struct Lines {
    run: u32,
    next: u64,
    news: VecDeque<Line>,
    warnings: VecDeque<Line>,
    /// The number and time of the latest line that had to go.
    forgotten: Option<(u64, Instant)>,
}

impl Lines {
    /// Adds a line, and numbers it.
    fn add(&mut self, mut line: Line) {
        line.event.number = self.next;
        self.next += 1;
        let (lines, most) = match line.event.warning {
            true => (&mut self.warnings, MAX_WARNINGS),
            false => (&mut self.news, MAX_NEWS),
        };
        if lines.len() >= most {
            let oldest = lines.pop_front().map(|oldest| (oldest.event.number, oldest.at));
            self.forgotten = self.forgotten.max(oldest);
        }
        lines.push_back(line);
    }

    fn history(&self, from: u64, within_ms: Option<u64>, now: Instant) -> History {
        let age_if_wanted = |number: u64, at: Instant| {
            Some((now - at).as_millis() as u64)
                .filter(|&age| number >= from && within_ms.is_none_or(|most| age <= most))
        };
        let aged = |Line { at, event }: &Line| {
            Some(PastEvent { age_ms: age_if_wanted(event.number, *at)?, ..event.clone() })
        };
        let mut events: Vec<_> = self.news.iter().chain(&self.warnings).filter_map(aged).collect();
        events.sort_unstable_by_key(|event| event.number);
        let forgotten_ms = self.forgotten.and_then(|(number, at)| age_if_wanted(number, at));
        History { run: self.run, next: self.next, forgotten_ms, events }
    }
}

#[derive(Clone)]
pub(crate) struct Recorder(Arc<Mutex<Lines>>);

impl Recorder {
    pub(super) fn new() -> Self {
        let run = getrandom::u32().unwrap_or_default();
        Self(Arc::new(Mutex::new(Lines { run, ..Lines::default() })))
    }

    fn kept(&self) -> MutexGuard<'_, Lines> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn since(&self, from: u64, within_ms: Option<u64>) -> History {
        self.kept().history(from, within_ms, clock::now())
    }
}

impl<S: Subscriber> Layer<S> for Recorder {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut line = Line::new(*event.metadata().level() <= Level::WARN, clock::now());
        event.record(&mut line);
        self.kept().add(line);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn at(seconds: usize) -> Instant {
        Instant::ZERO + Duration::from_secs(seconds as u64)
    }

    #[test]
    fn news_pushes_out_the_oldest_news_and_no_warning() {
        let mut kept = Lines::default();
        (0..5000).for_each(|second| kept.add(Line::new(second == 0, at(second))));
        let all = kept.history(0, None, at(5000));
        let ages: Vec<_> =
            all.events.iter().take(2).map(|event| (event.warning, event.age_ms)).collect();
        assert_eq!(all.events.len(), MAX_NEWS + 1);
        assert_eq!(ages, [(true, 5_000_000), (false, 1_000_000)]);
        assert_eq!(all.forgotten_ms, Some(1_001_000));

        let recent = kept.history(0, Some(10_000), at(5000));
        assert_eq!((recent.events.len(), recent.forgotten_ms), (10, None));
        assert_eq!(kept.history(4998, None, at(5000)).events.len(), 2);
    }
}
