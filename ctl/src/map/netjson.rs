//! The map as a NetworkGraph of NetJSON, which other tools for meshes draw.

use serde_json::{Value, json};

use super::graph::{Graph, Quality, absence};

pub(super) fn value(graph: &Graph) -> Value {
    let node = |address, properties| json!({ "id": address, "label": graph.names.of(address).map_or(address.to_string(), String::from), "properties": properties });
    let present = graph.map.nodes.iter().map(|each| {
        node(each.address, json!({ "role": each.role, "level": each.level, "leader": each.leader }))
    });
    let missing = graph
        .map
        .missing
        .iter()
        .map(|each| node(each.address, json!({ "missing": absence(each) })));
    let links = graph.edges.iter().filter(|(_, edge)| edge.quality != Quality::Unusable).map(|((source, target), edge)| {
let properties = json!({ "quality": edge.quality.name(), "loss": edge.loss, "signal_dbm": edge.signal_dbm });
json!({ "source": source, "target": target, "cost": edge.cost, "properties": properties })
});
    json!({
        "type": "NetworkGraph",
        "protocol": graph.map.protocol,
        "version": env!("CARGO_PKG_VERSION"),
        "metric": "cost",
        "router_id": graph.map.origin,
        "nodes": present.chain(missing).collect::<Value>(),
        "links": links.collect::<Value>(),
    })
}
