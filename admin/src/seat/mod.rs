//! The admin's side of a change.

mod admit;
mod command;
mod context;
mod peers;
mod roster;
mod rotate;
mod set;
mod trust;

use std::collections::VecDeque;

use manet_problem::Problem;
use manet_proto::control::Map;
use manet_proto::{Instant, NodeId};
use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::SeedableRng;

pub use self::command::{Command, DEFAULT_TRIAL, Earlier, Fate, NodeVerdict, Task, Verdict};
use self::context::Context;
pub use self::context::Output;
use self::peers::Peers;
pub use self::peers::Response;
pub use self::roster::Roster;
use self::rotate::Rotation;
use self::set::Set;
use self::trust::Trust;
use crate::signing::AdminKey;

enum Stage {
    RollCall,
    SecondRollCall,
    Set(Set),
    Rotation(Rotation),
    Ended,
}

/// One command, from its roll-call to its verdict. After each call, its driver carries out every
/// [`next_output`](Self::next_output).
pub struct Session {
    cx: Context,
    stage: Stage,
}

impl Session {
    /// `map` was just gathered by the admin's node. `seed` is secret, and new each time.
    pub fn new(
        command: Command,
        key: AdminKey,
        roster: Roster,
        map: Map,
        seed: [u8; 32],
        now: Instant,
    ) -> Self {
        let peers = Peers::new(key, ChaCha20Rng::from_seed(seed));
        let (trust, verdict, outputs) = (Trust::default(), Verdict::default(), VecDeque::new());
        let mut cx = Context { now, command, map, roster, peers, trust, verdict, outputs };
        cx.call_roll();
        let mut session = Self { cx, stage: Stage::RollCall };
        session.on_timer(now);
        session
    }

    /// The next thing for the driver to do.
    pub fn next_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop_front()
    }

    /// When it next needs [`on_timer`](Self::on_timer), unless it only waits for responses.
    pub fn deadline(&self) -> Option<Instant> {
        self.cx.peers.deadline()
    }

    /// An [`Output::Ask`] has ended.
    pub fn on_response(&mut self, now: Instant, node: NodeId, response: Response) {
        self.cx.peers.on_response(now, node, response);
        self.on_timer(now);
    }

    /// Its deadline has come.
    pub fn on_timer(&mut self, now: Instant) {
        self.cx.now = now;
        while !matches!(self.stage, Stage::Ended) && self.cx.peers.is_round_over(now) {
            match self.advance() {
                Ok(true) => {}
                ended => self.end(ended.err()),
            }
        }
        while let Some((node, question)) = self.cx.peers.next_question(now) {
            self.cx.outputs.push_back(Output::Ask(node, question));
        }
    }

    /// Goes on after a round, and says whether another has begun.
    fn advance(&mut self) -> Result<bool, Problem> {
        let cx = &mut self.cx;
        self.stage = match &mut self.stage {
            Stage::RollCall => {
                cx.assess();
                cx.call_roll();
                Stage::SecondRollCall
            }
            Stage::SecondRollCall => {
                cx.assess();
                if !matches!(cx.command.task, Task::Forget(_)) {
                    cx.review_journal();
                }
                match cx.command.task.clone() {
                    Task::Set { target, assignments, trial } => {
                        Stage::Set(Set::start(cx, target, &assignments, trial)?)
                    }
                    Task::Rotate(without) => Stage::Rotation(Rotation::start(cx, &without)?),
                    Task::Admit(named) => return admit::run(cx, &named).map(|()| false),
                    Task::Forget(nodes) => return admit::forget(cx, &nodes).map(|()| false),
                }
            }
            Stage::Set(set) => return set.advance(cx),
            Stage::Rotation(rotation) => return rotation.advance(cx),
            Stage::Ended => return Ok(false),
        };
        Ok(true)
    }

    fn end(&mut self, failure: Option<Problem>) {
        let cx = &mut self.cx;
        cx.peers.new_round(cx.now, None);
        cx.outputs.push_back(Output::Done(Verdict { failure, ..cx.verdict.clone() }));
        // The journal lets go of a change only once the admin has been told how it ended.
        cx.store();
        self.stage = Stage::Ended;
    }
}
