//! The map as a picture. A cluster's nodes share a colour, and each node and link has a tooltip.

use manet_draw::Area;
use manet_proto::NodeId;
use manet_proto::control::{MapNode, Role};
use maud::{Markup, PreEscaped, html};

use super::graph::{Graph, absence, role};
use super::legend::{self, legend};
use super::plan::{Placed, Plan};
use super::symbols::{self, GREY, translate};

const STYLE: &str = include_str!("picture.css");

/// Pixels around the nodes and the legend.
const MARGIN: f64 = 20.0;

/// A picture of more pixels than these is shown shrunk, so its legend is enlarged to stay readable.
const SCREEN: [f64; 2] = [1200.0, 800.0];

pub(super) fn picture(graph: &Graph) -> Markup {
    let plan = Plan::new(graph, legend::WIDTH);
    let Area { centre: [x, y], size: [wide, high] } = plan.area;
    let zoom = (wide / SCREEN[0]).max(high / SCREEN[1]).max(1.0);
    let width = wide.max(legend::WIDTH * zoom) + 2.0 * MARGIN;
    let legend_at = [(width - legend::WIDTH * zoom) / 2.0, high + 2.0 * MARGIN];
    let height = legend_at[1] + legend::HEIGHT * zoom + MARGIN / 2.0;
    let place = |node| plan.nodes.get(&node).map(|placed| placed.spot.node.centre);
    html! {
        svg.mesh xmlns="http://www.w3.org/2000/svg" role="img" width=(format!("{width:.0}"))
            viewBox=(format!("0 0 {width:.0} {height:.0}"))
        {
            title { (graph.summary()) }
            style { (PreEscaped(STYLE)) }
            rect.ground width="100%" height="100%" {}
            g.plan transform=(translate([width / 2.0 - x, MARGIN + high / 2.0 - y])) {
                @for (&(a, b), edge) in &graph.edges {
                    @if let (Some([x1, y1]), Some([x2, y2])) = (place(a), place(b)) {
                        path class=(edge.quality.name()) d=(format!("M{x1:.0} {y1:.0}L{x2:.0} {y2:.0}")) {
                            title { (graph.title(a)) " and " (graph.title(b)) ": " (edge.describe()) }
                        }
                    }
                }
                @for Placed { spot, moved_from, .. } in plan.nodes.values() {
                    @if let &Some(position) = moved_from {
                        g transform=(translate(spot.node.centre)) {
                            (symbols::pin(from(spot.node.centre, position)))
                        }
                    }
                }
                @for node in &graph.map.nodes {
                    (mark(graph, &plan, node.address, symbol(graph, &plan, node), &about(graph, node)))
                }
                @for node in &graph.map.missing {
                    (mark(graph, &plan, node.address, symbols::missing(), &format!("missing: {}", absence(node))))
                }
            }
            g transform={ (translate(legend_at)) (format!(" scale({zoom:.3})")) } {
                (legend(graph, &plan, zoom))
            }
        }
    }
}

fn mark(graph: &Graph, plan: &Plan, node: NodeId, symbol: Markup, about: &str) -> Markup {
    html! {
        @if let Some(Placed { label, spot, .. }) = plan.nodes.get(&node) {
            g.node transform=(translate(spot.node.centre)) {
                title { (graph.title(node)) ": " (graph.names.annotate(about)) }
                (symbol)
                (label.draw(Area { centre: from(spot.node.centre, spot.label.centre), ..spot.label }))
            }
        }
    }
}

fn from(origin: [f64; 2], point: [f64; 2]) -> [f64; 2] {
    [point[0] - origin[0], point[1] - origin[1]]
}

fn symbol(graph: &Graph, plan: &Plan, node: &MapNode) -> Markup {
    let mut leaders = graph.map.nodes.iter().filter(|other| other.role == Role::Leader);
    let cluster = leaders.position(|leader| Some(leader.address) == node.leader);
    let is_guessed = plan.nodes[&node.address].is_guessed;
    symbols::node(node.role, &cluster.map_or(GREY.into(), symbols::colour), is_guessed)
}

fn about(graph: &Graph, node: &MapNode) -> String {
    let leader = node.leader.filter(|&leader| leader != node.address);
    let cluster = leader.map(|leader| format!(" in the cluster of {leader}"));
    let position = graph.position(node.address).map(|position| format!(", at {position}"));
    [Some(role(node)), cluster, position].into_iter().flatten().collect()
}
