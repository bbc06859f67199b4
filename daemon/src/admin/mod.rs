//! Changes from afar. This part outlives the restarts that a change of settings asks for.

mod disk;
mod worker;

use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use anyhow::{Context, Error, Result, anyhow};
use manet_admin::Quotas;
use manet_config::Config;
use manet_proto::control::AdminStatus;
use tokio::sync::{mpsc, watch};

use self::disk::Files;
pub(crate) use self::worker::{Job, Request};
use crate::control::Setup;

/// Jobs and requests that may wait. A job that finds no room is dropped, and whoever caused it tries again.
const QUEUE: usize = 64;

/// The routing loop's end of the agent, which runs only on a node that has admins or their changes.
pub(crate) struct Administration {
    config: PathBuf,
    worker: Option<Worker>,
    pub(crate) quotas: Quotas,
    /// What the node ran with before the trial that is in force. It can go back to that even if its files have
    /// since become unreadable.
    before_trial: Option<Setup>,
    is_on_trial: bool,
    wants_restart: bool,
}

struct Worker {
    jobs: SyncSender<Job>,
    requests: mpsc::Receiver<Request>,
    status: watch::Receiver<Option<AdminStatus>>,
}

impl Administration {
    pub(crate) fn new(config: &Path) -> Self {
        Self {
            config: config.into(),
            worker: None,
            quotas: Quotas::default(),
            before_trial: None,
            is_on_trial: false,
            wants_restart: false,
        }
    }

    /// The node has read its config. This starts the agent if it is now needed.
    pub(crate) fn on_config(&mut self, config: &Config) -> Result<()> {
        let files = self.files(config);
        if self.worker.is_none() && (!config.admins.is_empty() || files.has_changes()) {
            let mut seed = [0; 32];
            getrandom::fill(&mut seed)
                .map_err(|error| anyhow!("cannot draw random bytes: {error}"))?;
            let ((jobs, inbox), (outbox, requests)) = (sync_channel(QUEUE), mpsc::channel(QUEUE));
            let (publisher, status) = watch::channel(None);
            let run = move || worker::run((files, seed), &inbox, &outbox, &publisher);
            thread::Builder::new()
                .name("admin".into())
                .spawn(run)
                .context("cannot start a thread")?;
            self.worker = Some(Worker { jobs, requests, status });
        }
        self.send(Job::ConfigRead);
        Ok(())
    }

    /// What the agent drops when it is next told of the config.
    pub(crate) fn overruled(&self, config: &Config) -> Vec<String> {
        self.worker.as_ref().and_then(|_| self.files(config).overruled()).unwrap_or_default()
    }

    fn files(&self, config: &Config) -> Files {
        Files { config: self.config.clone(), dir: config.state_dir.clone() }
    }

    pub(crate) fn jobs(&self) -> Option<&SyncSender<Job>> {
        self.worker.as_ref().map(|worker| &worker.jobs)
    }

    pub(crate) fn send(&self, job: Job) {
        _ = self.jobs().map(|jobs| jobs.try_send(job));
    }

    pub(crate) async fn next_request(&mut self) -> Option<Request> {
        self.worker.as_mut()?.requests.recv().await
    }

    pub(crate) fn status(&self) -> Option<AdminStatus> {
        self.worker.as_ref()?.status.borrow().clone()
    }

    pub(crate) fn begin_trial(&mut self, running: &Setup) {
        (self.before_trial, self.is_on_trial) = (Some(running.clone()), true);
    }

    pub(crate) fn end_trial(&mut self) {
        self.is_on_trial = false;
    }

    /// Undoes a trial that the node cannot run with. With no trial, it gives the `error` back.
    pub(crate) fn fail_trial(&mut self, error: Error) -> Result<()> {
        if !std::mem::take(&mut self.is_on_trial) {
            return Err(error);
        }
        self.send(Job::Failed(format!("{error:#}")));
        Ok(())
    }

    pub(crate) fn restart(&mut self) {
        self.wants_restart = true;
    }

    pub(crate) fn wants_restart(&self) -> bool {
        self.wants_restart
    }

    /// What to route with next, now that routing has `ended`. There is nothing if the daemon is to stop.
    pub(crate) fn next_setup(&mut self, ended: Result<()>) -> Result<Option<Setup>> {
        match (ended, std::mem::take(&mut self.wants_restart)) {
            (Ok(()), false) => return Ok(None),
            (Ok(()), true) => {}
            (Err(error), true) => tracing::warn!("{error:#}"),
            (Err(error), false) => self.fail_trial(error)?,
        }
        if self.is_on_trial {
            match Setup::load_as(&self.config, true) {
                Ok(setup) => return Ok(Some(setup)),
                Err(error) => self.fail_trial(error)?,
            }
        }
        Setup::load(&self.config).or_else(|error| self.before_trial.take().ok_or(error)).map(Some)
    }
}
