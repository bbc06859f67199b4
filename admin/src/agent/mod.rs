//! The part of a node that says who it is, and carries out the orders of its admins.

mod challenges;
mod driver;
mod keys;
mod pins;
mod quotas;
mod settings;

use std::collections::VecDeque;
use std::time::Duration;

use manet_config::Admin;
use manet_problem::{Problem, problem};
use manet_proto::control::AdminStatus;
use manet_proto::{Instant, Key, NodeId, Quota, RateLimit};
use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use self::challenges::Challenges;
pub use self::driver::{Action, Disk, Event, StoredIdentity, View};
use self::pins::Pinning;
pub use self::quotas::Quotas;
use self::settings::{Context, Settings};
use crate::message::{KeyId, Order, Outcome, Question, Reply, Report, Step};
use crate::sealing::Recipient;
use crate::signing::{Identity, Secret};

/// Warnings of orders that no admin has signed.
const WARNINGS: Quota = Quota::per(1, Duration::from_secs(60));

/// A node's side of every change. After each call, its driver carries out every [`next_action`](Self::next_action).
pub struct Agent<D> {
    disk: D,
    own: StoredIdentity,
    secret: Secret,
    /// Why its identity will not outlast this run.
    problem: Option<Problem>,
    recipient: Recipient,
    challenges: Challenges,
    settings: Settings,
    pinning: Pinning,
    warnings: RateLimit,
    rng: ChaCha20Rng,
    actions: VecDeque<Action>,
}

impl<D: Disk> Agent<D> {
    /// The agent of a node that has just started with its confirmed settings. `seed` is secret, and new each time.
    pub fn new(mut disk: D, seed: [u8; 32], now: Instant) -> Self {
        let mut rng = ChaCha20Rng::from_seed(seed);
        let (mut run, mut own) = ([0; 12], StoredIdentity { secret: [0; 32], pins: [].into() });
        rng.fill_bytes(&mut run);
        rng.fill_bytes(&mut own.secret);
        let problem = match disk.identity() {
            Ok(Some(stored)) => {
                own = stored;
                None
            }
            Ok(None) => disk.store_identity(&own).err(),
            Err(problem) => Some(problem),
        };
        let events = problem.clone().map(Event::CannotStore).map(Action::Event);
        let mut actions = VecDeque::from_iter(events);
        let settings =
            Settings::start(&mut Context { now, disk: &mut disk, actions: &mut actions });
        Self {
            disk,
            secret: Secret::new(own.secret),
            own,
            problem,
            recipient: Recipient::new(&mut rng),
            challenges: Challenges::new(run, now),
            settings,
            pinning: Pinning::default(),
            warnings: RateLimit::default(),
            rng,
            actions,
        }
    }

    /// The node's files.
    pub fn disk(&mut self) -> &mut D {
        &mut self.disk
    }

    /// The next thing for the driver to do.
    pub fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// When it next needs [`on_timer`](Self::on_timer).
    pub fn deadline(&self) -> Option<Instant> {
        self.settings.deadline().into_iter().chain(self.pinning.deadline()).min()
    }

    /// Its deadline has come.
    pub fn on_timer(&mut self, now: Instant) {
        let (settings, mut cx) = self.parts(now);
        settings.on_timer(&mut cx);
        let questions = self.pinning.on_timer(now, &mut self.rng);
        self.actions.extend(questions.into_iter().map(|(to, bytes)| Action::Ask(to, bytes)));
    }

    /// A neighbour has become usable, and the node has admins.
    pub fn on_neighbor(&mut self, now: Instant, neighbor: NodeId) {
        self.pinning.want(&self.own, neighbor, now);
    }

    /// A neighbour has answered an [`Action::Ask`]. `reply` is empty if it did so with an error.
    pub fn on_reply(&mut self, neighbor: NodeId, reply: &[u8]) {
        // A pin that cannot be stored still serves until the next start.
        if self.pinning.on_reply(&mut self.own, neighbor, reply) && self.problem.is_none() {
            _ = self.disk.store_identity(&self.own);
        }
    }

    /// The node has read its config, in which the operator may have overruled an admin.
    pub fn on_config(&mut self, now: Instant) {
        let (settings, mut cx) = self.parts(now);
        // The node reports a file that it cannot read, and the next change one that it cannot write.
        _ = settings.follow_files(&mut cx);
    }

    /// The node cannot run with the settings of the trial.
    pub fn on_failure(&mut self, now: Instant, why: &str) {
        let (settings, mut cx) = self.parts(now);
        settings.undo(&mut cx, format!("the node cannot run with it: {why}"));
    }

