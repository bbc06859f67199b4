//! Where the picture has each node: at its position if it shares one, or else where its links put it.

use std::collections::BTreeMap;

use manet_draw::{Area, Spot, Wish};
use manet_proto::NodeId;

use super::graph::Graph;
use super::label::Label;
use super::projection;

/// Pixels for a hop, in a mesh whose nodes have one neighbour each. A denser one needs more.
const HOP: f64 = 62.0;

/// Pixels from a node's middle that its symbol needs.
const RADIUS: f64 = 17.0;

/// Positions within so many metres are one place, which gives neither a scale nor a direction.
const ONE_PLACE: f64 = 1.0;

/// Pixels that a picture to scale spans at least, so that a small mesh shows its shape.
const LEAST_SPAN: f64 = 480.0;

/// Pixels between the nodes that no node hears, and above them.
const GAP: f64 = 30.0;

pub(super) struct Plan {
    pub(super) nodes: BTreeMap<NodeId, Placed>,
    /// Pixels for a metre, if the picture is to scale.
    pub(super) scale: Option<f64>,
    /// What all of it covers.
    pub(super) area: Area,
}

pub(super) struct Placed {
    pub(super) label: Label,
    pub(super) spot: Spot,
    /// It is placed by its links, though others have a position.
    pub(super) is_guessed: bool,
    /// Its position in the picture, if there was no room for it there.
    pub(super) moved_from: Option<[f64; 2]>,
}

impl Plan {
    /// `least_width` is the room that there is anyway.
    pub(super) fn new(graph: &Graph, least_width: f64) -> Self {
        let (heard, unheard): (Vec<_>, Vec<_>) =
            graph.map.missing.iter().partition(|node| node.witness.is_some());
        let mut nodes = Vec::from_iter(graph.map.nodes.iter().map(|node| node.address));
        // Those with a position have the first choice of room.
        let metres = projection::metres(&graph.positions);
        nodes.sort_by_key(|node| !metres.contains_key(node));
        nodes.extend(heard.iter().map(|node| node.address));
        let numbers: BTreeMap<NodeId, usize> = nodes.iter().copied().zip(0..).collect();
        let ends = |(a, b): &(NodeId, NodeId)| Some((*numbers.get(a)?, *numbers.get(b)?));
        let links: Vec<_> = graph.edges.keys().filter_map(ends).collect();
        let mut labels = Vec::from_iter(nodes.iter().map(|&node| Label::of(graph, node)));
        let widest = labels.iter().map(|label| label.size()[0]).fold(0.0, f64::max);
        let (mut places, scale) = places(&metres, &nodes, &links, widest);

        nodes.extend(unheard.iter().map(|node| node.address));
        labels.extend(unheard.iter().map(|node| Label::of(graph, node.address)));
        places.extend(rows_below(&places, &labels[places.len()..], least_width));
        let wish = |(&place, label): (_, &Label)| Wish { place, label: label.size() };
        let wishes: Vec<_> = places.iter().zip(&labels).map(wish).collect();
        let spots = manet_draw::arrange(&wishes, &links, RADIUS);

        let corners = spots.iter().flat_map(|spot| [spot.node, spot.label]).flat_map(Area::corners);
        let area = bounds(corners.chain(places.iter().copied()));
        let placed = |(((node, label), spot), place): (((NodeId, Label), Spot), [f64; 2])| {
            let is_true = scale.is_some() && metres.contains_key(&node);
            let is_guessed = !metres.is_empty() && !metres.contains_key(&node);
            let moved_from = (is_true && spot.node.centre != place).then_some(place);
            (node, Placed { label, spot, is_guessed, moved_from })
        };
        let nodes = nodes.into_iter().zip(labels).zip(spots).zip(places).map(placed).collect();
        Self { nodes, scale, area }
    }
}

/// Where each of the `nodes` belongs, in pixels, and the pixels for a metre.
fn places(
    metres: &BTreeMap<NodeId, [f64; 2]>,
    nodes: &[NodeId],
    links: &[(usize, usize)],
    widest_label: f64,
) -> (Vec<[f64; 2]>, Option<f64>) {
    let mut neighbors = vec![Vec::new(); nodes.len()];
    for &(a, b) in links {
        neighbors[a].push(b);
        neighbors[b].push(a);
    }
    let degree = 2.0 * links.len() as f64 / nodes.len() as f64;
    let hop = (HOP * degree.max(3.0).sqrt()).max(widest_label + 2.0 * RADIUS);
    let times = |places: Vec<[f64; 2]>, pixels: f64| {
        places.into_iter().map(|place| place.map(|hops| hops * pixels)).collect()
    };
    let [width, height] = bounds(metres.values().copied()).size;
    let span = width.max(height);
    if span < ONE_PLACE {
        return (times(manet_draw::places(&neighbors), hop), None);
    }
    let known: Vec<_> = nodes.iter().map(|node| metres.get(node).copied()).collect();
    let (places, hops_per_metre) = manet_draw::places_around(&neighbors, &known);
    let [width, height] = bounds(places.iter().copied()).size;
    let hop = hop.max(LEAST_SPAN / width.max(height));
    (times(places, hop), Some(hop * hops_per_metre))
}

/// Places for nodes that have no link, in rows below all `others`.
fn rows_below(others: &[[f64; 2]], labels: &[Label], least_width: f64) -> Vec<[f64; 2]> {
    let Area { centre: [middle, y], size: [width, height] } = bounds(others.iter().copied());
    let [step, drop] = [0, 1].map(|axis| {
        labels.iter().map(|label| label.size()[axis]).fold(0.0, f64::max) + 2.0 * RADIUS + GAP
    });
    let columns = ((width.max(least_width) / step) as usize).clamp(1, labels.len().max(1));
    let [left, top] = [middle - step * (columns - 1) as f64 / 2.0, y + height / 2.0 + drop];
    let place = |number: usize| {
        [left + step * (number % columns) as f64, top + drop * (number / columns) as f64]
    };
    (0..labels.len()).map(place).collect()
}

fn bounds(points: impl Iterator<Item = [f64; 2]> + Clone) -> Area {
    let extreme = |pick: fn(f64, f64) -> f64| {
        [0, 1].map(|axis| points.clone().map(|point| point[axis]).reduce(pick).unwrap_or(0.0))
    };
    let (least, most) = (extreme(f64::min), extreme(f64::max));
    Area {
        centre: [0, 1].map(|axis| least[axis].midpoint(most[axis])),
        size: [0, 1].map(|axis| most[axis] - least[axis]),
    }
}
