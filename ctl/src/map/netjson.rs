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
    let missing =
        missing.iter().map(|each| node(each.address, json!({ "missing": absence(each) })));
    let link = |((source, target), edge): (&(NodeId, NodeId), &Edge)| {
        let Edge { quality, cost, loss, signal_dbm, rate, .. } = edge;
        let more = json!({
            "quality": quality.name(),
            "loss": loss,
            "signal_dbm": signal_dbm,
            "rate_mbit": rate.map(|(mbit, _)| mbit),
            "rate_source": rate.and_then(|(_, source)| source),
        });
        json!({ "source": source, "target": target, "cost": cost, "properties": more })
    };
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
