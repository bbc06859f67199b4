//! Finds the nodes that a query is about. A name that is not known, or not freshly, takes a map of the mesh.

use std::sync::Arc;
use std::time::Duration;

use manet_proto::control::{NameStatus, Query};
use manet_proto::{Backoff, Instant, Retry};
use serde::de::IgnoredAny;
use tokio::sync::Mutex;

use super::zone::Subject;
use crate::control::QueryHandler;
use crate::os::clock;

/// How long a copy of the node's table of names serves.
const COPY_LIFETIME: Duration = Duration::from_secs(1);

/// A name that was learnt longer ago may have gone to another node, so it takes a map too.
const TRUST: Duration = Duration::from_secs(300);

/// The waits between maps, each of which asks every node. So a loop of look-ups costs one a minute.
const MAP_WAITS: Backoff = Backoff::doubling(Duration::from_secs(2), Duration::from_secs(60));

/// After so long with no need of a map, the next wait is the shortest again.
const CALM: Duration = Duration::from_secs(60);

/// The longest that a query waits for a map. Resolvers ask again after 2 s or more.
const PATIENCE: Duration = Duration::from_millis(1700);

pub(super) struct Directory {
    node: Arc<QueryHandler>,
    /// The names, and until when they serve.
    copy: Mutex<(Arc<[NameStatus]>, Instant)>,
    /// It is locked while a map is gathered, so that other queries wait for the same one.
    maps: Mutex<Option<Retry>>,
}

impl Directory {
    pub(super) fn new(node: Arc<QueryHandler>) -> Self {
        Self { node, copy: Mutex::default(), maps: Mutex::default() }
    }

    /// A node that the map misses is still found by what is remembered of it.
    pub(super) async fn find(&self, subject: &Subject) -> Vec<NameStatus> {
        if !subject.is_a_node() {
            return Vec::new();
        }
        let known = subject.among(&self.names().await);
        if known.iter().any(|node| Duration::from_millis(node.age_ms) < TRUST) {
            return known;
        }
        _ = tokio::time::timeout(PATIENCE, self.map()).await;
        subject.among(&self.names().await)
    }

    async fn names(&self) -> Arc<[NameStatus]> {
        let mut copy = self.copy.lock().await;
        if copy.1 <= clock::now()
            && let Ok(names) = self.node.ask_for::<Vec<NameStatus>>(Query::Names).await
        {
            *copy = (names.into(), clock::now() + COPY_LIFETIME);
        }
        copy.0.clone()
    }

    /// Has the node learn all names, unless it is too soon.
    async fn map(&self) {
        let mut maps = self.maps.lock().await;
        let now = clock::now();
        if maps.is_some_and(|last| now < last.due()) {
            return;
        }
        *maps = Some(Retry::after(maps.filter(|last| now < last.due() + CALM), MAP_WAITS, now));
        _ = self.node.ask_for::<IgnoredAny>(Query::Map).await;
        self.copy.lock().await.1 = Instant::ZERO;
    }
}
