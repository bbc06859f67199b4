//! `manetctl events`: what has happened on a node, and what happens from now on.

use std::time::{Duration, Instant};

use anyhow::Result;
use manet_proto::control::{History, PastEvent, Query};

use crate::client::Client;
use crate::exit::Failure;
use crate::page::{Page, Tone, complain, print, print_json};
use crate::words::span;

/// Between looks for new events, here and on another node.
const PERIOD: Duration = Duration::from_millis(200);
const REMOTE_PERIOD: Duration = Duration::from_secs(1);

/// Earlier events that following starts with, unless it is told an age.
const BACKLOG: usize = 10;

pub(crate) fn run(
    client: &Client,
    since: Option<Duration>,
    follow: bool,
    json: bool,
) -> Result<()> {
    let mut history: History = client.ask(query(since))?;
    if follow && since.is_none() {
        history.events.drain(..history.events.len().saturating_sub(BACKLOG));
    } else {
        mention_gap(&history);
    }
    if json && !follow {
        return print_json(&history.events);
    }
    if history.events.is_empty() && !follow {
        return print("No events: nothing has happened in that time.");
    }
    tell(client, &history.events, json, when)?;
    if follow { go_on(client, Cursor::after(&history), json) } else { Ok(()) }
}

pub(crate) fn query(since: Option<Duration>) -> Query {
    let within_ms = since.map(|since| since.as_millis().try_into().unwrap_or(u64::MAX));
    Query::Events { from: 0, within_ms }
}

/// Prints new events as they happen. It goes on after a restart of the daemon, and after a node was
/// out of reach.
fn go_on(client: &Client, mut cursor: Cursor, json: bool) -> Result<()> {
    let (began, mut is_lost) = (Instant::now(), false);
    loop {
        std::thread::sleep(if client.is_remote() { REMOTE_PERIOD } else { PERIOD });
        match cursor.news(client) {
            Ok(history) => {
                is_lost = false;
                mention_gap(&history);
                let elapsed = began.elapsed().as_millis() as u64;
                tell(client, &history.events, json, |event| {
                    format!("+{}", clock(elapsed.saturating_sub(event.age_ms)))
                })?;
            }
            Err(failure) if !std::mem::replace(&mut is_lost, true) => {
                complain(failure.problem.and("Still trying."))
            }
            Err(_) => {}
        }
    }
}

/// How far a node's events have been read.
#[derive(Default)]
pub(crate) struct Cursor {
    run: u32,
    next: u64,
}

impl Cursor {
    fn after(history: &History) -> Self {
        Self { run: history.run, next: history.next }
    }

    /// The events since the last call.
    pub(crate) fn news(&mut self, client: &Client) -> Result<History, Failure> {
        let from = |from| client.ask::<History>(Query::Events { from, within_ms: None });
        let mut history = from(self.next)?;
        if history.run != self.run && self.next > 0 {
            history = from(0)?;
        }
        *self = Self::after(&history);
        Ok(history)
    }
}

fn mention_gap(history: &History) {
    if let Some(age) = history.forgotten_ms.map(span) {
        complain(format!("so much has happened that some events older than {age} are forgotten"));
    }
}

fn tell(
    client: &Client,
    events: &[PastEvent],
    json: bool,
    time: impl Fn(&PastEvent) -> String,
) -> Result<()> {
    if json || events.is_empty() {
        return events.iter().try_for_each(|event| print(&serde_json::to_string(event)?));
    }
    let mut page = Page::new(client.names());
    for event in events {
        add(&mut page, &time(event), event);
        for line in event.message.lines().skip(1) {
            page.quote(Tone::Plain, format!("{:13}  {}", "", line.trim_start()));
        }
    }
    page.print()
}

/// Adds the first line of `event`.
pub(crate) fn add(page: &mut Page, time: &str, event: &PastEvent) {
    let (tone, line) = headline(event);
    page.say(tone, format!("{time:>11}  {line}"));
}

pub(crate) fn headline(event: &PastEvent) -> (Tone, String) {
    let (tone, mark) =
        if event.warning { (Tone::Doubtful, "warning: ") } else { (Tone::Plain, "") };
    (tone, format!("{mark}{}", event.message.lines().next().unwrap_or_default()))
}

pub(crate) fn when(event: &PastEvent) -> String {
    format!("{} ago", clock(event.age_ms))
}

fn clock(millis: u64) -> String {
    let seconds = millis / 1000;
    format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
