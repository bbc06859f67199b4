//! The map as text: a tree of the cheapest paths from the node that asked.

use std::collections::{BTreeMap, BTreeSet};

use manet_proto::NodeId;
use manet_proto::control::MapNode;

use super::graph::{Graph, Quality, absence, role};
use crate::page::{Page, Table, Tone};
use crate::words::or_dash;

pub(super) fn page(graph: &Graph) -> Page {
    let mut page = Page::new(graph.names.clone());
    page.table(tree(graph));
    let mut missing = Table::new(&["MISSING", "WHY"]);
    for node in &graph.map.missing {
        missing.row(Tone::Bad, &[&node.address, &absence(node)]);
    }
    page.table(missing);
    let mut unusable = Table::new(&["UNUSABLE LINK", "WHY"]);
    for (from, to, why) in graph.faulty_links() {
        unusable.row(Tone::Doubtful, &[&format!("{from} to {to}"), &why]);
    }
    page.table(unusable);
    page.gap();
    page.quote(Tone::Plain, graph.summary());
    page
}

fn tree(graph: &Graph) -> Table {
    let has_clusters = graph.map.nodes.iter().any(|node| node.leader.is_some());
    let header = ["NODE", "LINK TO IT", "LINKS", "ROLE", "CLUSTER"];
    let mut table = Table::new(&header[..if has_clusters { 5 } else { 3 }]);
    let children = children(graph);
    let below = |parent| children.get(&parent).into_iter().flatten().rev().enumerate();
    // Each node that is still to be shown: its parent, the lines to its left, and whether it is the last child.
    let mut stack: Vec<_> =
        below(None).map(|(_, &node)| (node, None, String::new(), true)).collect();
    while let Some((node, parent, lines, is_last)) = stack.pop() {
        let (branch, onward) = match (parent, is_last) {
            (None, _) => ("", ""),
            (_, true) => ("└ ", "  "),
            (_, false) => ("├ ", "│ "),
        };
        let edge = parent.and_then(|parent| graph.edge(parent, node.address));
        let is_good = edge.is_none_or(|edge| edge.quality == Quality::Good);
        let tone = if is_good { Tone::Plain } else { Tone::Doubtful };
        let place = format!("{lines}{branch}{}", node.address);
        let link = or_dash(edge.map(|edge| edge.describe()));
        let usable = node.links.iter().filter(|link| link.cost.is_some()).count();
        let cluster = or_dash(node.leader.map(|leader| graph.label(leader)));
        table.row(tone, &[&place, &link, &usable, &role(node), &cluster]);
        stack.extend(below(Some(node.address)).map(|(place, &child)| {
            (child, Some(node.address), format!("{lines}{onward}"), place == 0)
        }));
    }
    table
}

/// The children of each node in the tree, found by Dijkstra's search. Under `None` are the roots:
/// the origin, and any node that no link leads to.
fn children<'a>(graph: &Graph<'a>) -> BTreeMap<Option<NodeId>, Vec<&'a MapNode>> {
    let mut unplaced: BTreeMap<NodeId, &MapNode> =
        graph.map.nodes.iter().map(|node| (node.address, node)).collect();
    let (mut frontier, mut children) =
        (BTreeSet::from([(0, graph.map.origin, None)]), BTreeMap::<_, Vec<_>>::new());
    while let Some((distance, address, parent)) =
        frontier.pop_first().or_else(|| Some((0, *unplaced.keys().next()?, None)))
    {
        let Some(node) = unplaced.remove(&address) else { continue };
        children.entry(parent).or_default().push(node);
        for link in &node.links {
            let cost = graph.edge(address, link.neighbor).map(|edge| u32::from(edge.cost));
            frontier.extend(cost.map(|cost| (distance + cost, link.neighbor, Some(address))));
        }
    }
    children
}
