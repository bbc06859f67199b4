//! Changes settings. Every node checks the change, all switch at one time, and none is confirmed until all have
//! answered over the new settings.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use manet_config::{Admin, Assignment};
use manet_problem::{Problem, problem};
use manet_proto::{Instant, NodeId};

use super::command::Fate;
use super::context::{Context, REJOIN};
use super::peers::{Goal, Plan, Until};
use super::roster::Unfinished;
use crate::message::{MAX_SETTINGS, PART_SIZE, Step, no_effect};

/// The least time from arming to the switch. It grows with the time that the check took.
const LEAD: Duration = Duration::from_secs(3);

/// Nodes switch within a one-way delay of each other, and are asked this much later.
const SETTLING: Duration = Duration::from_millis(500);

/// How long nodes are waited for once their trial is over.
const RETURN_TIME: Duration = Duration::from_secs(30);

/// Tries to call a change off. A node that misses them goes back by itself.
const ABORT_TRIES: u32 = 2;

/// The round that is under way.
enum Phase {
    Prepare {
        began: Instant,
    },
    Arm,
    Abort,
    Switch,
    /// An answer in the last round may have crossed a relay that had not switched yet.
    Verify,
    /// With the nodes that are still to be confirmed, the farthest last.
    Confirm(Vec<Vec<NodeId>>),
    Return,
}

pub(super) struct Set {
    what: String,
    assignments: Vec<Assignment>,
    /// The nodes that should have the change, and are away.
    behind: BTreeSet<NodeId>,
    trial: Duration,
    targets: BTreeSet<NodeId>,
    /// The nodes that are not changed, and must not be cut off by the change.
    others: BTreeSet<NodeId>,
    switch: Instant,
    phase: Phase,
    /// What made the change fail, for each node that had a part in that.
    setbacks: BTreeMap<NodeId, Problem>,
}

impl Set {
    pub(super) fn start(
        cx: &mut Context,
        target: Option<NodeId>,
        assignments: &[Assignment],
        trial: Duration,
    ) -> Result<Self, Problem> {
        let lines = Vec::from_iter(assignments.iter().map(Assignment::to_string));
        let text = lines.join("\n");
        if text.is_empty() || text.len() > MAX_SETTINGS {
            return Err(problem!(
                "a change must have 1 to {MAX_SETTINGS} bytes",
                "Set fewer things at once."
            ));
        }
        let what: String =
            lines.iter().fold("set".into(), |what, line| format!("{what} {}", for_shell(line)));

        let targets = choose_targets(cx, target, &what)?;
        let away = cx.verdict.nodes.iter().filter(|(_, node)| node.fate == Fate::Away);
        let behind = away.map(|(&node, _)| node).collect();
        if let Some(target) = target {
            name_silent_others(cx, target);
        }
        let is_other = |&node: &NodeId| cx.peers.has_answered(node) && !cx.is_skipped(node);
        let others = (&cx.known() - &targets).into_iter().filter(is_other).collect();
        let parts = text.as_bytes().chunks(PART_SIZE).zip((0..).step_by(PART_SIZE));
        let plans = parts.map(|(bytes, offset): (_, u16)| {
            let is_last = usize::from(offset) + bytes.len() == text.len();
            Plan::Step(Step::Prepare { offset, is_last, bytes: bytes.into() })
        });
        cx.peers.new_round(cx.now, None);
        cx.peers
            .pursue(targets.clone(), &Goal { plans: plans.collect(), ..Goal::ask(Until::Answers) });
        let (switch, phase) = (cx.now, Phase::Prepare { began: cx.now });
        Ok(Self {
            what,
            assignments: assignments.into(),
            behind,
            trial,
            targets,
            others,
            switch,
            phase,
            setbacks: BTreeMap::new(),
        })
    }

