//! Passes queries to the routing loop, whether they come from the control socket or from other
//! nodes.

use std::fmt::Display;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, bail, ensure};
use manet_problem::problem;
use manet_proto::control::{AdminMessage, Answer, Query, Request};
use manet_proto::{MAX_ANSWER, NodeId};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

/// After making a table that can be long, the daemon waits this many times as long as that took
/// before it makes the next.
const PAUSE_FACTOR: u32 = 4;

/// An answer as a line of JSON. It is shared, because many clients may wait for one map.
pub(crate) type Line = Arc<str>;

pub(crate) fn line(answer: &Answer<impl Serialize>) -> Line {
    (serde_json::to_string(answer).unwrap_or_default() + "\n").into()
}

pub(crate) fn refusal(why: impl Display) -> Line {
    line(&Answer::<()>::Error(format!("{why:#}")))
}

/// A query, waiting for its answer.
pub(crate) struct PendingQuery {
    pub(crate) request: Request,
    /// The node that it says it is from, unless it is from this host.
    pub(crate) asker: Option<NodeId>,
    client: oneshot::Sender<Line>,
}

impl PendingQuery {
    pub(crate) fn answer(self, answer: impl Serialize) {
        self.send(line(&Answer::Ok(answer)));
    }

    /// Does as [`answer`](Self::answer) on another thread. Writing out ten thousand routes takes a
    /// slow or busy machine so long that neighbours would give the node up.
    pub(crate) fn answer_aside(self, answer: impl Serialize + Send + 'static) {
        tokio::task::spawn_blocking(|| self.answer(answer));
    }

    pub(crate) fn refuse(self, why: impl Display) {
        self.send(refusal(why));
    }

    /// A client that has left needs no answer.
    pub(crate) fn send(self, line: Line) {
        _ = self.client.send(line);
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        self.client.is_closed()
    }

    pub(crate) async fn abandoned(&mut self) {
        self.client.closed().await;
    }
}

/// Reads a query of another node, if that is allowed to ask it. The match names every query, so a new
/// one does not compile until it is allowed or refused.
fn remote_query(bytes: &[u8]) -> Result<Query> {
    if let Some(message) = AdminMessage::new(bytes) {
        return Ok(Query::Admin { message });
    }
    let query = serde_json::from_slice(bytes).context("cannot read the query")?;
    match query {
        Query::Status
        | Query::Neighbors
        | Query::Routes
        | Query::Cluster
        | Query::Hints
        | Query::Sensors
        | Query::Stats
        | Query::Prefixes
        | Query::Groups
        | Query::Names
        | Query::Troubles
        | Query::Events { .. }
        | Query::Map
        | Query::NextHop { .. }
        | Query::Inquire
        | Query::WayOut { .. }
        | Query::Tunnel { .. }
        | Query::Uplinks { .. }
        | Query::Admin { .. }
        | Query::Ping { .. } => Ok(query),
        Query::Host | Query::Upstream => bail!("that is only for the node's own host"),
        Query::Reload => bail!("a node reloads only for its own users"),
    }
}

/// Hands queries to the routing loop, and limits how much of its time they take.
pub(crate) struct QueryHandler {
    asker: mpsc::Sender<PendingQuery>,
    /// This node, once it has its address.
    own: OnceLock<NodeId>,
    /// When the next long table may be made. The lock is held while one is being made.
    table_due: Arc<Mutex<Instant>>,
}

impl QueryHandler {
    pub(super) fn new(asker: mpsc::Sender<PendingQuery>) -> Self {
        Self { asker, own: OnceLock::new(), table_due: Arc::new(Mutex::new(Instant::now())) }
    }

    /// A node's address never changes while it runs, so only the first call counts.
    pub(crate) fn set_own_address(&self, own: NodeId) {
        _ = self.own.set(own);
    }

    /// Whether this node must make a table that can be long.
    pub(super) fn is_long(&self, Request { query, node }: Request) -> bool {
        use Query::{Events, Names, Prefixes, Routes};
        let is_here = node.is_none_or(|node| self.own.get() == Some(&node));
        is_here && matches!(query, Routes | Prefixes | Names | Events { .. })
    }

