//! The map as a picture. A cluster's nodes share a colour, and each node and link has a tooltip.

use std::collections::BTreeMap;

use manet_draw::escape;
use manet_proto::NodeId;
use manet_proto::control::{MapNode, Role};

use super::graph::{Graph, absence, role};

use crate::words::cut;

const STYLE: &str = include_str!("picture.css");

/// Pixels for a hop, in a mesh whose nodes have one neighbour each. A denser one needs more.
const HOP: f64 = 62.0;

/// Pixels around the nodes, for their labels, and the height of the legend below them.
const MARGIN: f64 = 70.0;
const LEGEND: [f64; 2] = [720.0, 30.0];

/// Columns of a name that fit under a node.
const NAME_WIDTH: usize = 18;

/// The golden angle, so that the hues of any number of clusters lie apart.
const HUE_STEP: usize = 137;

pub(super) fn picture(graph: &Graph) -> String {
    let (places, [width, height]) = pixels(graph);
    let mut parts = Vec::new();
    for (&(a, b), edge) in &graph.edges {
        let (Some([x1, y1]), Some([x2, y2])) = (places.get(&a), places.get(&b)) else { continue };
        let title =
            escape(&format!("{} and {}: {}", graph.title(a), graph.title(b), edge.describe()));
        parts.push(format!(r#"<path class="{}" d="M{x1:.0} {y1:.0}L{x2:.0} {y2:.0}"><title>{title}</title></path>"#, edge.quality.name()));
    }
    let leaders: Vec<NodeId> = graph
        .map
        .nodes
        .iter()
        .filter(|node| node.role == Role::Leader)
        .map(|node| node.address)
        .collect();
    let mut mark = |address: NodeId, shape: String, about: &str| {
        let Some([x, y]) = places.get(&address) else { return };
        let name = escape(&cut(graph.names.of(address).unwrap_or_default(), NAME_WIDTH));
        let title = escape(&format!("{}: {}", graph.title(address), graph.names.annotate(about)));
        parts.push(format!(r#"<g transform="translate({x:.0} {y:.0})"><title>{title}</title>{shape}<text y="29">{name}</text><text y="41" class="address">{address}</text></g>"#));
    };
    for node @ MapNode { address, leader, .. } in &graph.map.nodes {
        let cluster = leaders.iter().position(|&other| Some(other) == *leader);
        let fill = cluster.map_or("#8a94a3".into(), |number| {
            format!("hsl({},58%,52%)", (210 + number * HUE_STEP) % 360)
        });
        let about = leader
            .filter(|leader| leader != address)
            .map(|leader| format!(" in the cluster of {leader}"));
        mark(
            *address,
            shape(node.role, &fill),
            &format!("{}{}", role(node), about.unwrap_or_default()),
        );
    }
    for node in &graph.map.missing {
        mark(node.address, MISSING.into(), &format!("missing: {}", absence(node)));
    }
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" class="mesh" role="img" width="{width:.0}" viewBox="0 0 {width:.0} {height:.0}"><title>{}</title><style>{STYLE}</style><rect class="ground" width="100%" height="100%"/>{}{}</svg>"#,
        escape(&graph.summary()),
        parts.join("\n"),
        legend((width - LEGEND[0]) / 2.0, height - LEGEND[1] / 2.0)
    )
}

const MISSING: &str = r#"<circle r="9" class="missing"/>"#;

fn shape(role: Role, fill: &str) -> String {
    match role {
        Role::Leader => format!(r#"<circle r="14" class="leader" fill="{fill}"/>"#),
        Role::Gateway => format!(r#"<polygon points="0,-12 12,0 0,12 -12,0" fill="{fill}"/>"#),
        Role::Member | Role::None => format!(r#"<circle r="9" fill="{fill}"/>"#),
    }
}

fn legend(x: f64, y: f64) -> String {
    let roles = [Role::Leader, Role::Gateway, Role::Member]
        .map(|role| (shape(role, "#8a94a3"), role.to_string()));
    let links = ["good", "poor", "unusable"].map(|quality| {
        (format!(r#"<path class="{quality}" d="M-22 0H14"/>"#), format!("{quality} link"))
    });
    let entries = roles
        .into_iter()
        .chain([(MISSING.into(), "missing".into())])
        .chain(links)
        .zip([30, 115, 210, 300, 400, 505, 610]);
    let entry = |((mark, text), offset)| {
        format!(
            r#"<g transform="translate({offset} 0)"><g transform="scale(.7)">{mark}</g><text x="16" y="4">{text}</text></g>"#
        )
    };
    format!(
        r#"<g class="legend" transform="translate({x:.0} {y:.0})">{}</g>"#,
        entries.map(entry).collect::<String>()
    )
}

/// The place of each node that answered or is heard, and the size of the picture.
fn pixels(graph: &Graph) -> (BTreeMap<NodeId, [f64; 2]>, [f64; 2]) {
    let heard =
        graph.map.missing.iter().filter(|node| node.witness.is_some()).map(|node| node.address);
    let nodes: Vec<NodeId> = graph.map.nodes.iter().map(|node| node.address).chain(heard).collect();
    let numbers: BTreeMap<NodeId, usize> = nodes.iter().copied().zip(0..).collect();
    let mut neighbors = vec![Vec::new(); nodes.len()];
    for (&a, &b) in graph.edges.keys().filter_map(|(a, b)| numbers.get(a).zip(numbers.get(b))) {
        neighbors[a].push(b);
        neighbors[b].push(a);
    }
    let scale = HOP * (2.0 * graph.edges.len() as f64 / nodes.len() as f64).max(3.0).sqrt();
    let places: Vec<[f64; 2]> = manet_draw::places(&neighbors)
        .into_iter()
        .map(|place| place.map(|hops| hops * scale))
        .collect();
    let extreme = |pick: fn(f64, f64) -> f64| {
        [0, 1].map(|axis| places.iter().map(|place| place[axis]).reduce(pick).unwrap_or(0.0))
    };
    let ([left, top], [right, bottom]) = (extreme(f64::min), extreme(f64::max));
    let width = (right - left + 2.0 * MARGIN).max(LEGEND[0]);
    let shifted =
        places.iter().map(|[x, y]| [x + (width - left - right) / 2.0, y - top + MARGIN / 2.0]);
    (nodes.into_iter().zip(shifted).collect(), [width, bottom - top + 1.5 * MARGIN + LEGEND[1]])
}
