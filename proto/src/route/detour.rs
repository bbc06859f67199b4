//! Ways to join a route further along, from what a node knows of its neighbours' neighbours.

use super::{Route, trail};
use crate::env::Env;
use crate::link::Links;
use crate::wire::{Extensions, Reluctant};
use crate::{Addition, Cost, NodeId, Relay};

/// One or two sound links that end on a route's path.
pub(crate) struct Detour {
    pub(super) nodes: Vec<NodeId>,
    /// How much less it costs than the part of the path that it replaces.
    saving: i32,
}

impl Detour {
    /// The detour that leaves the least distance, and of those the one that joins `route` latest.
    pub(crate) fn best(links: &Links, route: &Route) -> Option<Self> {
        let mut replaced = Cost(0);
        let detours = route.path.iter().zip(&route.costs).filter_map(|(&node, &link)| {
            replaced = replaced + link;
            let (cost, relay) = cheapest_way(links, node)?;
            let nodes = relay.into_iter().chain([node]).collect();
            Some(Self { nodes, saving: i32::from(replaced.0) - i32::from(cost.0) })
        });
        detours.max_by_key(|detour| detour.saving)
    }

    /// A way that cuts a corner off `route`. Relays that were chosen on purpose are left out only when
    /// the destination itself is in range, since no search would then choose one.
    pub(super) fn shortcut(env: &Env, links: &Links, route: &Route) -> Option<Self> {
        let way = env.uses(Addition::CutCorners).then(|| Self::best(links, route))??;
        let is_direct = way.nodes.first() == route.path.last();
        (way.saving > 0 && (is_direct || !trail::is_deliberate(&route.extensions))).then_some(way)
    }

    /// The way along `nodes`, from a neighbour to the destination.
    pub(crate) fn along(nodes: Vec<NodeId>) -> Self {
        Self { nodes, saving: 0 }
    }
}

/// The cost of the best way to `node` over one link or two, and its relay.
fn cheapest_way(links: &Links, node: NodeId) -> Option<(Cost, Option<NodeId>)> {
    let direct = links.to(node).filter(|link| link.is_sound()).map(|link| (link.cost(), None));
    let relayed = links.usable().filter_map(|link| {
        let onward = link.report().link_to(node).filter(|onward| onward.is_good())?;
        let is_willing = link.relay() == Relay::Always
            && link.report().extensions().one::<Reluctant>().is_none();
        (link.is_sound() && is_willing)
            .then(|| (link.cost() + onward.cost, Some(link.neighbor().node)))
    });
    direct.into_iter().chain(relayed).min()
}
