//! Changes the mesh's key in three steps, each finished on all nodes before the next: accept the new key, sign
//! with it, and drop the others. Nodes stay neighbours wherever that stops, and a new rotation can begin from there.

use std::collections::BTreeSet;
use std::time::Duration;

use manet_problem::{Problem, problem};
use manet_proto::NodeId;

use super::command::Fate;
use super::context::{Context, REJOIN, hops_from};
use super::peers::{Goal, Plan, Until};
use super::roster::Unfinished;
use super::trust::Standing;
use crate::message::{KeyId, MAX_KEPT, Step};

/// How long a frame or a packet under the old key can still wait in a queue.
const IN_FLIGHT: Duration = Duration::from_secs(3);

/// Looks at the links under the new key. One that is down for a moment need not end the rotation.
const CHECKS: u8 = 3;

/// The round that is under way.
enum Phase {
    Accept,
    Sign,
    Check { left: u8 },
    Drop,
}

pub(super) struct Rotation {
    key: KeyId,
    recipients: BTreeSet<NodeId>,
    what: String,
    phase: Phase,
}

impl Rotation {
    pub(super) fn start(cx: &mut Context, without: &BTreeSet<NodeId>) -> Result<Self, Problem> {
        let known = cx.known();
        exclude(cx, &known, without)?;
        let recipients = choose_recipients(cx, &known)?;
        cx.fill_roster();
        cx.store();
        let signing =
            recipients.iter().filter_map(|&node| cx.peers.report(node)?.keys.first().copied());
        let in_use = BTreeSet::from_iter(signing).into_iter().take(MAX_KEPT).collect();
        let secret = cx.peers.draw_key();
        let (key, accept) = (KeyId::of(&secret), Plan::Accept { key: secret, in_use });
        let listed = Vec::from_iter(recipients.iter().map(NodeId::to_string)).join(", ");
        cx.tell(format!("The new key goes to {listed}."));
        cx.peers.new_round(cx.now, None);
        cx.peers.pursue(recipients.clone(), &Goal::order(accept, Until::Accepts(key)));
        let what = without
            .iter()
            .fold("rotate-key".into(), |what, node| format!("{what} --without {node}"));
        Ok(Self { key, recipients, what, phase: Phase::Accept })
    }

    /// Goes on after a round, and says whether another has begun.
    pub(super) fn advance(&mut self, cx: &mut Context) -> Result<bool, Problem> {
        let key = self.key;
        if self.recipients.iter().any(|&node| !cx.peers.has_reached(node)) {
            return Err(self.fail(cx, |cx, node| cx.setback(node)));
        }
        let (phase, wait, goal) = match self.phase {
            Phase::Accept => {
                let (change, what) = (cx.peers.change, self.what.clone());
                let away = cx.verdict.nodes.iter().filter(|(_, node)| node.fate == Fate::Away);
                let nodes = &self.recipients | &away.map(|(&node, _)| node).collect();
                cx.roster.begin(Unfinished { change, what, key: Some(key), nodes });
                cx.store();
                (
                    Phase::Sign,
                    Duration::ZERO,
                    Goal::order(Plan::Step(Step::Sign(key)), Until::SignsWith(key)),
                )
            }
            Phase::Sign => {
                (Phase::Check { left: CHECKS }, IN_FLIGHT, Goal::ask(Until::SignsWith(key)))
            }
            Phase::Check { left } => match cut_off(cx, &self.recipients) {
                cut if cut.is_empty() => {
                    cx.tell("Every node signs with the new key. Dropping the old one.".into());
                    (
                        Phase::Drop,
                        Duration::ZERO,
                        Goal::order(Plan::Step(Step::DropOthers(key)), Until::HasOnly(key)),
                    )
                }
                _ if left > 1 => {
                    (Phase::Check { left: left - 1 }, IN_FLIGHT, Goal::ask(Until::SignsWith(key)))
                }
                cut => {
                    return Err(
                        self.fail(cx, |_, node| cut.contains(&node).then(|| unreached(node)))
                    );
                }
            },
            Phase::Drop => {
                self.recipients.iter().for_each(|&node| cx.judge(node, Fate::Changed, None));
                cx.roster.end(cx.peers.change, |node| !self.recipients.contains(&node));
                return Ok(false);
            }
        };
        cx.peers.new_round(cx.now + wait, None);
        cx.peers.pursue(self.recipients.clone(), &goal);
        self.phase = phase;
        Ok(true)
    }

