//! Reads what `manetctl map --json` has printed, with the loss, the signal and the rate of each usable link.

use std::collections::BTreeMap;

use itertools::{Itertools, chain};
use manet_config::{Document, Mistake, protocol_named};
use manet_problem::{Problem, problem};
use manet_proto::control::{Map, MapLink};
use manet_proto::{NodeId, Text};

use super::{Network, name_for, parse};
use crate::scenario::Names;
use crate::{Edge, Topology};

const FIX: &str = "Write it anew: manetctl map --json > map.json";

/// The rate in Mbit/s of a link that has none on the map. manetd assumes the same.
const USUAL_MBIT: f64 = 24.0;

pub(super) fn read(document: &Document, lossless: bool) -> Result<Network, Mistake> {
    network(&parse(document, FIX)?, lossless).map_err(|problem| document.mistake(None, problem))
}

fn network(map: &Map, lossless: bool) -> Result<Network, Problem> {
    // Of several links to one neighbour, the cheapest carries the traffic.
    let usable = map.nodes.iter().flat_map(|node| {
        let links = node
            .links
            .iter()
            .filter(|link| link.problem.is_none() && link.neighbor != node.address);
        links
            .sorted_by_key(|link| link.cost)
            .unique_by(|link| link.neighbor)
            .map(|link| ((node.address, link.neighbor), link))
    });
    let views: BTreeMap<_, _> = usable.collect();
    // A node that did not answer is there all the same, if another has a link to it.
    let addresses =
        chain(map.nodes.iter().map(|node| node.address), views.keys().map(|ends| ends.1));
    let addresses = addresses.unique().collect_vec();
    let numbers: BTreeMap<NodeId, usize> = addresses.iter().copied().zip(0..).collect();
    let mut topology = Topology::new(addresses.len(), []);
    for (&(a, b), &view_of_a) in &views {
        // An end that did not answer is taken to see the link as the other does.
        let mirrored = Some(view_of_a).filter(|_| numbers[&b] >= map.nodes.len());
        let Some(view_of_b) = views.get(&(b, a)).copied().or(mirrored) else { continue };
        for (from, to, views) in [(a, b, [view_of_a, view_of_b]), (b, a, [view_of_b, view_of_a])] {
            let edge = edge(views, lossless).ok_or_else(|| {
                problem!(
                    "the link from {from} to {to} has an impossible loss or rate",
                    "Give it a loss from 0 to 1, and at least 0.001 Mbit/s."
                )
            })?;
            topology.set_edge(numbers[&from], numbers[&to], Some(edge));
        }
    }
    Ok(Network {
        names: names(map, &addresses)?,
        topology,
        protocol: Some(protocol_named(&map.protocol)?),
        warnings: Vec::from_iter(warning(map)),
    })
}

fn warning(map: &Map) -> Option<String> {
    let missing = map.missing.iter().map(|node| node.address).join(", ");
    (!missing.is_empty())
        .then(|| format!("the map may lack links of the nodes that did not answer: {missing}"))
}

/// A sender knows how fast it sends, and a hearer what it misses.
fn edge([sender, hearer]: [&MapLink; 2], lossless: bool) -> Option<Edge> {
    let mbit = sender.rate_mbit.unwrap_or(USUAL_MBIT);
    let signal = hearer.signal_dbm.map_or(Edge::PERFECT.signal, f64::from);
    let [loss, back] = [hearer, sender].map(|end| if lossless { 0.0 } else { end.loss });
    // The rate was measured with the tries that were lost.
    let lossless_mbit = mbit / ((1.0 - loss) * (1.0 - back)).max(1e-4);
    ((0.0..=1.0).contains(&hearer.loss) && (1e-3..=1e6).contains(&mbit)).then_some(Edge {
        loss,
        signal,
        mbit: Some(lossless_mbit as f32),
    })
}

/// A node goes by its address if it has no name, or one that is not its alone.
fn names(map: &Map, addresses: &[NodeId]) -> Result<Names, Problem> {
    let answered = map.nodes.iter().map(|node| (node.address, &node.name));
    let given: BTreeMap<NodeId, &Text> =
        chain(map.missing.iter().map(|node| (node.address, &node.name)), answered)
            .filter_map(|(address, name)| Some((address, name.as_ref()?)))
            .collect();
    let by_address = |address: &NodeId| name_for(&address.to_string());
    let by_name = |address: &NodeId| Some(name_for(given.get(address)?.as_str()));
    let uses = chain(addresses.iter().map(by_address), addresses.iter().filter_map(by_name))
        .counts_by(|name| name.to_lowercase());
    let mut names = Names::default();
    for address in addresses {
        let own =
            by_name(address).filter(|name| !name.is_empty() && uses[&name.to_lowercase()] == 1);
        names.add(&own.unwrap_or_else(|| by_address(address)))?;
    }
    Ok(names)
}
