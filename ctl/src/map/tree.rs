//! The map as text: a tree of the cheapest paths from the node that asked.

use std::collections::{BTreeMap, BTreeSet};

use manet_proto::NodeId;
use manet_proto::control::MapNode;

use super::graph::{Graph, Quality, absence, role, usable_links};
use crate::page::{Page, Tone};
use crate::words::or_dash;

pub(super) fn page(graph: &Graph) -> Page {
    let mut page = Page::new(graph.names.clone());
    let has_clusters = graph.map.nodes.iter().any(|node| node.leader.is_some());
    let header = ["NODE", "LINK TO IT", "LINKS", "ROLE", "CLUSTER"];
    page.table(&header[..if has_clusters { 5 } else { 3 }], rows(graph));
    page.table(
        &["MISSING", "WHY"],
        graph.map.missing.iter().map(|node| (Tone::Bad, [node.address.to_string(), absence(node)])),
    );
    page.table(
        &["UNUSABLE LINK", "WHY"],
        graph
            .faulty_links()
            .map(|(from, to, why)| (Tone::Doubtful, [format!("{from} to {to}"), why.into()])),
    );
    page.gap();
    page.quote(Tone::Plain, graph.summary());
    page
}

fn rows(graph: &Graph) -> Vec<(Tone, [String; 5])> {
    let (children, mut rows) = (children(graph), Vec::new());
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
        let tone = if edge.is_some_and(|edge| edge.quality != Quality::Good) {
            Tone::Doubtful
        } else {
            Tone::Plain
        };
        let cluster = node
            .leader
            .map(|leader| graph.names.of(leader).map_or(leader.to_string(), String::from));
        rows.push((
            tone,
            [
                format!("{lines}{branch}{}", node.address),
                or_dash(edge.map(|edge| edge.describe())),
                usable_links(node).to_string(),
                role(node),
                or_dash(cluster),
            ],
        ));
        stack.extend(below(Some(node.address)).map(|(place, &child)| {
            (child, Some(node.address), format!("{lines}{onward}"), place == 0)
        }));
    }
    rows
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
