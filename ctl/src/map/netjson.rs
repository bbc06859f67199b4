//! The map as a NetworkGraph of NetJSON, which other tools for meshes draw.

use manet_proto::NodeId;
use manet_proto::control::Map;
use serde_json::{Value, json};

use super::graph::{Edge, Graph, Quality, absence};

pub(super) fn value(graph: &Graph) -> Value {
    let Map { nodes, missing, .. } = graph.map;
    let node = |id, more| json!({ "id": id, "label": graph.label(id), "properties": more });
    let present = nodes.iter().map(|each| {
        node(each.address, json!({ "role": each.role, "level": each.level, "leader": each.leader }))
    });
    let missing = missing.iter().map(|each| {
        node(each.address, json!({ "missing": absence(each), "last_seen_ms": each.last_seen_ms }))
    });
    let link = |((source, target), edge): (&(NodeId, NodeId), &Edge)| json!({ "source": source, "target": target, "cost": edge.cost, "properties": edge.properties() });
    let links = graph.edges.iter().filter(|(_, edge)| edge.quality != Quality::Unusable).map(link);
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
