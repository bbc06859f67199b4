//! Talks to many nodes at once, in rounds. In each, a node is sent its orders and then asked until its own
//! signed report shows the goal.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use manet_config::Admin;
use manet_problem::{Problem, problem};
use manet_proto::{Instant, Key, NodeId};
use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::RngCore;

use crate::message::{KeyId, Order, Outcome, Question, Reply, Report, Step, reply_from_text};
use crate::sealing::Sealed;
use crate::signing::{AdminKey, Identity};

/// Questions under way at once. The daemon takes eight, and needs some for itself.
const MAX_UNDER_WAY: usize = 6;

/// The pause after a try that brought a node no closer to its goal.
const PAUSE: Duration = Duration::from_millis(300);

/// What came of an [`Output::Ask`](crate::Output::Ask).
#[derive(Clone, Debug, PartialEq)]
pub enum Response {
    /// The node's reply.
    Reply(Vec<u8>),
    /// The node answered that it knows no such question.
    Unsupported,
    /// Nothing came.
    Silent,
}

impl Response {
    /// Reads the answer of a control socket: the text of a reply, or of an error.
    pub fn of(answer: Result<String, String>) -> Self {
        // The first release says one of these, and has no other way to say so.
        let refusals = ["cannot read the query", "it refuses queries"];
        match answer {
            Ok(text) => reply_from_text(&text).map_or(Self::Silent, Self::Reply),
            Err(error) if refusals.iter().any(|words| error.contains(words)) => Self::Unsupported,
            Err(_) => Self::Silent,
        }
    }
}

/// A step, before it is fitted to a node's latest report.
#[derive(Clone)]
pub(super) enum Plan {
    Step(Step),
    Arm { at: Instant, trial_s: u16 },
    Accept { key: Key, in_use: Vec<KeyId> },
}

/// What a node's report must show.
#[derive(Clone, Copy)]
pub(super) enum Until {
    Answers,
    OnTrial,
    TrialOver,
    Accepts(KeyId),
    SignsWith(KeyId),
    HasOnly(KeyId),
}

#[derive(Clone)]
pub(super) struct Goal {
    pub(super) plans: VecDeque<Plan>,
    pub(super) until: Until,
    /// Tries that may fail.
    pub(super) tries: u32,
}

#[derive(Clone, Default)]
pub(super) enum Progress {
    #[default]
    Idle,
    Pending(Goal),
    Reached,
    Refused(Problem),
    GaveUp,
}

/// Why a node that answers takes no orders.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Inability {
    OldRelease,
    NoAdmins,
}

#[derive(Default)]
pub(super) struct Peer {
    /// Its latest. All have the identity of the first.
    pub(super) report: Option<Report>,
    reported: Instant,
    pub(super) pins: BTreeMap<NodeId, Identity>,
    pub(super) inability: Option<Inability>,
    pub(super) remark: Option<String>,
    pub(super) progress: Progress,
    /// The question that has no reply yet. It is repeated as it is, so a node obeys it once.
    question: Option<Vec<u8>>,
    /// The question that is under way, perhaps for an earlier goal.
    under_way: Option<Vec<u8>>,
    due: Instant,
}

pub(super) struct Peers {
    key: AdminKey,
    pub(super) change: u64,
    rng: ChaCha20Rng,
    all: BTreeMap<NodeId, Peer>,
    begins: Instant,
    ends: Option<Instant>,
}

impl Peers {
    pub(super) fn new(key: AdminKey, mut rng: ChaCha20Rng) -> Self {
        // Eight digits are short enough for a log, and tell apart the few changes that a node remembers.
        let change = rng.next_u32().into();
        Self { key, change, rng, all: BTreeMap::new(), begins: Instant::ZERO, ends: None }
    }

    pub(super) fn admin(&self) -> Admin {
        self.key.public()
    }

