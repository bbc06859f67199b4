//! The names of nodes: shown beside their addresses, and accepted in their place.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use manet_problem::{Problem, problem};
use manet_proto::control::{Map, NameStatus};
use manet_proto::{NodeId, Text};

use crate::exit::{Exit, Failure};
use crate::words::{cut, list};

/// What `--node` takes for every node.
pub(crate) const ALL: &str = "all";

pub(crate) fn is_all(node: &str) -> bool {
    node.trim().eq_ignore_ascii_case(ALL)
}

/// Names that an error lists, where none is like the one that was wanted.
const MAX_LISTED: usize = 20;

#[derive(Clone, Default)]
pub(crate) struct Names(BTreeMap<NodeId, Text>);

impl FromIterator<NameStatus> for Names {
    fn from_iter<I: IntoIterator<Item = NameStatus>>(names: I) -> Self {
        Self(names.into_iter().map(|known| (known.address, known.name)).collect())
    }
}

impl FromIterator<(NodeId, Text)> for Names {
    fn from_iter<I: IntoIterator<Item = (NodeId, Text)>>(names: I) -> Self {
        Self(names.into_iter().collect())
    }
}

impl Names {
    /// These names, and those of `others` for the nodes that have none here.
    pub(crate) fn or(self, others: Self) -> Self {
        others.0.into_iter().chain(self.0).collect()
    }

    /// The names of the nodes that answered for `map`.
    pub(crate) fn of_nodes(map: &Map) -> Self {
        Self(map.nodes.iter().filter_map(|node| Some((node.address, node.name.clone()?))).collect())
    }

    /// The names of all nodes on `map`, the missing ones too.
    pub(crate) fn on(map: &Map) -> Self {
        let missing =
            map.missing.iter().filter_map(|node| Some((node.address, node.name.clone()?)));
        Self(Self::of_nodes(map).0.into_iter().chain(missing).collect())
    }

    pub(crate) fn of(&self, node: NodeId) -> Option<&str> {
        self.0.get(&node).map(Text::as_str)
    }

    /// The same names, each cut to so many columns.
    pub(crate) fn shortened(mut self, width: usize) -> Self {
        self.0.values_mut().for_each(|name| *name = Text::new(&cut(name.as_str(), width)));
        self
    }

    /// `text`, with the name after each address that has one.
    pub(crate) fn annotate(&self, text: &str) -> String {
        let is_part = |c: char| c.is_ascii_alphanumeric() || c == '.' || c == '/';
        let annotate = |piece: &str| {
            let word = piece.trim_end_matches(|c| !is_part(c)).trim_end_matches('.');
            match word.parse::<Ipv4Addr>().ok().and_then(|address| self.of(address.into())) {
                Some(name) => format!("{word} ({name}){}", &piece[word.len()..]),
                None => piece.into(),
            }
        };
        text.split_inclusive(|c| !is_part(c)).map(annotate).collect()
    }

    /// The one node with this name, in any case.
    pub(crate) fn find(&self, name: &str) -> Result<NodeId, Failure> {
        let wanted = name.trim().to_lowercase();
        let found = self.0.iter().filter(|(_, known)| known.as_str().to_lowercase() == wanted);
        let why = match found.map(|(&node, _)| node).collect::<Vec<_>>()[..] {
            [node] => return Ok(node),
            [] => self.unknown(name),
            ref all => {
                let (count, addresses) = (all.len(), list(all, ", "));
                problem!("{count} nodes are called {name:?}", "Use an address: {addresses}.")
            }
        };
        Err(Exit::Unanswered.because(why))
    }

    fn unknown(&self, name: &str) -> Problem {
        let known: Vec<&str> = self.0.values().map(Text::as_str).collect();
        if known.len() <= MAX_LISTED {
            return Problem::unknown("node", name, &known);
        }
        problem!("unknown node {name:?}", "`manetctl map` lists those that can be reached.")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names() -> Names {
        let named = |(host, name)| (Ipv4Addr::new(10, 0, 0, host).into(), Text::new(name));
        Names([(2, "Pi"), (3, "pi"), (20, "roof")].map(named).into())
    }

    #[test]
    fn only_whole_addresses_get_a_name() {
        assert_eq!(
            names().annotate("10.0.0.2: via 10.0.0.20. Not 10.0.0.21, 110.0.0.2 or 10.0.0.2/31"),
            "10.0.0.2 (Pi): via 10.0.0.20 (roof). Not 10.0.0.21, 110.0.0.2 or 10.0.0.2/31"
        );
    }

    #[test]
    fn a_name_must_be_that_of_one_node() {
        let found = |name| {
            names().find(name).map_or_else(|error| error.to_string(), |node| node.to_string())
        };
        assert_eq!(found(" ROOF"), "10.0.0.20");
        assert_eq!(found("pi"), "2 nodes are called \"pi\"\n  Use an address: 10.0.0.2, 10.0.0.3.");
        assert_eq!(found("rof"), "unknown node `rof`\n  Did you mean `roof`?");
    }
}
