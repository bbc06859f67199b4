//! Connects the agent that takes admins' orders to the running node.

use manet_admin::{Action, Response, View};
use manet_problem::{Problem, problem};
use manet_proto::control::{AdminMessage, AdminStatus, Finding, Query};
use manet_proto::{Event, NodeId, Relay};
use tracing::info;

use super::Driver;
use crate::admin::{Job, Request};
use crate::control::PendingQuery;
use crate::os::clock;

impl Driver<'_> {
    /// The config has been read, at the start or again.
    pub(super) fn tell_admin_of_config(&mut self) {
        if let Err(error) = self.admin.on_config(&self.setup.config) {
            self.log.warn(error);
        }
    }

    /// Admins may have been named while the neighbours were up already.
    pub(super) fn pin_neighbors(&self) {
        self.usable_neighbors()
            .into_iter()
            .for_each(|node| self.tell_admin_of(&Event::NeighborUp(node)));
    }

    pub(super) fn tell_admin_of(&self, event: &Event) {
        if let Event::NeighborUp(node) = *event
            && !self.setup.config.admins.is_empty()
        {
            self.admin.send(Job::Neighbor(node));
        }
    }

    pub(super) fn ask_admin(&mut self, message: AdminMessage, pending: PendingQuery) {
        if self.setup.config.admins.is_empty() {
            return pending.answer("");
        }
        if !self.admin.quotas.take(pending.asker.unwrap_or(self.mesh.node()), clock::now()) {
            return pending.refuse(problem!("it is asked too often", "Try again."));
        }
        let view = View {
            node: self.mesh.node(),
            admins: self.setup.config.admins.clone(),
            keys: self.setup.keys.clone(),
            is_on_trial: self.setup.is_on_trial,
            needs_restart: self.setup.needs_restart(self.mesh),
            relays: self.setup.config.relay != Relay::Never,
            neighbors: self.usable_neighbors(),
        };
        self.admin.send(Job::Question(Box::new((message, view, pending))));
    }

    pub(super) fn admin_status(&self) -> Option<AdminStatus> {
        Some(AdminStatus { admins: self.setup.config.admins.len(), ..self.admin.status()? })
    }

    pub(super) fn admin_finding(&self) -> Option<Finding> {
        let problem = Problem::from_printed(&self.admin.status()?.problem?);
        Some(problem.about("no change from afar is possible").finding("admin"))
    }

    pub(super) async fn on_admin_request(&mut self, request: Request) {
        match request {
            Request::Answer(pending, reply) => pending.answer(reply),
            Request::Act(Action::Ask(neighbor, question)) => {
                _ = self.ask_neighbor(neighbor, &question)
            }
            Request::Act(Action::BeginTrial) => {
                self.admin.begin_trial(&self.setup);
                self.switch(true).await;
            }
            Request::Act(Action::GoBack) => {
                self.admin.end_trial();
                self.switch(false).await;
            }
            Request::Act(Action::Keep) => {
                self.admin.end_trial();
                self.setup.is_on_trial = false;
                _ = self.reload().await;
            }
            Request::Act(Action::UseKeys) => _ = self.reload().await,
            // The agent's own thread logs these.
            Request::Act(Action::Event(_)) => {}
        }
    }

    /// Takes on the settings of the trial or the confirmed ones, by a reload where that is enough.
    async fn switch(&mut self, is_on_trial: bool) {
        if std::mem::replace(&mut self.setup.is_on_trial, is_on_trial) == is_on_trial {
            return;
        }
        let needs_restart = !self.setup.pending(self.mesh).needs_restart.is_empty();
        if needs_restart || self.reload().await.is_err() {
            info!(kind = "admin", "restarting, to change settings");
            self.admin.restart();
        }
    }

    fn ask_neighbor(&self, neighbor: NodeId, question: &[u8]) -> Option<()> {
        let query = Query::Admin { message: AdminMessage::new(question)? };
        let (handler, jobs) = (self.queries.handler.clone(), self.admin.jobs()?.clone());
        tokio::spawn(async move {
            let answer = handler.ask_node(Some(neighbor), query).await;
            _ = match Response::of(answer.map_err(|error| error.to_string())) {
                Response::Reply(reply) => jobs.try_send(Job::Reply(neighbor, reply)),
                Response::Unsupported => jobs.try_send(Job::Reply(neighbor, Vec::new())),
                Response::Silent => Ok(()),
            };
        });
        Some(())
    }

    fn usable_neighbors(&self) -> Vec<NodeId> {
        let usable = self.node.neighbors().into_iter().filter(|neighbor| neighbor.usable);
        usable.map(|neighbor| neighbor.address).collect()
    }
}
