//! Tells where and why a trace failed.

use manet_config::Exception;
use manet_problem::Problem;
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
    fn at(node: NodeId, check: &str, cause: String, fix: impl Into<String>) -> Self {
        Self::of(node, check, Problem::new(cause, fix))
    }

    pub(super) fn of(node: NodeId, check: &str, problem: Problem) -> Self {
        Self { node, finding: problem.finding(check) }
    }

    pub(super) fn without_route(map: &Map, to: NodeId) -> Self {
        let missing = map.missing.iter().find(|missing| missing.address == to);
        if let Some((witness, why)) = missing.and_then(|node| Some((node.witness?, &node.problem)))
        {
            let cause = format!("the way ends at {witness}, which has heard {to}: {why}");
            Self::at(witness, "link", cause, format!("See `manetctl --node {witness} doctor`."))
        } else if map.nodes.iter().any(|node| node.address == to) {
            let cause = format!("{to} is on the map, but the search for it failed");
            let fix = "Its links may be poor, or just new: see `manetctl map`, and try again.";
            Self::at(map.origin, "search", cause, fix)
        } else {
            let fix =
                "Check that it is on and in range of one, and run `sudo manetctl doctor` there.";
            Self::at(map.origin, "absent", format!("no node of this mesh hears {to}"), fix)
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
        let is_end = |hop: &&Hop| hop.passed_on == Some(false) || hop.to.is_none();
        let end = hops.iter().position(is_end).unwrap_or(hops.len());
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
        if let Some(&&Hop { from, ref problem, .. }) = untold {
            let why = problem.as_deref().unwrap_or_default();
            let cause = format!("the packets end at or after {from}, which does not tell: {why}");
            Self::at(from, "unknown", cause, "Run `sudo manetctl doctor` there.")
        } else if stop.is_some_and(|hop| hop.to.is_none()) {
            let fix = format!("See `manetctl --node {node} events`.");
            Self::at(node, "route", format!("{node} has no route onward"), fix)
        } else if let Some(Hop { from, .. }) = poor {
            let cause = format!("the {what} end on the poor link from {from} to {node}");
            Self::at(node, "link", cause, "Bring the two closer, or put a node between them.")
        } else if small_ones_pass {
            let cause = format!("small pings get through, but those of a kilobyte end at {node}");
            let fix = "Look for interference on the link to it, or a filter there.";
            Self::at(node, "size", cause, fix)
        } else {
            let rules =
                Exception::for_iptables_and_ufw(source.prefix.parse().map(Exception::Relaying));
            let allow = format!(". Allow them there:{rules}");
            let (cause, more) = match (before, stop) {
                (None, _) => {
                    (format!("no ping leaves {node}"), ", or a route of its own leads elsewhere.")
                }
                (_, None) => (format!("the answers are sent to {node}, which takes none"), "."),
                _ if end == there.len() => (
                    format!("the pings are sent to {node}, which answers none"),
                    ". Other traffic may get through.",
                ),
                _ => {
                    (format!("the {what} are sent to {node}, which passes none on"), allow.as_str())
                }
            };
            Self::at(node, "firewall", cause, format!("Most likely its firewall drops them{more}"))
        }
    }
}
