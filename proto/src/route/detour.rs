//! Ways to join a route further along, from what a node knows of its neighbours' neighbours.

use super::{Route, trail};
use crate::env::Env;
use crate::link::Links;
use crate::wire::{Extensions, Reluctant};
use crate::{Addition, NodeId};

/// One or two good links that end on a route's path.
pub(crate) struct Detour {
    pub(super) nodes: Vec<NodeId>,
    /// Hops of the path that it replaces.
    replaces: usize,
}

impl Detour {
    /// The detour that leaves the fewest hops, and of those the one that joins `path` latest.
    pub(crate) fn best(links: &Links, path: &[NodeId]) -> Option<Self> {
        let is_willing = |relay: &NodeId| {
            links
                .to(*relay)
                .is_some_and(|link| link.report().extensions().one::<Reluctant>().is_none())
        };
        let detours = path.iter().zip(1..).filter_map(|(&node, replaces)| {
            let nodes = if links.is_good(node) {
                vec![node]
            } else {
                vec![links.relays_to(node).find(is_willing)?, node]
            };
            Some(Self { nodes, replaces })
        });
        detours.max_by_key(|detour| path.len() + detour.replaces - detour.nodes.len())
    }

    /// A way that cuts a corner off `route`. Relays that were chosen on purpose are left out only when
    /// the destination itself is in range, since no search would then choose one.
    pub(super) fn shortcut(env: &Env, links: &Links, route: &Route) -> Option<Self> {
        let is_direct = |way: &Self| way.nodes.len() == 1 && way.replaces == route.path.len();
        let way = env.uses(Addition::CutCorners).then(|| Self::best(links, &route.path))??;
        (way.nodes.len() < way.replaces
            && (is_direct(&way) || !trail::is_deliberate(&route.extensions)))
        .then_some(way)
    }

    /// The way along `nodes`, from a neighbour to the destination.
    pub(crate) fn along(nodes: Vec<NodeId>) -> Self {
        Self { nodes, replaces: 0 }
    }
}
