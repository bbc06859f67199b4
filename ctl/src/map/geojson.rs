//! The nodes that share a position and the usable links between them, as GeoJSON (RFC 7946).

use manet_proto::control::{MapNode, MissingNode};
use serde_json::{Value, json};

use super::graph::{Graph, Quality, absence};

/// A longitude and a latitude, in that order. Altitudes are properties, because GeoJSON's are above the
/// ellipsoid and a node's is above the sea.
type Point = [f64; 2];

pub(super) fn value(graph: &Graph) -> Value {
    let point = |node| graph.positions.get(&node).map(|at| [at.longitude, at.latitude]);
    let nodes = graph.map.nodes.iter().filter_map(|node| {
        let MapNode { address, name, role, level, leader, .. } = node;
        let properties = json!({
            "address": address,
            "name": name,
            "role": role,
            "level": level,
            "leader": leader,
            "altitude_m": graph.positions.get(address)?.altitude_m,
        });
        Some(feature(json!({ "type": "Point", "coordinates": point(*address)? }), properties))
    });
    let usable = graph.edges.iter().filter(|(_, edge)| edge.quality != Quality::Unusable);
    let links = usable.filter_map(|(&(source, target), edge)| {
        let mut properties = edge.properties();
        properties["source"] = json!(source);
        properties["target"] = json!(target);
        properties["cost"] = json!(edge.cost);
        Some(feature(line(point(source)?, point(target)?), properties))
    });
    let missing = graph.map.missing.iter().map(|node| {
        let MissingNode { address, name, last_seen_ms, .. } = node;
        json!({ "address": address, "name": name, "last_seen_ms": last_seen_ms, "why": absence(node) })
    });
    json!({
        "type": "FeatureCollection",
        "features": nodes.chain(links).collect::<Value>(),
        "missing": missing.collect::<Value>(),
    })
}

fn feature(geometry: Value, properties: Value) -> Value {
    json!({ "type": "Feature", "geometry": geometry, "properties": properties })
}

/// A line across the date line is cut there (section 3.1.9), or it would be drawn round the world.
fn line(from @ [x1, y1]: Point, to @ [x2, y2]: Point) -> Value {
    if (x2 - x1).abs() <= 180.0 {
        return json!({ "type": "LineString", "coordinates": [from, to] });
    }
    let (before, after) = (180.0 - x1.abs(), 180.0 - x2.abs());
    let y = if before > 0.0 { y1 + (y2 - y1) * before / (before + after) } else { y1 };
    let edge = 180_f64.copysign(x1);
    json!({ "type": "MultiLineString", "coordinates": [[from, [edge, y]], [[-edge, y], to]] })
}
