//! Whether any routing could deliver a packet now: whether it "has a path".

use std::collections::BTreeSet;

use itertools::{Either, Itertools};

use super::Scenario;
use crate::Testbed;
use crate::packets::TTL;

pub(super) struct Paths<'a> {
    scenario: &'a Scenario,
    /// The nodes whose uplink is up.
    exits: BTreeSet<usize>,
    /// For each node, a number that it shares with the relays that it has a path to. `None` after a change.
    islands: Option<Vec<usize>>,
}

impl<'a> Paths<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        Self { scenario, exits: scenario.exits().collect(), islands: None }
    }

    /// Links may have changed, or nodes have started or stopped.
    pub(super) fn forget(&mut self) {
        self.islands = None;
    }

    pub(super) fn set_uplink(&mut self, node: usize, is_up: bool) {
        _ = if is_up { self.exits.insert(node) } else { self.exits.remove(&node) };
    }

    /// Whether a path leads to a node, or with `None` to the internet. Multicast is encrypted on each hop, and other
    /// packets from end to end.
    pub(super) fn leads(
        &mut self,
        testbed: &dyn Testbed,
        from: usize,
        to: Option<usize>,
        is_multicast: bool,
    ) -> bool {
        if !testbed.is_running(from) {
            return false;
        }
        let (topology, scenario) = (testbed.topology(), self.scenario);
        let relays = |node: usize| scenario.nodes[node].relays();
        let is_link = |a, b| scenario.carries(testbed, a, b) && scenario.carries(testbed, b, a);
        let islands = self.islands.get_or_insert_with(|| {
            topology.islands_by(|a, b| relays(a) && relays(b) && is_link(a, b))
        });
        let islands_at = |node: usize| match relays(node) {
            true => vec![islands[node]],
            false => {
                let near = topology.neighbors(node).filter(|&it| relays(it) && is_link(node, it));
                near.map(|relay| islands[relay]).collect_vec()
            }
        };
        let own = islands_at(from);
        let mut ends = to
            .map_or(Either::Left(self.exits.iter().copied()), |to| Either::Right([to].into_iter()));
        ends.any(|to| {
            let is_linked = is_link(from, to) || islands_at(to).iter().any(|it| own.contains(it));
            to == from
                || is_linked && (is_multicast || scenario.nodes[to].reads(&scenario.nodes[from]))
        })
    }
}

impl Scenario {
    /// Whether any frame of `from` reaches the daemon of `to`, and is accepted.
    pub(crate) fn carries(&self, testbed: &dyn Testbed, from: usize, to: usize) -> bool {
        testbed.topology().loss(from, to).is_some_and(|loss| self.medium.loss_with(loss) < 1.0)
            && testbed.is_running(to)
            && self.nodes[to].accepts(from, &self.nodes[from])
    }
}

/// Whether even the shortest way between two nodes has more hops than a packet may take.
pub(super) fn is_too_far(testbed: &dyn Testbed, from: usize, to: usize) -> bool {
    let (topology, most) = (testbed.topology(), usize::from(TTL));
    topology.count() > most && topology.hops_from(from).get(&to).is_some_and(|&hops| hops > most)
}