    /// Leaves the routing loop most of its time, however many ask for long tables.
    pub(super) async fn ask(&self, request: Request) -> Result<Line> {
        self.ask_as(None, request).await
    }

    async fn ask_as(&self, asker: Option<NodeId>, request: Request) -> Result<Line> {
        if !self.is_long(request) {
            return Ok(self.submit(asker, request).await?.await?);
        }
        let mut due = self.table_due.clone().lock_owned().await;
        sleep_until(*due).await;
        let (began, answer) = (Instant::now(), self.submit(asker, request).await?);
        // The table is made even if its client is dropped meanwhile, so another task keeps the lock.
        let timed = tokio::spawn(async move {
            let answer = answer.await;
            *due = Instant::now() + began.elapsed() * PAUSE_FACTOR;
            answer
        });
        Ok(timed.await??)
    }

    /// Asks this node, for another part of the daemon.
    pub(crate) async fn ask_for<T: DeserializeOwned>(&self, query: Query) -> Result<T> {
        self.ask_node(None, query).await
    }

    /// Does the same with another `node`, if one is given.
    pub(crate) async fn ask_node<T: DeserializeOwned>(
        &self,
        node: Option<NodeId>,
        query: Query,
    ) -> Result<T> {
        match serde_json::from_str(&self.ask(Request { query, node }).await?)? {
            Answer::Ok(answer) => Ok(answer),
            Answer::Error(why) | Answer::Unanswered(why) => bail!(why),
        }
    }

    async fn submit(
        &self,
        asker: Option<NodeId>,
        request: Request,
    ) -> Result<oneshot::Receiver<Line>> {
        let (client, answer) = oneshot::channel();
        self.asker.send(PendingQuery { request, asker, client }).await?;
        Ok(answer)
    }

    /// Answers another node, which may only look, unless an admin has signed its order.
    pub(crate) async fn serve_node(&self, asker: NodeId, query: &[u8]) -> Result<Line> {
        let request = Request { query: remote_query(query)?, node: None };
        let answer = self.ask_as(Some(asker), request).await.ok().context("it is stopping")?;
        ensure!(
            answer.len() <= MAX_ANSWER,
            problem!("the answer is too long to send over the mesh", "Run manetctl on that node.")
        );
        Ok(answer)
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_long_table_waits_its_turn_also_when_the_request_names_this_node() {
        let [own, other] = [1, 2].map(|host| NodeId::from(Ipv4Addr::new(10, 77, 0, host)));
        let (asker, mut routing_loop) = mpsc::channel(1);
        let handler = QueryHandler::new(asker);
        handler.set_own_address(own);
        let _making_a_table = handler.table_due.lock().await;
        for (node, waits) in [(None, true), (Some(own), true), (Some(other), false)] {
            handler.ask(Request { query: Query::Routes, node }).now_or_never();
            assert_eq!(routing_loop.try_recv().is_err(), waits, "{node:?}");
        }
    }

    #[tokio::test]
    async fn a_long_table_keeps_the_next_waiting_also_after_its_client_is_dropped() {
        let (asker, mut routing_loop) = mpsc::channel(2);
        let handler = QueryHandler::new(asker);
        let request = Request { query: Query::Routes, node: None };
        let being_made = tokio::select! {
            _ = handler.ask(request) => unreachable!("nothing has answered"),
            pending = routing_loop.recv() => pending,
        };
        assert!(handler.table_due.try_lock().is_err());

        drop(being_made);
        let freed =
            tokio::time::timeout(std::time::Duration::from_secs(30), handler.table_due.lock());
        assert!(freed.await.is_ok());
    }

    #[test]
    fn another_node_may_ask_all_that_it_could_in_the_first_release_and_no_more() {
        let is_allowed = |command: &str| {
            let query = format!(r#"{{"command": "{command}", "to": "10.77.0.2"}}"#);
            remote_query(query.as_bytes()).is_ok()
        };
        let released = "status neighbors routes cluster hints sensors stats prefixes names \
                        troubles events map next-hop ping";
        released.split(' ').for_each(|command| assert!(is_allowed(command), "{command}"));
        assert!(!is_allowed("reload") && !is_allowed("stop"));
    }
}