    /// Goes on after a round, and says whether another has begun.
    pub(super) fn advance(&mut self, cx: &mut Context) -> Result<bool, Problem> {
        let (targets, all) = (self.targets.clone(), &self.targets | &self.others);
        match &mut self.phase {
            &mut Phase::Prepare { began } => {
                if self.have_reached(cx, &targets) {
                    self.arm(cx, began);
                    return Ok(true);
                }
                self.judge(cx, |_| Fate::Unchanged);
                return Err(problem!(
                    "nothing was changed, because not every node has passed the check",
                    ""
                ));
            }
            Phase::Arm => match self.have_reached(cx, &targets) {
                true => self.poll(cx, Phase::Switch),
                false => {
                    cx.peers.new_round(cx.now, None);
                    let abort = Goal::order(Plan::Step(Step::Abort), Until::Answers);
                    cx.peers.pursue(targets, &abort.with_tries(ABORT_TRIES));
                    self.phase = Phase::Abort;
                }
            },
            Phase::Switch => match self.have_reached(cx, &targets) {
                true => self.poll(cx, Phase::Verify),
                false => self.await_return(cx),
            },
            Phase::Verify => match self.have_reached(cx, &all) {
                true => self.begin_confirming(cx),
                false => self.await_return(cx),
            },
            Phase::Confirm(levels) => match levels.pop() {
                Some(level) => {
                    // Those that have not acknowledged go on being tried beside the nearer ones.
                    let shares = u32::try_from(levels.len()).map_or(1, |left| left + 1);
                    cx.peers.prolong(cx.now + (self.switch + self.trial - cx.now) / shares);
                    let confirm = Goal::order(Plan::Step(Step::Confirm), Until::Answers);
                    cx.peers.pursue(level, &confirm.untiring());
                }
                None => return self.end_confirmed(cx).map(|()| false),
            },
            Phase::Abort | Phase::Return => {
                let back = BTreeSet::from_iter(
                    targets.into_iter().filter(|&node| cx.peers.has_reached(node)),
                );
                self.judge(
                    cx,
                    |node| if back.contains(&node) { Fate::Unchanged } else { Fate::GoesBack },
                );
                cx.roster.end(cx.peers.change, |_| false);
                return Err(problem!(
                    "no node was confirmed, so all go back to their old settings",
                    ""
                ));
            }
        }
        Ok(true)
    }

    fn have_reached(&mut self, cx: &Context, nodes: &BTreeSet<NodeId>) -> bool {
        self.setbacks = nodes.iter().filter_map(|&node| Some((node, cx.setback(node)?))).collect();
        self.setbacks.is_empty()
    }

    fn arm(&mut self, cx: &mut Context, began: Instant) {
        let own = cx.peers.admin();
        for admin in self.assignments.iter().flat_map(admins_in).filter(|&admin| admin != own) {
            cx.roster.hand_to(admin);
        }
        let nodes = &self.targets | &self.behind;
        cx.roster.begin(Unfinished {
            change: cx.peers.change,
            what: self.what.clone(),
            key: None,
            nodes,
        });
        cx.store();
        let lead = LEAD + (cx.now - began) * 2;
        self.switch = cx.now + lead;
        let (change, seconds) = (cx.peers.change, lead.as_secs());
        cx.tell(format!(
            "Change {change:08x} has passed every check. The switch is in {seconds} s."
        ));
        let trial_s = self.trial.as_secs().try_into().unwrap_or(u16::MAX);
        // The rest of the lead is for calling it off, should a node not be armed.
        cx.peers.new_round(cx.now, Some(cx.now + lead * 3 / 4));
        let arm = Goal::order(Plan::Arm { at: self.switch, trial_s }, Until::Answers);
        cx.peers.pursue(self.targets.clone(), &arm.untiring());
        self.phase = Phase::Arm;
    }

    /// The last third of the trial is kept for the confirmations.
    fn poll(&mut self, cx: &mut Context, phase: Phase) {
        cx.peers
            .new_round(cx.now.max(self.switch + SETTLING), Some(self.switch + self.trial * 2 / 3));
        cx.peers.pursue(self.targets.clone(), &Goal::ask(Until::OnTrial).untiring());
        if matches!(phase, Phase::Verify) {
            cx.peers.pursue(self.others.clone(), &Goal::ask(Until::Answers).untiring());
        }
        self.phase = phase;
    }

    /// The farthest come first, while every relay on their way is still on trial. The admin's own node is last.
    fn begin_confirming(&mut self, cx: &mut Context) {
        cx.tell("Every node answers over the new settings. Confirming.".into());
        let (hops, mut levels) = (cx.hops(), BTreeMap::<usize, Vec<NodeId>>::new());
        for &node in &self.targets {
            levels.entry(hops.get(&node).copied().unwrap_or(usize::MAX)).or_default().push(node);
        }
        cx.peers.new_round(cx.now, None);
        self.phase = Phase::Confirm(levels.into_values().collect());
    }

    /// All go back at the same time, which keeps together those that can reach each other now.
    fn await_return(&mut self, cx: &mut Context) {
        let ends = self.switch + self.trial;
        let seconds = (ends - cx.now).as_secs();
        cx.tell(format!(
            "Not every node answers over the new settings. All go back in {seconds} s."
        ));
        for problem in self.setbacks.values_mut() {
            *problem = problem!(
                "it did not answer over the new settings in time",
                "Its `events` may say why. --trial gives nodes longer."
            );
        }
        cx.peers.new_round(ends + SETTLING, Some(ends + RETURN_TIME));
        cx.peers.pursue(self.targets.clone(), &Goal::ask(Until::TrialOver).untiring());
        self.phase = Phase::Return;
    }