    /// The reply to an admin or a neighbour, unless `question` is malformed. A node with no admins gives an
    /// empty one. The driver hands over only what its [`Quotas`] allow.
    pub fn on_question(&mut self, now: Instant, view: &View, question: &[u8]) -> Option<Vec<u8>> {
        if view.admins.is_empty() {
            return Some(Vec::new());
        }
        let read = Question::decode(question)?;
        self.on_timer(now);
        let outcome = match read {
            Question::Hello { .. } => {
                // A neighbour may have been given admins since it was last asked.
                view.neighbors.iter().for_each(|&neighbor| self.on_neighbor(now, neighbor));
                Outcome::Pins(self.own.pins.clone())
            }
            Question::Order(order) => self.on_order(now, view, order, question),
        };
        let reply = Reply { report: self.report(now, view), outcome };
        Some(reply.signed(&self.secret, view.node, question))
    }

    /// What `manetctl status` shows, as far as the agent knows it.
    pub fn status(&self) -> AdminStatus {
        AdminStatus {
            identity: self.identity().to_string(),
            settings: self.settings.overlay.lines(),
            on_trial: self.settings.pending().map(|trial| trial.overlay.lines()),
            problem: self.problem.as_ref().map(Problem::to_string),
            ..AdminStatus::default()
        }
    }

    fn identity(&self) -> Identity {
        Identity(self.secret.public())
    }

    fn parts(&mut self, now: Instant) -> (&mut Settings, Context<'_>) {
        (&mut self.settings, Context { now, disk: &mut self.disk, actions: &mut self.actions })
    }

    fn report(&mut self, now: Instant, view: &View) -> Report {
        Report {
            identity: self.identity(),
            recipient: self.recipient.public,
            challenge: self.challenges.issue(now),
            problem: self.problem.as_ref().map(Problem::to_string),
            keys: view.keys.iter().map(KeyId::of).collect(),
            pending: self.settings.pending().map(|trial| trial.change),
            is_on_trial: view.is_on_trial,
            confirmed: self.settings.confirmed.clone(),
            relays: view.relays,
            neighbors: view.neighbors.clone(),
        }
    }

    fn on_order(&mut self, now: Instant, view: &View, order: Order, question: &[u8]) -> Outcome {
        let Some(admin) = Order::signer(question, &view.admins, view.node, self.identity()) else {
            if self.warnings.take(WARNINGS, now) {
                self.actions.push_back(Action::Event(Event::Unsigned));
            }
            let problem = problem!(
                "this key is not among its `admins`",
                "Name another with --admin-key, or add this one's public half to its config."
            );
            return Outcome::Refused(problem.to_string());
        };
        // A node that has just restarted is about to resume its trial, and can be confirmed a moment later.
        if order.step == Step::Confirm && self.settings.is_switching(order.change, view) {
            return Outcome::Stale;
        }
        self.challenges.settled(&order, now).unwrap_or_else(|| {
            let obeyed = self.obey(now, view, admin, &order);
            let outcome =
                obeyed.map_or_else(|why| Outcome::Refused(why.to_string()), Outcome::Done);
            self.challenges.record(order, outcome.clone());
            outcome
        })
    }

    fn obey(
        &mut self,
        now: Instant,
        view: &View,
        admin: Admin,
        &Order { challenge, change, ref step }: &Order,
    ) -> Result<Option<String>, Problem> {
        self.problem.clone().map_or(Ok(()), Err)?;
        let issued = self.challenges.time_of(challenge);
        let (settings, mut cx) = self.parts(now);
        match *step {
            Step::Prepare { offset, is_last, ref bytes } => {
                settings.stage(change, offset.into(), bytes)?;
                if is_last {
                    return settings.check(&mut cx, view, admin);
                }
            }
            Step::Arm { delay_ms, trial_s } => {
                let begins = issued + Duration::from_millis(delay_ms.into());
                settings.arm(&mut cx, (change, admin), begins, trial_s)?;
            }
            Step::Confirm => settings.confirm(&mut cx, view, change)?,
            Step::Abort => settings.abort(&mut cx, change),
            Step::Accept { ref key, ref in_use } => {
                settings.ensure_no_trial(now)?;
                let restarted = || problem!("the key is not sealed for this run", "Try again.");
                let key = self.recipient.open(key).ok_or_else(restarted)?;
                self.use_keys(
                    view,
                    keys::accepting(&view.keys, key, in_use)?,
                    Event::KeyAccepted(admin),
                )?;
            }
            Step::Sign(id) => {
                self.use_keys(view, keys::signing_with(&view.keys, id)?, Event::KeyInUse)?
            }
            Step::DropOthers(id) => {
                self.use_keys(view, keys::only(&view.keys, id)?, Event::KeysDropped)?
            }
        }
        Ok(None)
    }

    fn use_keys(&mut self, view: &View, keys: Vec<Key>, event: Event) -> Result<(), Problem> {
        // Storing retires all that the key file has, which would include an edit that was never in force.
        if self.disk.keys()? != view.keys {
            return Err(problem!(
                "the keys in its files are not those in force",
                "Run `manetctl reload` there, or undo the edit of its key file."
            ));
        }
        self.disk.store_keys(&keys)?;
        self.actions.extend([Action::Event(event), Action::UseKeys]);
        Ok(())
    }
}
