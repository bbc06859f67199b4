//! Answers queries: at once from what the node knows, or later from the mesh.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use manet_problem::{Problem, problem};
use manet_proto::control::{Answer, Finding, Map, Ping, Query, Request};
use manet_proto::{Input, NodeId, QueryFailure, QueryId};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use super::Driver;
use crate::control::{Desk, Question, line, refusal};
use crate::ping::Pinger;

/// Queries of other nodes that are being answered at once. Others are not, and time out.
pub(super) const MAX_SERVED: usize = 16;

/// The wait for the answer to a ping.
const PING_WAIT: Duration = Duration::from_secs(1);

/// A link that carries only small frames should not pass for one that works.
const PING_PADDING: usize = 1000;

/// The queries that are not answered yet.
pub(super) struct Questions {
    desk: Arc<Desk>,
    /// The number of the latest call. It starts at random, since callees remember the last run's.
    number: u32,
    calls: BTreeMap<u32, Question>,
    for_map: Vec<Question>,
    /// Takes the answers for other nodes back to the routing loop.
    served: mpsc::Sender<Input<'static>>,
}

impl Questions {
    pub(super) fn new(desk: Arc<Desk>, served: mpsc::Sender<Input<'static>>) -> Self {
        Self {
            desk,
            number: getrandom::u32().unwrap_or_default(),
            calls: BTreeMap::new(),
            for_map: Vec::new(),
            served,
        }
    }

    pub(super) fn on_asked(&self, id: QueryId, query: Vec<u8>) {
        if let Ok(room) = self.served.clone().try_reserve_owned() {
            let desk = self.desk.clone();
            tokio::spawn(async move {
                room.send(Input::Answer(id, desk.serve_node(&query).await.trim_end().into()));
            });
        }
    }

    pub(super) fn on_answered(&mut self, number: u32, answer: Result<Vec<u8>, QueryFailure>) {
        let Some(question) = self.calls.remove(&number) else { return };
        let unanswered = |why: Problem| line(&Answer::<()>::Unanswered(why.to_string()));
        question.send(match answer {
            Ok(bytes) => (String::from_utf8_lossy(&bytes).replace('\n', " ") + "\n").into(),
            Err(QueryFailure::Silent) => unanswered(problem!(
                "it does not answer",
                "`manetctl map` shows whether any node hears it."
            )),
            Err(QueryFailure::Refused) => unanswered(problem!(
                "it refuses queries from other nodes",
                "Run manetctl there, or remove `remote_queries = false` from its config."
            )),
            Err(QueryFailure::Busy) => {
                refusal(problem!("too many queries for other nodes are under way", "Try again."))
            }
        });
    }

    pub(super) fn on_map(&mut self, map: &Map) {
        let answer = line(&Answer::Ok(map));
        self.for_map.drain(..).for_each(|question| question.send(answer.clone()));
    }
}

impl Driver<'_> {
    pub(super) async fn answer(&mut self, question: Question) {
        // Ages in an answer count from the node's last input.
        self.on_timer().await;
        let Request { query, node } = question.request;
        if let Some(target) = node.filter(|&node| node != self.mesh.node()) {
            return self.call(target, question).await;
        }
        match query {
            Query::Status => question.answer(self.node.status()),
            Query::Neighbors => question.answer(self.node.neighbors()),
            Query::Routes => question.answer_aside(self.node.routes()),
            Query::Prefixes => question.answer_aside(self.node.prefixes()),
            Query::Cluster => question.answer(self.node.cluster()),
            Query::Hints => question.answer(self.node.hints()),
            Query::Sensors => question.answer(self.node.sensors()),
            Query::Stats => question.answer(self.node.stats()),
            Query::Names => question.answer_aside(self.node.names()),
            Query::NextHop { to } => question.answer(self.node.next_hop(to)),
            Query::Troubles => question.answer(self.findings()),
            Query::Events { from, within_ms } => {
                question.answer(self.log.history.since(from, within_ms))
            }
            Query::Ping { to, small } => {
                self.ping(to, if small { 0 } else { PING_PADDING }, question)
            }
            Query::Map => {
                self.questions.for_map.retain(|waiting| !waiting.is_abandoned());
                self.questions.for_map.push(question);
                self.handle(Input::Map).await;
            }
            Query::Reload => match self.reload().await {
                Ok(reloaded) => question.answer(reloaded),
                Err(error) => question.refuse(error),
            },
        }
    }

    fn findings(&self) -> Vec<Finding> {
        let status = self.node.status();
        let overlaps = self.overlaps.iter().map(|overlap| overlap.clone().finding("prefix"));
        self.interfaces
            .findings()
            .chain(
                self.node.faults().into_iter().map(|fault| super::advice::finding(fault, &status)),
            )
            .chain(self.log.findings())
            .chain(overlaps)
            .collect()
    }

    /// Refuses `question` unless `node` can be in the mesh.
    fn about(&self, node: NodeId, question: Question) -> Option<Question> {
        if self.mesh.address.contains(&Ipv4Addr::from(node)) {
            return Some(question);
        }
        question.refuse(format_args!(
            "{node} is outside the mesh's prefix {}",
            self.mesh.address.trunc()
        ));
        None
    }

    async fn call(&mut self, target: NodeId, question: Question) {
        let Some(question) = self.about(target, question) else { return };
        let (number, query) = (
            self.questions.number.wrapping_add(1),
            serde_json::to_vec(&question.request.query).unwrap_or_default(),
        );
        self.questions.number = number;
        self.questions.calls.insert(number, question);
        self.handle(Input::Query { number, target, query }).await;
    }

    fn ping(&self, to: NodeId, padding: usize, question: Question) {
        let Some(mut question) = self.about(to, question) else { return };
        let pinger = match Pinger::open(vec![Ipv4Addr::from(to).into()], padding) {
            Ok(pinger) => pinger,
            Err(error) => return question.refuse(format_args!("cannot ping: {error}")),
        };
        tokio::spawn(async move {
            let sent = Instant::now();
            tokio::select! {
                answered = timeout(PING_WAIT, pinger.ping()) => {
                    let round_trip_ms = answered.ok().map(|()| sent.elapsed().as_secs_f64() * 1e3);
                    question.answer(Ping { round_trip_ms });
                }
                () = question.abandoned() => {}
            }
        });
    }
}
