//! The map as one page. It has no script and loads nothing, and tells the browser to allow neither.

use manet_draw::escape;

use manet_proto::control::MapNode;

use super::graph::{Graph, absence, role};
use super::svg::picture;
use crate::words::or_dash;

const STYLE: &str = manet_draw::PAGE_STYLE;

pub(super) fn page(graph: &Graph) -> String {
    let (title, summary) = (
        escape(&format!("The mesh, as {} sees it", graph.title(graph.map.origin))),
        escape(&graph.summary()),
    );
    let missing = graph
        .map
        .missing
        .iter()
        .map(|node| [graph.title(node.address), graph.names.annotate(&absence(node))]);
    let faulty = graph
        .faulty_links()
        .map(|(from, to, why)| [graph.title(from), graph.title(to), why.into()]);
    let node = |node: &MapNode| {
        let link =
            |to| Some(format!("{}: {}", graph.title(to), graph.edge(node.address, to)?.describe()));
        let links: Vec<String> = node.links.iter().filter_map(|each| link(each.neighbor)).collect();
        [
            graph.title(node.address),
            role(node),
            or_dash(node.leader.map(|leader| graph.title(leader))),
            links.join("\n"),
        ]
    };
    let tables = [
        table("Missing", ["Node", "Why"], missing),
        table("Unusable links", ["From", "To", "Why"], faulty),
        table("Nodes", ["Node", "Role", "Leader", "Links"], graph.map.nodes.iter().map(node)),
    ]
    .concat();
    let picture = picture(graph);
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{STYLE}</style>
<h1>{title}</h1>
<p>{summary}</p>
<input type="checkbox" id="zoom"> <label for="zoom">Full size</label>
<figure>{picture}</figure>
{tables}</html>"#
    )
}

/// Nothing if it has no rows.
fn table<const N: usize>(
    title: &str,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let row = |cells: [String; N]| {
        format!("<tr>{}\n", cells.map(|cell| format!("<td>{}", escape(&cell))).concat())
    };
    match rows.map(row).collect::<String>() {
        rows if rows.is_empty() => rows,
        rows => {
            format!("<h2>{title}</h2>\n<table>\n<tr><th>{}\n{rows}</table>\n", header.join("<th>"))
        }
    }
}
