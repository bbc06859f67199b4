//! Ways to join a route further along, from what a node knows of its neighbours' links.

use super::{Route, metrics};
use crate::env::Env;
use crate::link::Links;
use crate::{Cost, NodeId};

/// A refresh takes a shortcut that saves this share of the part that it replaces. Estimates of airtime
/// differ by less than that by chance.
const SOME: f64 = 0.15;

/// A shortcut that saves this share is worth a refresh of its own. A sparse flow takes so little
/// airtime that it needs the second.
const MUCH: f64 = 0.22;
const MUCH_IF_SPARSE: f64 = 0.9;

/// A few sound links that end on a route's path.
pub(crate) struct Detour {
    pub(super) nodes: Vec<NodeId>,
    /// The share that it saves of the part of the path that it replaces.
    saving: f64,
}

impl Detour {
    /// The detour that leaves the least distance, and of those the one that joins `route` latest.
    pub(crate) fn best(env: &Env, links: &Links, route: &Route) -> Option<Self> {
        let (tree, mut replaced) = (links.tree(env), Cost(0));
        let joins =
            route.path.iter().zip(route.present_costs(links)).filter_map(|(&node, link)| {
                replaced = replaced + link;
                Some((node, i32::from(replaced.0) - i32::from(tree.distance(node)?.0), replaced))
            });
        let joins: Vec<_> = joins.collect();
        let &(node, most, _) = joins.iter().max_by_key(|join| join.1)?;
        let &(.., replaced) = joins.iter().find(|join| join.1 == most)?;
        Some(Self {
            nodes: tree.way_to(node),
            saving: f64::from(most) / f64::from(replaced.0.max(1)),
        })
    }

    /// A way that cuts a corner off `route`. Relays that were chosen on purpose are left out only when
    /// the destination itself is in range, since no search would then choose one.
    pub(super) fn shortcut(env: &Env, links: &Links, route: &Route) -> Option<Self> {
        let way = env.features.route.cut_corners.then(|| Self::best(env, links, route))??;
        let way = Some(way).filter(|way| !route.path.starts_with(&way.nodes))?;
        let is_direct = way.nodes.first() == route.path.last();
        (way.saving > SOME && (is_direct || !metrics::is_deliberate(&route.extensions)))
            .then_some(way)
    }

    /// The way along `nodes`, from a neighbour to the destination.
    pub(crate) fn along(nodes: Vec<NodeId>) -> Self {
        Self { nodes, saving: 0.0 }
    }

    pub(super) fn saves_much(&self, is_sparse: bool) -> bool {
        self.saving > if is_sparse { MUCH_IF_SPARSE } else { MUCH }
    }
}

impl Route {
    /// The cost of each link on the path: as it is now where this node knows that, or else as offered.
    pub(super) fn present_costs(&self, links: &Links) -> impl Iterator<Item = Cost> {
        let before = std::iter::once(None).chain(self.path.iter().copied().map(Some));
        let owner = self.path.last().copied();
        before.zip(&self.path).zip(&self.costs).map(move |((from, &to), &offered)| {
            let present = match from {
                None => links.to(to).map(|link| link.cost_towards(owner.unwrap_or(to))),
                Some(from) => links.reported_cost(from, to),
            };
            present.unwrap_or(offered)
        })
    }
}
