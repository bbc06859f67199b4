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

#[derive(Default)]
struct Line {
    number: u64,
    at: Instant,
    kind: Option<Box<str>>,
    node: Option<NodeId>,
    message: Box<str>,
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "kind" => self.kind = Some(value.into()),
            "node" => self.node = value.parse::<Ipv4Addr>().ok().map(NodeId::from),
            _ => {
                self.message =
                    value.get(..value.floor_char_boundary(MAX_MESSAGE)).unwrap_or_default().into()
            }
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
    fn add(&mut self, line: Line, is_warning: bool, now: Instant) {
        let (lines, most) = if is_warning {
            (&mut self.warnings, MAX_WARNINGS)
        } else {
            (&mut self.news, MAX_NEWS)
        };
        if lines.len() >= most {
            self.forgotten =
                self.forgotten.max(lines.pop_front().map(|oldest| (oldest.number, oldest.at)));
        }
        lines.push_back(Line { number: self.next, at: now, ..line });
        self.next += 1;
    }

    fn history(&self, from: u64, within_ms: Option<u64>, now: Instant) -> History {
        let age_if_wanted = |number: u64, at: Instant| {
            Some((now - at).as_millis() as u64)
                .filter(|&age| number >= from && within_ms.is_none_or(|most| age <= most))
        };
        let event = |(line, warning): (&Line, bool)| {
            Some(PastEvent {
                number: line.number,
                age_ms: age_if_wanted(line.number, line.at)?,
                warning,
                kind: line.kind.as_deref().unwrap_or("daemon").into(),
                node: line.node,
                message: line.message.clone().into(),
            })
        };
        let lines = self
            .news
            .iter()
            .map(|line| (line, false))
            .chain(self.warnings.iter().map(|line| (line, true)));
        let mut events: Vec<PastEvent> = lines.filter_map(event).collect();
        events.sort_unstable_by_key(|event| event.number);
        History {
            run: self.run,
            next: self.next,
            forgotten_ms: self.forgotten.and_then(|(number, at)| age_if_wanted(number, at)),
            events,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Recorder(Arc<Mutex<Lines>>);

impl Recorder {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Lines {
            run: getrandom::u32().unwrap_or_default(),
            ..Lines::default()
        })))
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
        let mut line = Line::default();
        event.record(&mut line);
        self.kept().add(line, *event.metadata().level() <= Level::WARN, clock::now());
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
        (0..5000).for_each(|second| kept.add(Line::default(), second == 0, at(second)));
        let all = kept.history(0, None, at(5000));
        let ages: Vec<_> =
            all.events.iter().take(2).map(|event| (event.warning, event.age_ms)).collect();
        assert_eq!(
            (all.events.len(), ages),
            (MAX_NEWS + 1, vec![(true, 5_000_000), (false, 1_000_000)])
        );
        assert_eq!(all.forgotten_ms, Some(1_001_000));

        let recent = kept.history(0, Some(10_000), at(5000));
        assert_eq!((recent.events.len(), recent.forgotten_ms), (10, None));
        assert_eq!(kept.history(4998, None, at(5000)).events.len(), 2);
    }
}