    pub(super) fn draw_key(&mut self) -> Key {
        let mut bytes = [0; Key::SIZE];
        self.rng.fill_bytes(&mut bytes);
        bytes.into()
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (NodeId, &Peer)> {
        self.all.iter().map(|(&node, peer)| (node, peer))
    }

    pub(super) fn get(&self, node: NodeId) -> Option<&Peer> {
        self.all.get(&node)
    }

    pub(super) fn report(&self, node: NodeId) -> Option<&Report> {
        self.get(node)?.report.as_ref()
    }

    pub(super) fn has_answered(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|peer| peer.report.is_some() || peer.inability.is_some())
    }

    pub(super) fn has_reached(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|peer| matches!(peer.progress, Progress::Reached))
    }

    pub(super) fn refusal(&self, node: NodeId) -> Option<Problem> {
        if let Progress::Refused(why) = &self.get(node)?.progress {
            Some(why.clone())
        } else {
            None
        }
    }

    /// Drops all goals. The next round lasts from `begins` until no node is pending, or until it `ends`.
    pub(super) fn new_round(&mut self, begins: Instant, ends: Option<Instant>) {
        self.all.values_mut().for_each(|peer| peer.progress = Progress::Idle);
        (self.begins, self.ends) = (begins, ends);
    }

    pub(super) fn prolong(&mut self, ends: Instant) {
        self.ends = Some(ends);
    }

    pub(super) fn pursue(&mut self, nodes: impl IntoIterator<Item = NodeId>, goal: &Goal) {
        for node in nodes {
            let peer = self.all.entry(node).or_default();
            (peer.progress, peer.question) = (Progress::Pending(goal.clone()), None);
            peer.due = self.begins;
        }
    }

    pub(super) fn is_round_over(&self, now: Instant) -> bool {
        let is_pending = |peer: &Peer| matches!(peer.progress, Progress::Pending(_));
        self.ends.is_some_and(|ends| ends <= now) || !self.all.values().any(is_pending)
    }

    /// The node that has waited longest for its turn, and when that is.
    fn next_in_turn(&self) -> Option<(Instant, NodeId)> {
        let under_way = self.all.values().filter(|peer| peer.under_way.is_some()).count();
        let waiting = self.all().filter(|(_, peer)| {
            matches!(peer.progress, Progress::Pending(_)) && peer.under_way.is_none()
        });
        waiting.map(|(node, peer)| (peer.due, node)).min().filter(|_| under_way < MAX_UNDER_WAY)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_in_turn().map(|(due, _)| due).into_iter().chain(self.ends).min()
    }

    /// The next question that is due.
    pub(super) fn next_question(&mut self, now: Instant) -> Option<(NodeId, Vec<u8>)> {
        loop {
            let (_, node) = self.next_in_turn().filter(|&(due, _)| due <= now)?;
            let question = self.question_for(node);
            let peer = self.all.get_mut(&node)?;
            let Some(question) = question else {
                peer.progress = Progress::Refused(problem!("it has given no usable key", ""));
                continue;
            };
            (peer.question, peer.under_way) = (Some(question.clone()), Some(question.clone()));
            return Some((node, question));
        }
    }

    fn question_for(&mut self, node: NodeId) -> Option<Vec<u8>> {
        let peer = self.all.get(&node)?;
        let Progress::Pending(goal) = &peer.progress else { return None };
        if peer.question.is_some() {
            return peer.question.clone();
        }
        let Some(plan) = goal.plans.front() else {
            let mut nonce = [0; 16];
            self.rng.fill_bytes(&mut nonce);
            return Some(Question::Hello { nonce }.encode());
        };
        let report = peer.report.as_ref()?;
        let step = match plan {
            Plan::Step(step) => step.clone(),
            // The node counts from its challenge, so it does not matter how long the order takes.
            &Plan::Arm { at, trial_s } => {
                Step::Arm { delay_ms: (at - peer.reported).as_millis().try_into().ok()?, trial_s }
            }
            Plan::Accept { key, in_use } => Step::Accept {
                key: Sealed::new(key, &report.recipient, &mut self.rng)?,
                in_use: in_use.clone(),
            },
        };
        let order = Order { challenge: report.challenge, change: self.change, step };
        Some(order.signed(&self.key, node, report.identity))
    }

    pub(super) fn on_response(&mut self, now: Instant, node: NodeId, response: Response) {
        let Some(peer) = self.all.get_mut(&node) else { return };
        let Some(asked) = peer.under_way.take() else { return };
        let is_current = peer.question.as_ref() == Some(&asked);
        let outcome = peer.take_in(now, node, &asked, response);
        if is_current {
            peer.advance(now, self.change, outcome);
        }
    }
}

