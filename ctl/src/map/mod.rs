//! `manetctl map`: the map of the mesh, in each of its formats.

mod dot;
mod geojson;
mod graph;
mod html;
mod label;
mod legend;
mod netjson;
mod plan;
mod projection;
mod svg;
mod symbols;
#[cfg(test)]
mod tests;
mod tree;

use anyhow::Result;
use manet_problem::problem;
use manet_proto::control::Map;

use self::graph::Graph;
use crate::cli::MapFormat;
use crate::page::{self, print_json};

pub(crate) fn print(map: &Map, format: MapFormat) -> Result<()> {
    let graph = &Graph::new(map);
    match format {
        MapFormat::Tree => tree::page(graph).print(),
        MapFormat::Dot => page::print(&dot::text(graph)),
        MapFormat::Netjson => print_json(&netjson::value(graph)),
        MapFormat::Geojson => {
            if graph.positions.is_empty() {
                page::complain(problem!(
                    "no node shares a position",
                    "In a node's [prds] section, set `position` or `gpsd`, and share_position = true."
                ));
            }
            print_json(&geojson::value(graph))
        }
        MapFormat::Html => page::print(&html::page(graph)),
        MapFormat::Svg => page::print(&svg::picture(graph).into_string()),
    }
}
