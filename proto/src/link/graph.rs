//! The cheapest ways to the nodes nearby, over this node's links and those in its neighbours' reports.

use std::collections::{BTreeMap, BTreeSet};

use super::Link;
use crate::wire::{Extensions, Reluctant};
use crate::{Cost, NodeId, Relay};

/// A shortest-path tree over sound links: the distance to each node, and the relay before it.
#[derive(Default)]
pub(crate) struct Tree(BTreeMap<NodeId, (Cost, Option<NodeId>)>);

impl Tree {
    /// Dijkstra's algorithm. A report also tells of the way back over each of its links, so a way can
    /// pass a node whose own report is not heard.
    pub(super) fn of<'a>(me: NodeId, usable: impl Iterator<Item = &'a Link>) -> Self {
        let neighbors: BTreeMap<_, _> = usable.map(|link| (link.node(), link)).collect();
        let (mut tree, mut open) = (Self::default(), BTreeSet::new());
        for (&node, link) in neighbors.iter().filter(|(_, link)| link.is_sound()) {
            tree.offer(&mut open, node, link.cost(), None);
        }
        while let Some((distance, relay)) = open.pop_first() {
            if tree.distance(relay) != Some(distance) {
                continue;
            }
            let onward: Vec<_> = match neighbors.get(&relay) {
                Some(link) if !link.is_willing() => continue,
                Some(link) => link.report().entries.iter().map(|&on| (on.node, on)).collect(),
                None => neighbors
                    .iter()
                    .filter_map(|(&node, link)| Some((node, link.report().link_to(relay)?)))
                    .collect(),
            };
            for (node, link) in onward.into_iter().filter(|on| on.0 != me && on.1.is_good()) {
                tree.offer(&mut open, node, distance + link.cost.max(Cost(1)), Some(relay));
            }
        }
        tree
    }

    fn offer(
        &mut self,
        open: &mut BTreeSet<(Cost, NodeId)>,
        node: NodeId,
        distance: Cost,
        relay: Option<NodeId>,
    ) {
        if self.distance(node).is_none_or(|known| distance < known) {
            self.0.insert(node, (distance, relay));
            open.insert((distance, node));
        }
    }

    pub(crate) fn distance(&self, node: NodeId) -> Option<Cost> {
        self.0.get(&node).map(|&(distance, _)| distance)
    }

    /// The cheapest way, from a neighbour to `node`.
    pub(crate) fn way_to(&self, node: NodeId) -> Vec<NodeId> {
        let back = std::iter::successors(Some(node), |node| self.0.get(node)?.1);
        let mut way: Vec<_> = back.collect();
        way.reverse();
        way
    }
}

impl Link {
    /// Whether the neighbour may be made a relay of a route that works without it.
    pub(crate) fn is_willing(&self) -> bool {
        self.relay() == Relay::Always && self.report().extensions.one::<Reluctant>().is_none()
    }
}
