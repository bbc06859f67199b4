//! The map as a picture. A cluster's nodes share a colour, and each node and link has a tooltip.

use std::collections::BTreeMap;

use manet_proto::NodeId;
use manet_proto::control::{MapNode, Role};
use maud::{Markup, PreEscaped, html};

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

/// The colour of a node that is in no cluster.
const GREY: &str = "#8a94a3";

pub(super) fn picture(graph: &Graph) -> Markup {
    let (places, [width, height]) = pixels(graph);
    let fill = |node: &MapNode| {
        let mut leaders = graph.map.nodes.iter().filter(|other| other.role == Role::Leader);
        let cluster = leaders.position(|leader| Some(leader.address) == node.leader);
        let hue = cluster.map(|number| (210 + number * HUE_STEP) % 360);
        hue.map_or(GREY.into(), |hue| format!("hsl({hue},58%,52%)"))
    };
    let mark = |address: NodeId, shape: Markup, about: String| {
        html! {
            @if let Some(&[x, y]) = places.get(&address) {
                g transform=(translate(x, y)) {
                    title { (graph.title(address)) ": " (graph.names.annotate(&about)) }
                    (shape)
                    text y="29" { (cut(graph.names.of(address).unwrap_or_default(), NAME_WIDTH)) }
                    text.address y="41" { (address) }
                }
            }
        }
    };
    html! {
        svg.mesh xmlns="http://www.w3.org/2000/svg" role="img" width=(format!("{width:.0}"))
            viewBox=(format!("0 0 {width:.0} {height:.0}"))
        {
            title { (graph.summary()) }
            style { (PreEscaped(STYLE)) }
            rect.ground width="100%" height="100%" {}
            @for (&(a, b), edge) in &graph.edges {
                @if let (Some([x1, y1]), Some([x2, y2])) = (places.get(&a), places.get(&b)) {
                    path class=(edge.quality.name()) d=(format!("M{x1:.0} {y1:.0}L{x2:.0} {y2:.0}")) {
                        title { (graph.title(a)) " and " (graph.title(b)) ": " (edge.describe()) }
                    }
                }
            }
            @for node in &graph.map.nodes {
                (mark(node.address, shape(node.role, &fill(node)), role_in_cluster(node)))
            }
            @for node in &graph.map.missing {
                (mark(node.address, missing_shape(), format!("missing: {}", absence(node))))
            }
            (legend((width - LEGEND[0]) / 2.0, height - LEGEND[1] / 2.0))
        }
    }
}

fn role_in_cluster(node: &MapNode) -> String {
    match node.leader.filter(|&leader| leader != node.address) {
        Some(leader) => format!("{} in the cluster of {leader}", role(node)),
        None => role(node),
    }
}

fn translate(x: f64, y: f64) -> String {
    format!("translate({x:.0} {y:.0})")
}

fn missing_shape() -> Markup {
    html! { circle.missing r="9" {} }
}

fn shape(role: Role, fill: &str) -> Markup {
    match role {
        Role::Leader => html! { circle.leader r="14" fill=(fill) {} },
        Role::Gateway => html! { polygon points="0,-12 12,0 0,12 -12,0" fill=(fill) {} },
        Role::Member | Role::None => html! { circle r="9" fill=(fill) {} },
    }
}

fn legend(x: f64, y: f64) -> Markup {
    let roles = [Role::Leader, Role::Gateway, Role::Member]
        .map(|role| (shape(role, GREY), role.to_string()));
    let links = ["good", "poor", "unusable"].map(|quality| {
        (html! { path class=(quality) d="M-22 0H14" {} }, format!("{quality} link"))
    });
    let entries = roles.into_iter().chain([(missing_shape(), "missing".into())]).chain(links);
    html! {
        g.legend transform=(translate(x, y)) {
            @for ((mark, text), offset) in entries.zip([30, 115, 210, 300, 400, 505, 610]) {
                g transform=(translate(offset.into(), 0.0)) {
                    g transform="scale(.7)" { (mark) }
                    text x="16" y="4" { (text) }
                }
            }
        }
    }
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
    let mut places = manet_draw::places(&neighbors);
    places.as_flattened_mut().iter_mut().for_each(|hops| *hops *= scale);
    let extreme = |pick: fn(f64, f64) -> f64| {
        [0, 1].map(|axis| places.iter().map(|place| place[axis]).reduce(pick).unwrap_or(0.0))
    };
    let ([left, top], [right, bottom]) = (extreme(f64::min), extreme(f64::max));
    let width = (right - left + 2.0 * MARGIN).max(LEGEND[0]);
    let shifted =
        places.iter().map(|[x, y]| [x + (width - left - right) / 2.0, y - top + MARGIN / 2.0]);
    (nodes.into_iter().zip(shifted).collect(), [width, bottom - top + 1.5 * MARGIN + LEGEND[1]])
}