impl Peer {
    fn take_in(
        &mut self,
        now: Instant,
        node: NodeId,
        asked: &[u8],
        response: Response,
    ) -> Option<Outcome> {
        let inability = match response {
            Response::Silent => return None,
            Response::Unsupported => Inability::OldRelease,
            Response::Reply(bytes) if bytes.is_empty() => Inability::NoAdmins,
            Response::Reply(bytes) => {
                let Reply { report, outcome } = Reply::verified(&bytes, node, asked)?;
                if self.report.as_ref().is_some_and(|first| first.identity != report.identity) {
                    return None;
                }
                (self.report, self.reported, self.inability) = (Some(report), now, None);
                return Some(outcome);
            }
        };
        // Anyone can forge such an answer, so it never counts for a node that has signed one.
        self.report.is_none().then(|| {
            self.inability = Some(inability);
            Outcome::Pins(BTreeMap::new())
        })
    }

    fn advance(&mut self, now: Instant, change: u64, outcome: Option<Outcome>) {
        let Progress::Pending(goal) = &mut self.progress else { return };
        let is_answered = outcome.is_some();
        self.question.take_if(|_| is_answered);
        let is_obeyed = match outcome {
            Some(Outcome::Refused(why)) => {
                self.progress = Progress::Refused(Problem::from_printed(&why));
                return;
            }
            Some(Outcome::Done(remark)) => {
                self.remark = remark.or(self.remark.take());
                goal.plans.pop_front().is_some()
            }
            Some(Outcome::Pins(pins)) => {
                self.pins = pins;
                false
            }
            Some(Outcome::Stale) | None => false,
        };
        if is_answered && goal.plans.is_empty() && goal.until.holds(self.report.as_ref(), change) {
            self.progress = Progress::Reached;
        } else if is_obeyed {
            self.due = now;
        } else if goal.tries > 1 {
            (goal.tries, self.due) = (goal.tries - 1, now + PAUSE);
        } else {
            self.progress = Progress::GaveUp;
        }
    }
}

impl Until {
    fn holds(self, report: Option<&Report>, change: u64) -> bool {
        let Some(report) = report else { return matches!(self, Self::Answers) };
        match self {
            Self::Answers => true,
            Self::OnTrial => report.pending == Some(change) && report.is_on_trial,
            Self::TrialOver => report.pending != Some(change) && !report.is_on_trial,
            Self::Accepts(key) => report.keys.contains(&key),
            Self::SignsWith(key) => report.keys.first() == Some(&key),
            Self::HasOnly(key) => report.keys == [key],
        }
    }
}

impl Goal {
    /// Enough to outlast a restart of the node, or a repair of the way to it.
    pub(super) const TRIES: u32 = 10;

    pub(super) fn ask(until: Until) -> Self {
        Self { plans: VecDeque::new(), until, tries: Self::TRIES }
    }

    pub(super) fn order(plan: Plan, until: Until) -> Self {
        Self { plans: [plan].into(), ..Self::ask(until) }
    }

    pub(super) fn with_tries(self, tries: u32) -> Self {
        Self { tries, ..self }
    }

    /// For a round that ends at a given time.
    pub(super) fn untiring(self) -> Self {
        self.with_tries(u32::MAX)
    }
}
