//! What every kind of command works with, and the roll-call that each begins with.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use manet_problem::{Problem, problem};
use manet_proto::control::Map;
use manet_proto::{Instant, NodeId, Text};

use super::command::{Command, Earlier, Fate, NodeVerdict, Task, Verdict};
use super::peers::{Goal, Inability, Peers, Until};
use super::roster::Roster;
use super::trust::{Standing, Trust};

/// Tries for a node that the map lacks. Each takes seconds, and the node is most likely off.
const TRIES_IF_AWAY: u32 = 2;

/// The time that nodes get to pin a neighbour that they had not, before they are asked again.
const PINNING_TIME: Duration = Duration::from_secs(1);

/// Something the driver of a [`Session`](crate::Session) must do, in this order.
#[derive(Debug)]
pub enum Output {
    /// Put this question to a node, and hand over what comes of it in any case.
    Ask(NodeId, Vec<u8>),
    /// Replace the stored roster. If that fails, go no further.
    Store(Roster),
    /// Tell the admin of an earlier change.
    Earlier(Earlier),
    /// Tell the admin what is being done.
    Progress(String),
    /// The command has ended. Only a last [`Store`](Self::Store) follows.
    Done(Verdict),
}

pub(super) struct Context {
    pub(super) now: Instant,
    pub(super) command: Command,
    pub(super) map: Map,
    pub(super) roster: Roster,
    pub(super) peers: Peers,
    pub(super) trust: Trust,
    pub(super) verdict: Verdict,
    pub(super) outputs: VecDeque<Output>,
}

impl Context {
    pub(super) fn own(&self) -> NodeId {
        self.map.origin
    }

    /// The addresses that are asked nothing.
    pub(super) fn excluded(&self) -> BTreeSet<NodeId> {
        let earlier = BTreeSet::from_iter(self.roster.excluded().keys().copied());
        match &self.command.task {
            Task::Rotate(without) => &earlier | without,
            Task::Admit(named) => &earlier - named,
            Task::Set { .. } | Task::Forget(_) => earlier,
        }
    }

    pub(super) fn is_on_map(&self, node: NodeId) -> bool {
        self.map.nodes.iter().any(|shown| shown.address == node)
    }

    /// The nodes that answer, and those that should: by the roster, by a pin, or since they were lately seen.
    pub(super) fn known(&self) -> BTreeSet<NodeId> {
        let seen = self.map.missing.iter().filter(|node| node.last_seen_ms.is_some());
        let remembered = seen.map(|node| node.address).chain(self.trust.pinned());
        let answering =
            self.peers.all().map(|(node, _)| node).filter(|&node| self.peers.has_answered(node));
        let on_map = self.map.nodes.iter().map(|node| node.address);
        let expected = remembered.filter(|&node| !self.roster.is_forgotten(node));
        expected
            .chain(self.roster.members())
            .chain(on_map)
            .chain(answering)
            .chain([self.own()])
            .collect()
    }

    /// Asks who is there. It is called again for nodes that only pins tell of, and for pins that were still missing.
    pub(super) fn call_roll(&mut self) {
        let is_first = self.peers.all().next().is_none();
        let named = match &self.command.task {
            Task::Set { target, .. } => BTreeSet::from_iter(*target),
            Task::Admit(named) => named.clone(),
            Task::Rotate(_) | Task::Forget(_) => BTreeSet::new(),
        };
        let mut wanted = &named | &self.roster.in_doubt().chain([self.own()]).collect();
        wanted.extend(self.map.nodes.iter().map(|node| node.address));
        // A change to one node can cut off any other.
        if named.is_empty() || matches!(self.command.task, Task::Set { .. }) {
            wanted.extend(self.known());
            wanted.extend(self.map.missing.iter().map(|node| node.address));
        }
        let lacks_pins =
            self.roster.is_empty() && self.trust.with(Standing::Unverified).next().is_some();
        wanted.retain(|&node| {
            self.peers.get(node).is_none() || lacks_pins && self.peers.report(node).is_some()
        });
        self.peers.new_round(
            if is_first || !lacks_pins { self.now } else { self.now + PINNING_TIME },
            None,
        );
        for node in &wanted - &self.excluded() {
            let tries = if self.is_on_map(node) { Goal::TRIES } else { TRIES_IF_AWAY };
            self.peers.pursue([node], &Goal::ask(Until::Answers).with_tries(tries));
        }
    }

    pub(super) fn assess(&mut self) {
        self.trust =
            Trust::new(self.own(), &self.peers, &self.roster, &self.excluded(), &self.command.skip);
    }

