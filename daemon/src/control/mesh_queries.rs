//! Queries that cross the mesh: those that this node asks of others, and those that it is asked.

use std::collections::BTreeMap;
use std::sync::Arc;

use manet_problem::{Problem, problem};
use manet_proto::control::{Answer, Map, Query};
use manet_proto::{Input, NodeId, QueryFailure, QueryId};
use tokio::sync::mpsc;

use super::handler::{PendingQuery, QueryHandler, line, refusal};

/// Queries of other nodes that are being answered at once. Others are not, and time out.
const MAX_SERVED: usize = 16;

/// The queries that are not answered yet.
pub(crate) struct MeshQueries {
    pub(crate) handler: Arc<QueryHandler>,
    /// The number of the latest remote query. It starts at random, since other nodes remember the
    /// numbers of the last run.
    number: u32,
    sent: BTreeMap<u32, PendingQuery>,
    for_map: Vec<PendingQuery>,
    /// Takes the answers for other nodes back to the routing loop.
    served: mpsc::Sender<Input<'static>>,
}

impl MeshQueries {
    /// Also gives the answers for other nodes, as they become ready.
    pub(super) fn new(handler: Arc<QueryHandler>) -> (Self, mpsc::Receiver<Input<'static>>) {
        let (served, answers) = mpsc::channel(MAX_SERVED);
        let number = getrandom::u32().unwrap_or_default();
        (Self { handler, number, sent: BTreeMap::new(), for_map: Vec::new(), served }, answers)
    }

    /// Keeps `pending` until `target` answers, and gives the input that has the node ask it.
    pub(crate) fn send(&mut self, target: NodeId, pending: PendingQuery) -> Input<'static> {
        let query = match pending.request.query {
            Query::Admin { message } => message.into(),
            query => serde_json::to_vec(&query).unwrap_or_default(),
        };
        self.number = self.number.wrapping_add(1);
        self.sent.insert(self.number, pending);
        Input::Query { number: self.number, target, query }
    }

    /// Keeps `pending` until the next map is complete.
    pub(crate) fn await_map(&mut self, pending: PendingQuery) {
        self.for_map.retain(|waiting| !waiting.is_abandoned());
        self.for_map.push(pending);
    }

    pub(crate) fn on_asked(&self, id: QueryId, query: Vec<u8>) {
        if let Ok(room) = self.served.clone().try_reserve_owned() {
            let handler = self.handler.clone();
            tokio::spawn(async move {
                let answer = handler.serve_node(id.origin, &query).await.unwrap_or_else(refusal);
                room.send(Input::Answer(id, answer.trim_end().into()));
            });
        }
    }

    pub(crate) fn on_answered(&mut self, number: u32, answer: Result<Vec<u8>, QueryFailure>) {
        let Some(pending) = self.sent.remove(&number) else { return };
        let unanswered = |why: Problem| line(&Answer::<()>::Unanswered(why.to_string()));
        pending.send(match answer {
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

    pub(crate) fn on_map(&mut self, map: &Map) {
        let answer = line(&Answer::Ok(map));
        self.for_map.drain(..).for_each(|pending| pending.send(answer.clone()));
    }
}
