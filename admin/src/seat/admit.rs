//! Puts nodes on the roster, and takes them off.

use std::collections::BTreeSet;

use manet_problem::{Problem, problem};
use manet_proto::NodeId;

use super::command::Fate;
use super::context::Context;

/// A node that is `named` is taken even with an identity that contradicts what was known.
pub(super) fn run(cx: &mut Context, named: &BTreeSet<NodeId>) -> Result<(), Problem> {
    let nodes = if named.is_empty() { &cx.known() - &cx.excluded() } else { named.clone() };
    let mut is_whole = true;
    for node in nodes {
        match if named.is_empty() { cx.obstacle(node) } else { cx.inability(node) } {
            _ if !cx.peers.has_answered(node) => {
                let fix = format!("If it is gone for good, run: manetctl admit --forget {node}");
                cx.judge(node, Fate::Away, Some(Problem::new("it does not answer", fix)));
            }
            Some(obstacle) => {
                is_whole = false;
                cx.judge(node, Fate::Unchanged, Some(obstacle));
            }
            None => {
                cx.admit(node);
                cx.judge(node, Fate::Admitted, None);
            }
        }
    }
    is_whole.then_some(()).ok_or_else(|| problem!("not every node was admitted", ""))
}

/// Only the roll-call shows the nodes that are expected because a neighbour has pinned them.
pub(super) fn forget(cx: &mut Context, nodes: &BTreeSet<NodeId>) -> Result<(), Problem> {
    let mut expected = cx.known();
    expected.extend(cx.roster.in_doubt());
    if let Some(node) = nodes.difference(&expected).next() {
        return Err(problem!(
            "nothing was forgotten, because {node} is not expected",
            "Check the address. `manetctl admit` lists the nodes that are."
        ));
    }
    nodes.iter().for_each(|&node| cx.roster.forget(node));
    cx.store();
    Ok(())
}