    fn end_confirmed(&self, cx: &mut Context) -> Result<(), Problem> {
        let settings = Vec::from_iter(self.assignments.iter().map(|it| it.key().to_owned()));
        for &node in &self.targets {
            let again = format!("Run this again: manetctl --node {node} {}\n{REJOIN}", self.what);
            let (fate, problem) = match cx.peers.refusal(node) {
                Some(refusal) => (Fate::GoesBack, Some(refusal.and(again))),
                None if cx.peers.has_reached(node) => {
                    let remark = cx.peers.get(node).and_then(|peer| peer.remark.clone());
                    let is_as_before = remark == Some(no_effect(&settings));
                    let fate = if is_as_before { Fate::Unchanged } else { Fate::Changed };
                    (fate, remark.map(|remark| Problem::new(remark, "")))
                }
                None => (
                    Fate::Unknown,
                    Some(Problem::new("it did not acknowledge the confirmation", again)),
                ),
            };
            cx.judge(node, fate, problem);
        }
        let is_behind = |node| !self.targets.contains(&node) || !cx.peers.has_reached(node);
        cx.roster.end(cx.peers.change, is_behind);
        let is_whole = !self.targets.iter().any(|&node| is_behind(node));
        is_whole
            .then_some(())
            .ok_or_else(|| problem!("the change may not have reached every node", ""))
    }

    /// For a change that no node keeps.
    fn judge(&mut self, cx: &mut Context, fate: impl Fn(NodeId) -> Fate) {
        cx.verdict.nodes.values_mut().for_each(|left_out| left_out.problem = None);
        for &node in &self.targets {
            cx.judge(node, fate(node), self.setbacks.remove(&node));
        }
        for (node, problem) in std::mem::take(&mut self.setbacks) {
            cx.judge(node, Fate::Unchanged, Some(problem));
        }
    }
}

/// The keys that an assignment puts into `admins`.
fn admins_in(assignment: &Assignment) -> impl Iterator<Item = Admin> {
    let list = assignment.value().filter(|_| assignment.key() == "admins");
    list.unwrap_or_default().split(['"', '\'']).filter_map(|text| Admin::named(text).ok())
}

/// An assignment as it can be typed again. A shell may drop the quotes around one word, which needs none.
fn for_shell(line: &str) -> String {
    let is_safe = |c: char| c.is_ascii_alphanumeric() || "-./:=_\"".contains(c);
    if line.chars().all(is_safe) {
        line.into()
    } else {
        format!("'{}'", line.replace('\'', r"'\''"))
    }
}

/// A node that is away is named and left behind. One that is there and cannot take part stops the change.
fn choose_targets(
    cx: &mut Context,
    target: Option<NodeId>,
    what: &str,
) -> Result<BTreeSet<NodeId>, Problem> {
    let (excluded, mut targets) = (cx.excluded(), BTreeSet::new());
    for node in target.map_or_else(|| cx.known(), |only| [only].into()) {
        if excluded.contains(&node) {
            if target.is_some() || cx.is_on_map(node) {
                let fix = format!("If it is yours again, run: manetctl admit {node}");
                cx.judge(node, Fate::Excluded, Some(Problem::new("it was shut out", fix)));
            }
        } else if cx.is_skipped(node) {
            cx.judge(node, Fate::Skipped, None);
        } else if !cx.peers.has_answered(node) {
            let fix = format!("Once it is back, run: manetctl --node {node} {what}\n{REJOIN}");
            cx.judge(node, Fate::Away, Some(Problem::new("it does not answer", fix)));
        } else {
            cx.judge(node, Fate::Unchanged, cx.obstacle(node));
            targets.insert(node);
        }
    }
    if targets.is_empty() || targets.iter().any(|&node| cx.obstacle(node).is_some()) {
        return Err(problem!("nothing was changed, because not every node can take part", ""));
    }
    Ok(targets)
}

/// The trial cannot show whether a change to `target` cuts off a node that is away.
fn name_silent_others(cx: &mut Context, target: NodeId) {
    for node in &cx.known() - &cx.excluded() {
        if !cx.peers.has_answered(node) && !cx.is_skipped(node) {
            let problem = problem!(
                "it does not answer, so this change may cut it off unseen",
                "If it cannot be reached once it is back, undo the change on {target}."
            );
            cx.judge(node, Fate::Away, Some(problem));
        }
    }
}
