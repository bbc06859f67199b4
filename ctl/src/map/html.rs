//! The map as one HTML page. It has no script and loads nothing, and tells the browser to allow
//! neither.

use manet_draw::Scripts;
use manet_proto::NodeId;
use manet_proto::control::{MapNode, MissingNode};
use maud::{Markup, html};

use super::graph::{Graph, absence, role};
use super::svg::picture;
use crate::words::or_dash;

pub(super) fn page(graph: &Graph) -> String {
    let title = format!("The mesh, as {} sees it", graph.title(graph.map.origin));
    let absent =
        |node: &MissingNode| [graph.title(node.address), graph.names.annotate(&absence(node))];
    let faulty = |(from, to, why)| [graph.title(from), graph.title(to), String::from(why)];
    let node = |node: &MapNode| {
        let link =
            |to| Some(format!("{}: {}", graph.title(to), graph.edge(node.address, to)?.describe()));
        let links: Vec<String> = node.links.iter().filter_map(|each| link(each.neighbor)).collect();
        let leader = or_dash(node.leader.map(|leader| graph.title(leader)));
        [graph.title(node.address), role(node), leader, links.join("\n")]
    };
    let placed = |&node: &NodeId| Some([graph.title(node), graph.position(node)?]);
    let body = html! {
        p { (graph.summary()) }
        input #zoom type="checkbox"; " " label for="zoom" { "Full size" }
        figure { (picture(graph)) }
        (section("Missing", ["Node", "Why"], graph.map.missing.iter().map(absent)))
        (section("Unusable links", ["From", "To", "Why"], graph.faulty_links().map(faulty)))
        (section("Nodes", ["Node", "Role", "Leader", "Links"], graph.map.nodes.iter().map(node)))
        (section("Positions", ["Node", "Latitude and longitude"], graph.positions.keys().filter_map(placed)))
    };
    manet_draw::page(&title, "", Scripts::Forbidden, body)
}

/// A table under a heading, or nothing if there are no rows.
fn section<const N: usize>(
    title: &str,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Markup {
    let mut rows = rows.peekable();
    html! {
        @if rows.peek().is_some() {
            h2 { (title) }
            (manet_draw::table(header, rows))
        }
    }
}