    fn fail(
        &self,
        cx: &mut Context,
        setback: impl Fn(&Context, NodeId) -> Option<Problem>,
    ) -> Problem {
        let mut open = Vec::new();
        for &node in &self.recipients {
            let fate = match self.phase {
                Phase::Accept => Fate::Unchanged,
                Phase::Drop if cx.peers.has_reached(node) => Fate::Changed,
                _ => Fate::AcceptsOldKey,
            };
            open.extend((fate != Fate::Changed).then(|| node.to_string()));
            cx.judge(node, fate, setback(cx, node));
        }
        let (open, what) = (open.join(", "), &self.what);
        problem!("the old key is still accepted by {open}", "Run this again: manetctl {what}")
    }
}

/// This is stored even if the rotation is then refused, or a later one would give these nodes the key.
fn exclude(
    cx: &mut Context,
    known: &BTreeSet<NodeId>,
    without: &BTreeSet<NodeId>,
) -> Result<(), Problem> {
    if without.contains(&cx.own()) || cx.is_skipped(cx.own()) {
        return Err(problem!(
            "the admin's own node cannot be left out",
            "Run this on another node."
        ));
    }
    // A slip in the address would hand the new key to the very node that is meant.
    let is_known = |node: &&NodeId| known.contains(node) || cx.roster.excluded().contains_key(node);
    if let Some(node) = without.iter().find(|node| !is_known(node)) {
        return Err(problem!(
            "no node knows of {node}",
            "Check the address. A node that does not answer gets no key even without --without."
        ));
    }
    for &node in without {
        let identities = cx.trust.identities_of(node, &cx.roster);
        cx.roster.exclude(node, identities);
    }
    cx.store();
    Ok(())
}

/// Every node that may be there must be verified, or be left out in so many words.
fn choose_recipients(
    cx: &mut Context,
    known: &BTreeSet<NodeId>,
) -> Result<BTreeSet<NodeId>, Problem> {
    let (excluded, mut recipients, mut is_blocked) = (cx.excluded(), BTreeSet::new(), false);
    for &node in known.union(&excluded) {
        let is_expected = cx.is_on_map(node) || cx.roster.identity(node).is_some();
        if excluded.contains(&node) {
            cx.judge(node, Fate::Excluded, None);
        } else if cx.is_skipped(node) {
            cx.judge(node, Fate::Skipped, Some(Problem::new("it gets no new key", REJOIN)));
        } else if !cx.peers.has_answered(node) && !is_expected {
            cx.judge(
                node,
                Fate::Away,
                Some(Problem::new("it does not answer, and gets no new key", REJOIN)),
            );
        } else {
            let objection = objection(cx, node);
            is_blocked |= objection.is_some();
            cx.judge(node, Fate::Unchanged, objection);
            recipients.insert(node);
        }
    }
    if !is_blocked {
        for node in cut_off(cx, &recipients) {
            is_blocked = true;
            cx.judge(node, Fate::Unchanged, Some(unreached(node)));
        }
    }
    if is_blocked {
        let cause = "the key was not changed, because not every node can be given the new one";
        let fix =
            "Excluded nodes stay so, but keep the key that they have until a rotation succeeds.";
        return Err(Problem::new(cause, if excluded.is_empty() { "" } else { fix }));
    }
    Ok(recipients)
}

fn objection(cx: &Context, node: NodeId) -> Option<Problem> {
    cx.obstacle(node).or_else(|| match cx.peers.report(node) {
        None => Some(problem!(
            "it does not answer, and would be cut off",
            "Wait for it, or leave it out with: --skip {node}"
        )),
        Some(_) if cx.trust.of(node) != Some(&Standing::Verified) => Some(problem!(
            "nothing vouches for its identity",
            "If `manetctl status` on the node itself shows this identity, run: manetctl admit {node}\n\
             Otherwise leave it out with: --skip {node}"
        )),
        Some(report) if report.keys.is_empty() => {
            Some(problem!("it has no key to rotate", "Give every node the same `key_file` first."))
        }
        Some(report) => report.pending.map(|change| {
            problem!("change {change:08x} is still on trial", "Try again when that is over.")
        }),
    })
}

/// The recipients that the admin's node cannot reach through recipients alone, by their own signed reports.
fn cut_off(cx: &Context, recipients: &BTreeSet<NodeId>) -> Vec<NodeId> {
    let reached = hops_from(cx.own(), |node| {
        let relay = cx.peers.report(node).filter(|report| report.relays || node == cx.own());
        let neighbors = relay.into_iter().flat_map(|report| &report.neighbors);
        neighbors.copied().filter(|neighbor| recipients.contains(neighbor)).collect()
    });
    recipients.iter().copied().filter(|node| !reached.contains_key(node)).collect()
}

fn unreached(node: NodeId) -> Problem {
    problem!(
        "it is reached only through nodes that get no new key",
        "Give it a link to another node, or leave it out with: --skip {node}"
    )
}
