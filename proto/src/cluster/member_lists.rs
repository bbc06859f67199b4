//! Who is in which of ARCH's groups. Each leader's report lists its group for its parent, and the
//! nodes on the way there add that member list to their own. So a parent knows through which neighbour to
//! find each node of its group, and so does every node on the way down.

use std::collections::BTreeSet;

use super::{Hierarchy, followers};
use crate::NodeId;
use crate::env::Env;
use crate::link::Links;
use crate::wire::{Extension, Extensions, Level, MemberList, ShortId};

/// Nodes in one list. A longer one says only that it is long, so reports stay small, and those near
/// the root do not change with every move below them.
const MAX_NODES: usize = 128;

/// The member lists that neighbours pass to this node, each with that neighbour.
pub(crate) fn member_lists_for(
    me: NodeId,
    links: &Links,
) -> impl Iterator<Item = (NodeId, &MemberList)> {
    links.good().flat_map(move |link| {
        let lists =
            link.report().extensions.all::<MemberList>().filter(move |list| list.upstream == me);
        lists.take(Level::MAX.0.into()).map(|list| (link.node(), list))
    })
}

/// The member lists that this node passes on, one for each level above its own at most.
pub(crate) fn own_member_lists(env: &Env, links: &Links, hierarchy: &Hierarchy) -> Vec<Extension> {
    let list = |level: Level| {
        let upstream = hierarchy.upstream(level)?;
        let is_parents = level.below() == Some(hierarchy.level());
        let mut nodes = BTreeSet::<ShortId>::new();
        if is_parents {
            nodes.insert(env.me.node.into());
            nodes.extend(followers(env, links).map(|link| ShortId::from(link.node())));
        }
        let mut complete = true;
        for (_, list) in member_lists_for(env.me.node, links) {
            if list.level == level || (is_parents && list.level < level) {
                nodes.extend(list.nodes.iter().flatten());
                complete &= list.nodes.is_some();
            }
        }
        let nodes = (complete && nodes.len() <= MAX_NODES).then(|| Vec::from_iter(nodes));
        let is_empty = nodes.as_ref().is_some_and(Vec::is_empty);
        (!is_empty).then_some(Extension::MemberList(MemberList { level, upstream, nodes }))
    };
    hierarchy.group_levels().filter_map(list).collect()
}
