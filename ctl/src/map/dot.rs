//! The map for Graphviz, with a box around each cluster.

use std::collections::BTreeMap;

use manet_proto::NodeId;
use manet_proto::control::{MapNode, Role};

use super::graph::{Graph, Quality, absence, role};

pub(super) fn text(graph: &Graph) -> String {
    let label = |node: NodeId, note: &str| {
        let (address, note) = (node.to_string(), Some(note).filter(|&note| note != "none"));
        let lines = [graph.names.of(node), Some(&address), note];
        let lines: Vec<String> = lines.into_iter().flatten().map(escape).collect();
        format!("\"{node}\" [label=\"{}\"", lines.join("\\n"))
    };
    let mut lines = vec![format!("graph mesh {{\n  label=\"{}\";", escape(&graph.summary()))];
    lines.push("  node [shape=box, style=rounded];".into());
    let mut clusters = BTreeMap::<_, Vec<&MapNode>>::new();
    graph.map.nodes.iter().for_each(|node| clusters.entry(node.leader).or_default().push(node));
    for (leader, nodes) in clusters {
        lines.push(leader.map_or("  {".into(), |leader| {
            format!("  subgraph \"cluster_{leader}\" {{\n    label=\"\"; color=gray;")
        }));
        for node in nodes {
            let width = if node.role == Role::Leader { 3 } else { 1 };
            lines.push(format!("    {}, penwidth={width}];", label(node.address, &role(node))));
        }
        lines.push("  }".into());
    }
    for node in &graph.map.missing {
        let label = label(node.address, &format!("missing: {}", absence(node)));
        lines.push(format!("  {label}, color=red, style=dashed];"));
    }
    for ((a, b), edge) in &graph.edges {
        let look = match edge.quality {
            Quality::Good => "color=black",
            Quality::Poor => "color=orange, style=dashed",
            Quality::Unusable => "color=red, style=dotted",
        };
        let label = escape(&edge.describe());
        lines.push(format!("  \"{a}\" -- \"{b}\" [{look}, label=\"{label}\", fontsize=9];"));
    }
    lines.join("\n") + "\n}"
}

/// Graphviz reads both backslashes and HTML's entities in a label.
fn escape(text: &str) -> String {
    text.replace('\\', r"\\").replace('"', r#"\""#).replace('&', "&amp;")
}
