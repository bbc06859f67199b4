//! Checks the conditions that keep routes free of loops, after every change to a route.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use manet_proto::{BootId, Cost, Label, RouteKey, SeqNo};

use crate::{address, node_at};

/// A label's place in the order that its destination issued labels in. The greater is the better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    boot: usize,
    number: i32,
    distance: Reverse<Cost>,
}

/// The audit knows what no node can: the order of each node's boots, and the labels from earlier
/// boots.
#[derive(Default)]
pub(super) struct Audit {
    boots: BTreeMap<usize, Vec<BootId>>,
    /// The last label of each node for each destination.
    held: BTreeMap<(usize, RouteKey), Rank>,
}

impl Audit {
    pub(super) fn on_boot(&mut self, node: usize, boot: BootId) {
        self.boots.entry(node).or_default().push(boot);
    }

    /// Checks that `node`'s label has not got worse, and that its next hop holds a better one.
    pub(super) fn check_label(
        &mut self,
        node: usize,
        to: RouteKey,
        via: usize,
        label: Label,
    ) -> Result<()> {
        let boots = self.boots.get(&node_at(to.node)).map_or(&[][..], Vec::as_slice);
        let boot = boots.iter().position(|&boot| boot == label.boot);
        let boot = boot.context("a label has an unknown boot ID")?;
        // Numbers start just below their wrap, so as signed numbers they only rise.
        let SeqNo(number) = label.number;
        let rank = Rank { boot, number: number.cast_signed(), distance: Reverse(label.distance) };
        let (before, ahead) = (self.held.insert((node, to), rank), self.held.get(&(via, to)));
        let (node, next) = (address(node), address(via));
        ensure!(
            before <= Some(rank),
            "{node}'s label for {to} got worse: from {before:?} to {rank:?}"
        );
        ensure!(
            to.node == next.into() || ahead > Some(&rank),
            "{node} holds {rank:?} for {to}, but its next hop {next} holds {ahead:?}"
        );
        Ok(())
    }
}

/// Checks that the next hops from `node` on, among `count` nodes, come to an end.
pub(super) fn check_walk(
    node: usize,
    count: usize,
    next_hop: impl Fn(usize) -> Option<usize>,
) -> Result<()> {
    let walk = || std::iter::successors(Some(node), |&here| next_hop(here));
    ensure!(
        walk().nth(count).is_none(),
        "routes loop: {:?}",
        walk().take(count.min(16) + 1).map(address).collect::<Vec<_>>()
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn label(boot: u32, number: u32, distance: u16) -> Label {
        Label { boot: BootId(boot), number: SeqNo(number), distance: Cost(distance) }
    }

    fn node_0() -> RouteKey {
        manet_proto::NodeId::from(address(0)).into()
    }

    fn after_a_restart_of_node_0() -> Audit {
        let mut audit = Audit::default();
        [7, 3].into_iter().for_each(|boot| audit.on_boot(0, BootId(boot)));
        audit.check_label(1, node_0(), 0, label(3, 1, 10)).unwrap();
        audit
    }

    #[test]
    fn a_label_from_an_earlier_boot_is_worse_whatever_its_number() {
        assert!(after_a_restart_of_node_0().check_label(1, node_0(), 0, label(7, 99, 10)).is_err());
    }

    #[test]
    fn a_next_hop_must_hold_a_strictly_better_label() {
        assert!(after_a_restart_of_node_0().check_label(2, node_0(), 1, label(3, 1, 20)).is_ok());
        assert!(after_a_restart_of_node_0().check_label(2, node_0(), 1, label(3, 1, 10)).is_err());
    }

    #[test]
    fn a_cycle_is_found() {
        assert!(check_walk(0, 3, |node| (node < 2).then_some(node + 1)).is_ok());
        assert!(check_walk(0, 3, |node| Some(1 + node % 2)).is_err());
    }
}