    pub(super) fn review_journal(&mut self) {
        let earlier = self.roster.review(|node| self.peers.report(node));
        self.outputs.extend(earlier.into_iter().map(Output::Earlier));
    }

    /// Whether the admin has said to go on without `node`.
    pub(super) fn is_skipped(&self, node: NodeId) -> bool {
        let is_vouched_for = self.trust.of(node) == Some(&Standing::Verified)
            || self.roster.identity(node).is_some();
        self.command.skip.contains(&node) || self.command.skip_unverified && !is_vouched_for
    }

    /// Why a node that has answered can be given no order.
    pub(super) fn obstacle(&self, node: NodeId) -> Option<Problem> {
        if let Some(Standing::Contradicted(problem)) = self.trust.of(node) {
            return Some(problem.clone());
        }
        self.inability(node)
    }

    pub(super) fn inability(&self, node: NodeId) -> Option<Problem> {
        let peer = self.peers.get(node)?;
        match peer.inability {
            Some(Inability::OldRelease) => Some(problem!(
                "its release of manetd cannot be changed from afar",
                "Upgrade it, or change it by hand and leave it out with: --skip {node}"
            )),
            Some(Inability::NoAdmins) => Some(problem!(
                "it has no `admins`",
                "Add the public key to its config, or change it by hand and leave it out with: --skip {node}"
            )),
            None => peer.report.as_ref()?.problem.as_deref().map(Problem::from_printed),
        }
    }

    /// Why `node` has not reached the goal of the last round.
    pub(super) fn setback(&self, node: NodeId) -> Option<Problem> {
        let silent =
            || problem!("it stopped answering", "Try again, or leave it out with: --skip {node}");
        (!self.peers.has_reached(node)).then(|| self.peers.refusal(node).unwrap_or_else(silent))
    }

    pub(super) fn judge(&mut self, node: NodeId, fate: Fate, problem: Option<Problem>) {
        let identity = self.peers.report(node).map(|report| report.identity);
        // Only the roster knows of a node that no answering one has met.
        let hides_others = fate == Fate::Away && self.roster.identity(node).is_none();
        let warning =
            "It is not on the roster, so there may be nodes behind it that are not listed here.";
        let problem =
            problem.map(|problem| if hides_others { problem.and(warning) } else { problem });
        self.verdict.nodes.insert(node, NodeVerdict { fate, identity, problem });
    }

    pub(super) fn admit(&mut self, node: NodeId) {
        let name = self.name(node);
        if let Some(report) = self.peers.report(node).filter(|report| report.problem.is_none()) {
            self.roster.admit(node, report.identity, name);
        }
    }

    /// Fills an empty roster with the nodes that a chain of pins vouches for.
    pub(super) fn fill_roster(&mut self) {
        if self.roster.is_empty() {
            let verified = Vec::from_iter(self.trust.with(Standing::Verified));
            let count = verified.len();
            self.tell(format!(
                "There is no roster yet, so pins decide who is trusted. They vouch for {count}."
            ));
            verified.into_iter().for_each(|node| self.admit(node));
        }
    }

    fn name(&self, node: NodeId) -> Option<Text> {
        self.map.nodes.iter().find(|shown| shown.address == node)?.name.clone()
    }

    /// The links from the admin's node to each other on the map.
    pub(super) fn hops(&self) -> BTreeMap<NodeId, usize> {
        let links =
            BTreeMap::from_iter(self.map.nodes.iter().map(|node| (node.address, &node.links)));
        hops_from(self.own(), |node| {
            let usable =
                links.get(&node).into_iter().copied().flatten().filter(|link| link.cost.is_some());
            usable.map(|link| link.neighbor).collect()
        })
    }

    pub(super) fn tell(&mut self, progress: String) {
        self.outputs.push_back(Output::Progress(progress));
    }

    pub(super) fn store(&mut self) {
        self.outputs.push_back(Output::Store(self.roster.clone()));
    }
}

/// A breadth-first search.
pub(super) fn hops_from(
    start: NodeId,
    onward: impl Fn(NodeId) -> Vec<NodeId>,
) -> BTreeMap<NodeId, usize> {
    let (mut hops, mut queue) = (BTreeMap::from([(start, 0)]), VecDeque::from([(start, 0)]));
    while let Some((node, distance)) = queue.pop_front() {
        for next in onward(node) {
            hops.entry(next).or_insert_with(|| {
                queue.push_back((next, distance + 1));
                distance + 1
            });
        }
    }
    hops
}

/// What to do for a node that a change has left behind.
pub(super) const REJOIN: &str =
    "If it is cut off, run the command that `manetctl invite` prints on it, with --force.";
