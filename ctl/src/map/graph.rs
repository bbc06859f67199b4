//! A map as a graph: each link once, with the worse of what its two ends say.

use std::collections::{BTreeMap, BTreeSet};

use manet_proto::control::{Map, MapLink, MapNode, MissingNode, Position};
use manet_proto::{NodeId, RateSource};
use serde_json::{Value, json};

use crate::names::Names;
use crate::words::{ago, count, dbm, percent, rate};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Quality {
    Good,
    Poor,
    Unusable,
}

impl Quality {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Poor => "poor",
            Self::Unusable => "unusable",
        }
    }
}

pub(super) struct Edge {
    pub(super) quality: Quality,
    pub(super) cost: u8,
    pub(super) loss: f64,
    pub(super) signal_dbm: Option<i16>,
    /// The link's rate in Mbit/s, and where that figure comes from.
    pub(super) rate: Option<(f64, Option<RateSource>)>,
    /// The end that finds the link unusable, and its reason.
    pub(super) problem: Option<(NodeId, String)>,
}

impl Edge {
    fn seen_from(node: NodeId, link: &MapLink) -> Self {
        let quality = match link {
            MapLink { good: true, .. } => Quality::Good,
            MapLink { problem: None, .. } => Quality::Poor,
            _ => Quality::Unusable,
        };
        Self {
            quality,
            cost: link.cost.unwrap_or(u8::MAX),
            loss: link.loss,
            signal_dbm: link.signal_dbm,
            rate: link.rate_mbit.map(|mbit| (mbit, link.rate_source)),
            problem: link.problem.as_ref().map(|problem| (node, problem.to_string())),
        }
    }

    fn worse(self, other: Self) -> Self {
        // A rate that an end has measured itself counts before one that it took from the other end.
        let rank = |&(mbit, source): &(f64, _)| (source == Some(RateSource::Neighbor), mbit);
        let rates = self.rate.into_iter().chain(other.rate);
        Self {
            rate: rates.reduce(|one, other| if rank(&other) < rank(&one) { other } else { one }),
            quality: self.quality.max(other.quality),
            cost: self.cost.max(other.cost),
            loss: self.loss.max(other.loss),
            signal_dbm: self.signal_dbm.into_iter().chain(other.signal_dbm).min(),
            problem: self.problem.or(other.problem),
        }
    }

    /// What NetJSON and GeoJSON say of it, besides its ends and its cost.
    pub(super) fn properties(&self) -> Value {
        json!({
            "quality": self.quality.name(),
            "loss": self.loss,
            "signal_dbm": self.signal_dbm,
            "rate_mbit": self.rate.map(|(mbit, _)| mbit),
            "rate_source": self.rate.and_then(|(_, source)| source),
        })
    }

    pub(super) fn describe(&self) -> String {
        if let Some((_, problem)) = &self.problem {
            return problem.clone();
        }
        let mut parts = vec![self.quality.name().into()];
        parts.extend(self.signal_dbm.map(dbm));
        parts.push(format!("{} loss", percent(self.loss)));
        parts.extend(self.rate.map(|(mbit, source)| rate(mbit, source)));
        parts.join(", ")
    }
}

pub(super) struct Graph<'a> {
    pub(super) map: &'a Map,
    pub(super) names: Names,
    /// The links, keyed by their ends, the lower address first. Each end is among the map's nodes
    /// or its missing ones.
    pub(super) edges: BTreeMap<(NodeId, NodeId), Edge>,
    /// Those that nodes share.
    pub(super) positions: BTreeMap<NodeId, Position>,
}

impl<'a> Graph<'a> {
    pub(super) fn new(map: &'a Map) -> Self {
        let mut known: BTreeSet<NodeId> = map.nodes.iter().map(|node| node.address).collect();
        known.extend(map.missing.iter().map(|node| node.address));
        let mut edges = BTreeMap::<_, Edge>::new();
        for &MapNode { address, ref links, .. } in &map.nodes {
            // Of two links to one neighbour, the usable one comes first.
            let mut met = BTreeSet::from([address]);
            for link in links {
                if known.contains(&link.neighbor) && met.insert(link.neighbor) {
                    let (ends, edge) =
                        (ends(address, link.neighbor), Edge::seen_from(address, link));
                    let edge = match edges.remove(&ends) {
                        Some(other) => other.worse(edge),
                        None => edge,
                    };
                    edges.insert(ends, edge);
                }
            }
        }
        let shared = map.nodes.iter().filter_map(|node| Some((node.address, node.position?)));
        let positions = shared.filter(|(_, position)| position.is_on_earth()).collect();
        Self { map, names: Names::on(map), edges, positions }
    }

    /// A node's latitude and longitude, to about a metre.
    pub(super) fn position(&self, node: NodeId) -> Option<String> {
        self.positions.get(&node).map(|at| format!("{:.5}, {:.5}", at.latitude, at.longitude))
    }

    pub(super) fn edge(&self, a: NodeId, b: NodeId) -> Option<&Edge> {
        self.edges.get(&ends(a, b))
    }

    /// A node's name, or its address if it has none.
    pub(super) fn label(&self, node: NodeId) -> String {
        self.names.of(node).map_or(node.to_string(), String::from)
    }

    /// A node's address, with its name if it has one.
    pub(super) fn title(&self, node: NodeId) -> String {
        self.names.annotate(&node.to_string())
    }

    pub(super) fn summary(&self) -> String {
        let usable = self.edges.values().filter(|edge| edge.quality != Quality::Unusable).count();
        let missing = match self.map.missing.len() {
            0 => String::new(),
            missing => format!(", {missing} missing"),
        };
        let Map { nodes, protocol, took_ms, .. } = self.map;
        let (nodes, links) = (count(nodes.len(), "node"), count(usable, "link"));
        format!("{nodes} and {links}{missing}; {protocol}; gathered in {took_ms} ms")
    }

    /// The links that cannot be used, though both ends answered: each with the end that says so, the other, and why.
    pub(super) fn faulty_links(&self) -> impl Iterator<Item = (NodeId, NodeId, &str)> {
        let is_missing =
            |node: &NodeId| self.map.missing.iter().any(|missing| missing.address == *node);
        self.edges.iter().filter_map(move |(&(a, b), edge)| {
            let (witness, problem) = edge.problem.as_ref()?;
            let other =
                Some(if *witness == a { b } else { a }).filter(|other| !is_missing(other))?;
            Some((*witness, other, problem.as_str()))
        })
    }
}

fn ends(a: NodeId, b: NodeId) -> (NodeId, NodeId) {
    (a.min(b), a.max(b))
}

pub(super) fn role(node: &MapNode) -> String {
    crate::show::role(node.role, node.level)
}

/// Why a node is missing. The text has addresses, but no names.
pub(super) fn absence(MissingNode { witness, last_seen_ms, problem, .. }: &MissingNode) -> String {
    match (witness, last_seen_ms) {
        (Some(witness), _) => format!("{problem}; heard by {witness}"),
        (None, Some(age)) => format!("{problem}; last seen {}", ago(*age)),
        (None, None) => problem.clone(),
    }
}
