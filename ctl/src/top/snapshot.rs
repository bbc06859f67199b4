//! All that `top` shows, at one moment.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use manet_proto::control::{ClusterStatus, NeighborStatus, PastEvent, Query, RouteStatus, Status};

use crate::client::Client;
use crate::events::Cursor;
use crate::exit::Failure;
use crate::names::Names;

/// Events that can be scrolled through.
const MAX_EVENTS: usize = 200;

/// Columns of a name, so that two fit a line of 80.
const NAME_WIDTH: usize = 12;

/// Names are asked for again when something has happened, or after this long.
const NAMES_PERIOD: Duration = Duration::from_secs(10);

pub(super) struct Snapshot {
    pub(super) status: Status,
    pub(super) cluster: ClusterStatus,
    pub(super) neighbors: Vec<NeighborStatus>,
    pub(super) routes: Vec<RouteStatus>,
    /// The events, newest first.
    pub(super) events: Vec<PastEvent>,
    pub(super) names: Names,
}

pub(super) struct Watcher {
    client: Client,
    cursor: Cursor,
    /// The events so far, each with the time at which its age was measured.
    events: VecDeque<(Instant, PastEvent)>,
    names: Names,
    names_due: Instant,
}

impl Watcher {
    pub(super) fn new(client: Client) -> Self {
        Self {
            client,
            cursor: Cursor::default(),
            events: VecDeque::new(),
            names: Names::default(),
            names_due: Instant::now(),
        }
    }

    pub(super) fn look(&mut self) -> Result<Snapshot, Failure> {
        let (news, now) = (self.cursor.news(&self.client)?.events, Instant::now());
        if !news.is_empty() || now >= self.names_due {
            (self.names, self.names_due) =
                (self.client.names().shortened(NAME_WIDTH), now + NAMES_PERIOD);
        }
        news.into_iter().for_each(|event| self.events.push_front((now, event)));
        self.events.truncate(MAX_EVENTS);
        let aged = |(seen, event): &(Instant, PastEvent)| PastEvent {
            age_ms: event.age_ms.saturating_add((now - *seen).as_millis() as u64),
            ..event.clone()
        };
        Ok(Snapshot {
            status: self.client.ask(Query::Status)?,
            cluster: self.client.ask(Query::Cluster)?,
            neighbors: self.client.ask(Query::Neighbors)?,
            routes: self.client.ask(Query::Routes)?,
            events: self.events.iter().map(aged).collect(),
            names: self.names.clone(),
        })
    }
}
