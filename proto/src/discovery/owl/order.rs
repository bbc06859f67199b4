//! The ordered walk search algorithm (§4.3, with two-hop neighbourhoods): where a walk goes next.

use std::collections::BTreeSet;

use super::hints::Hints;
use crate::NodeId;
use crate::collections::keep_latest;
use crate::env::Env;
use crate::link::{Link, Links};
use crate::wire::{Admit, DistanceHint, Extensions, Hop, ReportEntry, Request, Walk};

/// Adds this node and its neighbours to what `walk` has covered, which forgets the earliest.
pub(super) fn cover(env: &Env, links: &Links, walk: &mut Walk) {
    let admitted = links.usable().filter(|link| link.is_admitted(walk.request.admit));
    keep_latest(
        &mut walk.covered,
        admitted.map(Link::node).chain([env.me.node]),
        Walk::MAX_COVERED,
    );
}

/// The best of the `open` neighbours: the destination or one next to it, then the preferred
/// neighbour, and then the first child in order. `shunned` are nodes to head away from.
pub(super) fn next_hop(
    env: &mut Env,
    hints: &mut Hints,
    walk: &Walk,
    open: &[&Link],
    shunned: &BTreeSet<NodeId>,
) -> Option<NodeId> {
    let (destination, admit, now) = (walk.request.destination.node, walk.request.admit, env.now);
    let ends_here = open.iter().find(|link| link.node() == destination);
    let ends_next = || {
        open.iter()
            .filter(|link| neighbors(link, admit).any(|far| far == destination))
            .min_by_key(|link| !link.is_good())
    };
    if let Some(link) = ends_here.or_else(ends_next) {
        return Some(link.node());
    }
    // Hints that are longer than the route was from its break lead back to that break.
    let before_break = walk.request.extensions.one::<Vec<DistanceHint>>().and_then(|it| it.first());
    let is_onward = |hops: u8| before_break.is_none_or(|old| hops <= old.hops.saturating_add(1));
    let is_open =
        |hops, via| is_onward(hops) && open.iter().any(|link| link.node() == via && link.is_good());
    if walk.informed
        && let Some(preferred) = hints.use_preferred(destination, now, is_open)
    {
        return Some(preferred);
    }
    let covered: BTreeSet<NodeId> = walk.covered.iter().copied().collect();
    let children =
        open.iter().filter(|link| !is_pruned(walk, link) && sees_more(link, admit, &covered));
    let order = |link: &&&Link| {
        let known = hints.distance_via(destination, link.node(), now).filter(|_| walk.informed);
        let common = neighbors(link, admit).filter(|far| shunned.contains(far)).count();
        let leads_back = known.is_some_and(|hops| !is_onward(hops));
        (leads_back, !link.is_good(), known.unwrap_or(u8::MAX), common, env.lot())
    };
    children.min_by_key(order).map(|link| link.node())
}

/// A neighbour of an earlier node of the path is no deeper in the tree. It is that node's child, so
/// backtracking still reaches it.
fn is_pruned(walk: &Walk, link: &Link) -> bool {
    let Request { path, lost, .. } = &walk.request;
    // The neighbour that a repair's source has lost may still report the link between them.
    let is_broken = |hop: &Hop| *lost == Some(link.node()) && *hop == path.first();
    let mut earlier = path.iter().rev().skip(1).filter(|hop| !is_broken(hop));
    // A poor link from that node must not stand in for a good one from here.
    let will_do = |back: ReportEntry| back.is_good() || (!link.is_good() && !back.standby);
    earlier.any(|hop| link.report().link_to(hop.node).is_some_and(will_do))
}

/// Whether the neighbour may have one of its own that the walk has not covered.
fn sees_more(link: &Link, admit: Admit, covered: &BTreeSet<NodeId>) -> bool {
    link.report().entries.is_empty() || neighbors(link, admit).any(|far| !covered.contains(&far))
}

/// A neighbour's own neighbours.
pub(super) fn neighbors(link: &Link, admit: Admit) -> impl Iterator<Item = NodeId> {
    let entries = link.report().entries.iter();
    entries.filter(move |entry| admit == Admit::Usable || entry.is_good()).map(|entry| entry.node)
}
