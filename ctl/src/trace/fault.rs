//! Tells where and why a trace failed.

use manet_config::forwarding_rules;
use manet_problem::{Problem, problem};
use manet_proto::NodeId;
use manet_proto::control::{Finding, Map, Status};
use serde::Serialize;

use super::walk::Hop;

#[derive(Serialize)]
pub(super) struct Fault {
    /// The last node that packets are known to reach.
    node: NodeId,
    #[serde(flatten)]
    pub(super) finding: Finding,
}

impl Fault {
    fn at(node: NodeId, check: &str, problem: Problem) -> Self {
        Self { node, finding: problem.finding(check) }
    }

    pub(super) fn without_route(map: &Map, to: NodeId) -> Self {
        let missing = map.missing.iter().find(|missing| missing.address == to);
        match missing.and_then(|missing| Some((missing.witness?, &missing.problem))) {
            Some((witness, problem)) => Self::at(
                witness,
                "link",
                problem!(
                    "the way ends at {witness}, which has heard {to}: {problem}",
                    "See `manetctl --node {witness} doctor`."
                ),
            ),
            None if map.nodes.iter().any(|node| node.address == to) => Self::at(
                map.origin,
                "search",
                problem!(
                    "{to} is on the map, but the search for it failed",
                    "Its links may be poor, or just new: see `manetctl map`, and try again."
                ),
            ),
            None => Self::at(
                map.origin,
                "absent",
                problem!(
                    "no node of this mesh hears {to}",
                    "Check that it is on and in range of one, and run `sudo manetctl doctor` there."
                ),
            ),
        }
    }

    /// Blames the first node that kept the pings or their answers, or else the link to it.
    pub(super) fn along(
        there: &[Hop],
        back: &[Hop],
        source: &Status,
        small_ones_pass: bool,
    ) -> Self {
        let hops: Vec<&Hop> = there.iter().chain(back).collect();
        let end = hops
            .iter()
            .position(|hop| hop.passed_on == Some(false) || hop.to.is_none())
            .unwrap_or(hops.len());
        let (stop, before) = (hops.get(end), end.checked_sub(1).map(|index| hops[index]));
        let node = stop.map_or(source.address, |hop| hop.from);
        let what = if end <= there.len() { "pings" } else { "answers" };
        let untold = hops[..hops.len().min(end + 1)]
            .iter()
            .rev()
            .take_while(|hop| hop.passed_on != Some(true))
            .filter(|hop| hop.passed_on.is_none())
            .last();
        let poor = before.filter(|hop| hop.link.as_ref().is_some_and(|link| !link.good));
        let (check, problem, fix) = if let Some(Hop { from, problem, .. }) = untold {
            let why = problem.as_deref().unwrap_or_default();
            (
                "unknown",
                format!("the packets end at or after {from}, which does not tell: {why}"),
                "Run `sudo manetctl doctor` there.".into(),
            )
        } else if stop.is_some_and(|hop| hop.to.is_none()) {
            (
                "route",
                format!("{node} has no route onward"),
                format!("See `manetctl --node {node} events`."),
            )
        } else if let Some(Hop { from, .. }) = poor {
            (
                "link",
                format!("the {what} end on the poor link from {from} to {node}"),
                "Bring the two closer, or put a node between them.".into(),
            )
        } else if small_ones_pass {
            (
                "size",
                format!("small pings get through, but those of a kilobyte end at {node}"),
                "Look for interference on the link to it, or a filter there.".into(),
            )
        } else {
            let (problem, fix) = match (before, stop) {
                (None, _) => (
                    format!("no ping leaves {node}"),
                    ", or a route of its own leads elsewhere.".into(),
                ),
                (_, None) => {
                    (format!("the answers are sent to {node}, which takes none"), ".".into())
                }
                _ if end == there.len() => (
                    format!("the pings are sent to {node}, which answers none"),
                    ". Other traffic may get through.".into(),
                ),
                _ => (
                    format!("the {what} are sent to {node}, which passes none on"),
                    format!(
                        ". Allow them there:{}",
                        forwarding_rules(source.prefix.parse().into_iter())
                    ),
                ),
            };
            ("firewall", problem, format!("Most likely its firewall drops them{fix}"))
        };
        Self::at(untold.map_or(node, |hop| hop.from), check, Problem::new(problem, fix))
    }
}
