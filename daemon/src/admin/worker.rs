//! The thread that runs the agent. A write to an SD card can take long enough for neighbours to give a node up.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use manet_admin::{Action, Agent, View, reply_text};
use manet_problem::problem;
use manet_proto::NodeId;
use manet_proto::control::{AdminMessage, AdminStatus};
use tokio::sync::{mpsc, watch};
use tracing::{info, warn};

use super::disk::Files;
use crate::control::PendingQuery;
use crate::os::clock;

/// What the routing loop tells the agent.
pub(crate) enum Job {
    Question(Box<(AdminMessage, View, PendingQuery)>),
    Neighbor(NodeId),
    Reply(NodeId, Vec<u8>),
    ConfigRead,
    Failed(String),
}

/// What the agent has the routing loop do, in order.
pub(crate) enum Request {
    Act(Action),
    Answer(Box<PendingQuery>, String),
}

/// Runs until the routing loop is gone.
pub(super) fn run(
    (files, seed): (Files, [u8; 32]),
    jobs: &Receiver<Job>,
    requests: &mpsc::Sender<Request>,
    status: &watch::Sender<Option<AdminStatus>>,
) -> Option<()> {
    let (mut agent, mut answer) = (Agent::new(files, seed, clock::now()), None);
    loop {
        let key_rotated = agent.disk().has_keys();
        status.send_replace(Some(AdminStatus { key_rotated, ..agent.status() }));
        while let Some(action) = agent.next_action() {
            match action {
                Action::Event(event) if event.is_warning() => warn!(kind = "admin", "{event}"),
                Action::Event(event) => info!(kind = "admin", "{event}"),
                action => requests.blocking_send(Request::Act(action)).ok()?,
            }
        }
        if let Some(answer) = answer.take() {
            requests.blocking_send(answer).ok()?;
        }
        let wait = agent.deadline().map_or(Duration::MAX, |deadline| deadline - clock::now());
        match jobs.recv_timeout(wait) {
            Ok(job) => answer = work(&mut agent, job),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Some(()),
        }
        agent.on_timer(clock::now());
    }
}

fn work(agent: &mut Agent<Files>, job: Job) -> Option<Request> {
    let now = clock::now();
    match job {
        Job::Question(asked) => {
            let (message, view, pending) = *asked;
            match agent.on_question(now, &view, message.as_bytes()) {
                Some(reply) => return Some(Request::Answer(pending.into(), reply_text(&reply))),
                None => pending.refuse(problem!("the message is malformed", "Try again.")),
            }
        }
        Job::Neighbor(node) => agent.on_neighbor(now, node),
        Job::Reply(node, reply) => agent.on_reply(node, &reply),
        Job::ConfigRead => {
            agent.disk().follow_key_file();
            agent.on_config(now);
        }
        Job::Failed(why) => agent.on_failure(now, &why),
    }
    None
}
