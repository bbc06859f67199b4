//! Reads the JSON topologies of meshnet-lab. Fields that say nothing of links are passed over.

use std::collections::BTreeMap;

use manet_config::{Document, Mistake};
use manet_problem::Problem;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::{Network, name_for, parse};
use crate::Topology;
use crate::scenario::Names;

const SHAPE: &str =
    r#"Write it like this: {"links": [{"source": 0, "target": 1, "source_tq": 0.9}]}"#;

#[derive(Deserialize)]
struct File<'a> {
    #[serde(borrow, default)]
    nodes: Vec<Node<'a>>,
    #[serde(borrow)]
    links: Vec<Link<'a>>,
}

/// Values are kept as raw text, so that a mistake can be placed in the file.
#[derive(Deserialize)]
struct Node<'a> {
    #[serde(borrow)]
    id: &'a RawValue,
}

#[derive(Deserialize)]
struct Link<'a> {
    #[serde(borrow)]
    source: &'a RawValue,
    target: &'a RawValue,
    source_tq: Option<&'a RawValue>,
    target_tq: Option<&'a RawValue>,
}

/// Unless `lossless`, a link's loss is one minus its quality.
pub(super) fn read(document: &Document, lossless: bool) -> Result<Network, Mistake> {
    let text = document.text();
    let file: File = parse(document, SHAPE)?;
    let mistake = |value: &RawValue, problem| {
        let start = value.get().as_ptr().addr() - text.as_ptr().addr();
        document.mistake(Some(start..start), problem)
    };
    let mut names = Names::default();
    // A link may name a node that is not listed, so a slip in an ID would silently make a new node.
    let mut spellings = BTreeMap::new();
    let mut add = |id| {
        let id = text_of(id)?;
        let name = name_for(&id);
        let first = spellings.entry(name.trim_matches('_').to_lowercase()).or_insert(id.clone());
        if *first != id {
            return Err(Problem::new(
                format!("the IDs {first:?} and {id:?} differ only in case or punctuation"),
                "Spell them alike if they are one node, or else rename one.",
            ));
        }
        names.add(&name)
    };
    let mut node = |id| add(id).map_err(|problem| mistake(id, problem));
    file.nodes.iter().try_for_each(|listed| node(listed.id).map(drop))?;
    let mut directions = Vec::new();
    for link in &file.links {
        let (source, target) = (node(link.source)?, node(link.target)?);
        if source == target {
            let problem = Problem::new("this link ends where it starts", "Remove it.");
            return Err(mistake(link.target, problem));
        }
        for (from, to, tq) in [(source, target, link.source_tq), (target, source, link.target_tq)] {
            let quality =
                tq.map_or(Ok(1.0), |tq| quality(tq).map_err(|problem| mistake(tq, problem)))?;
            directions.push((from, to, if lossless { 0.0 } else { 1.0 - quality }));
        }
    }
    let mut topology = Topology::new(names.all().len(), []);
    for (from, to, loss) in directions {
        // Of two links between the same nodes, the better counts.
        let least = topology.loss(from, to).map_or(loss, |other| other.min(loss));
        topology.direct(from, to, Some(least));
    }
    Ok(Network { names, topology, protocol: None, warnings: Vec::new() })
}

fn text_of(id: &RawValue) -> Result<String, Problem> {
    match serde_json::from_str(id.get()) {
        Ok(Value::String(text)) => Ok(text),
        Ok(Value::Number(number)) => Ok(number.to_string()),
        _ => Err(Problem::new("a node's ID must be a number or text", SHAPE)),
    }
}

fn quality(tq: &RawValue) -> Result<f64, Problem> {
    let quality =
        serde_json::from_str(tq.get()).ok().filter(|quality| (0.0..=1.0).contains(quality));
    quality.ok_or_else(|| Problem::new("a link's quality must be a number from 0 to 1", SHAPE))
}
