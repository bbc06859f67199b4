//! Ways to join a route further along, from what a node knows of its neighbours' neighbours.

use crate::NodeId;
use crate::link::Links;

/// One or two good links that end on a route's path.
pub(crate) struct Detour {
    pub(super) nodes: Vec<NodeId>,
    /// Hops of the path that it replaces.
    replaces: usize,
}

impl Detour {
    /// The detour that leaves the fewest hops, and of those the one that joins `path` latest.
    pub(crate) fn best(links: &Links, path: &[NodeId]) -> Option<Self> {
        let detours = path.iter().zip(1..).filter_map(|(&node, replaces)| {
            let nodes = if links.is_good(node) {
                vec![node]
            } else {
                vec![links.relays_to(node).next()?, node]
            };
            Some(Self { nodes, replaces })
        });
        detours.max_by_key(|detour| path.len() + detour.replaces - detour.nodes.len())
    }

    pub(super) fn is_shorter(&self) -> bool {
        self.nodes.len() < self.replaces
    }
}
