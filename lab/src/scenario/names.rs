//! Nodes by name, and the notation for links: `A-B-C` is a chain, and in `A>B` only B hears.

use std::collections::BTreeMap;

use itertools::Itertools;
use manet_problem::{Problem, problem};

/// Nodes in the largest scenario.
pub(super) const MAX_NODES: usize = 20_000;

/// A sender, and a node that hears it.
pub type Direction = (usize, usize);

/// The nodes of a scenario, numbered in the order they were first named.
#[derive(Clone, Default)]
pub struct Names {
    names: Vec<String>,
    /// By name, in lower case.
    numbers: BTreeMap<String, usize>,
}

impl Names {
    /// The name of each node.
    pub fn all(&self) -> &[String] {
        &self.names
    }

    /// The node with this name.
    pub fn find(&self, name: &str) -> Result<usize, Problem> {
        let unknown =
            || Problem::unknown("node", name, &self.names.iter().map(|it| &**it).collect_vec());
        self.like(name.trim()).filter(|&node| self.names[node] == name.trim()).ok_or_else(unknown)
    }

    fn like(&self, name: &str) -> Option<usize> {
        self.numbers.get(&name.to_lowercase()).copied()
    }

    /// The node with this name, which is added if it is new.
    pub fn add(&mut self, name: &str) -> Result<usize, Problem> {
        let name = name.trim();
        if let Some(known) = self.like(name) {
            let first = &self.names[known];
            let problem = || {
                problem!(
                    "the names {first:?} and {name:?} differ only in case",
                    "Spell them alike if they are one node, or else rename one."
                )
            };
            return Some(known).filter(|_| first == name).ok_or_else(problem);
        }
        if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || c == '_') {
            let fix = "Use letters, digits and `_`.";
            return Err(Problem::new(format!("{name:?} cannot be a node's name"), fix));
        }
        if self.names.len() == MAX_NODES {
            return Err(problem!("there are too many nodes", "Use at most {MAX_NODES}."));
        }
        self.numbers.insert(name.to_lowercase(), self.names.len());
        self.names.push(name.into());
        Ok(self.names.len() - 1)
    }
}

/// Who hears whom along a chain of links. `node` gives the number for a name.
pub fn directions(
    chain: &str,
    mut node: impl FnMut(&str) -> Result<usize, Problem>,
) -> Result<Vec<Direction>, Problem> {
    const JOINS: [char; 2] = ['-', '>'];
    let nodes: Vec<usize> = chain.split(JOINS).map(&mut node).collect::<Result<_, _>>()?;
    if nodes.len() < 2 || nodes.windows(2).any(|pair| pair[0] == pair[1]) {
        let fix = "Join different nodes with `-`, or with `>` for one way, as in \"A-B>C\".";
        return Err(Problem::new(format!("{chain:?} is not a link"), fix));
    }
    let mut directions = Vec::new();
    for ((from, to), join) in nodes.into_iter().tuple_windows().zip(chain.matches(JOINS)) {
        directions.push((from, to));
        directions.extend((join == "-").then_some((to, from)));
    }
    Ok(directions)
}
