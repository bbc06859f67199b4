//! Tells where and why a trace failed.

use manet_config::forwarding_rules;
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
    fn at(node: NodeId, check: &str, message: String) -> Self {
        Self { node, finding: Finding::new(check, message) }
    }

    pub(super) fn without_route(map: &Map, to: NodeId) -> Self {
        let missing = map.missing.iter().find(|missing| missing.address == to);
        match missing.and_then(|missing| Some((missing.witness?, &missing.problem))) {
            Some((witness, problem)) => Self::at(
                witness,
                "link",
                format!(
                    "the way ends at {witness}, which has heard {to}: {problem}\n  See `manetctl --node {witness} doctor`."
                ),
            ),
            None if map.nodes.iter().any(|node| node.address == to) => Self::at(
                map.origin,
                "search",
                format!(
                    "{to} is on the map, but the search for it failed\n  Its links may be poor, or just new: see `manetctl map`, and try again."
                ),
            ),
            None => Self::at(
                map.origin,
                "absent",
                format!(
                    "no node of this mesh hears {to}\n  Check that it is on and in range of one, and run `sudo manetctl doctor` there."
                ),
            ),
        }
    }

    /// The first node that kept the pings, or their answers.
    pub(super) fn along(there: &[Hop], back: &[Hop], source: &Status) -> Self {
        let rules = forwarding_rules(source.prefix.parse().into_iter());
        let mut untold = None;
        for (hops, what) in [(there, "pings"), (back, "answers")] {
            for (index, hop) in hops.iter().enumerate() {
                let node = hop.from;
                match (hop.passed_on, hop.to, untold) {
                    (Some(true), Some(_), _) => untold = None,
                    (None, ..) => untold = untold.or(Some(hop)),
                    (Some(_), None, _) => {
                        return Self::at(
                            node,
                            "route",
                            format!(
                                "the {what} end at {node}, which has no route onward\n  See `manetctl --node {node} events`."
                            ),
                        );
                    }
                    (Some(false), _, Some(hop)) => return Self::untold(hop),
                    (Some(false), ..) if index > 0 => {
                        return Self::at(
                            node,
                            "firewall",
                            format!(
                                "the {what} are sent to {node}, which passes none on\n  Most likely its firewall drops them. Allow them there:{rules}"
                            ),
                        );
                    }
                    (Some(false), ..) if what == "pings" => {
                        return Self::at(
                            node,
                            "firewall",
                            format!(
                                "no ping leaves {node}\n  Its firewall drops what it sends, or a route of its own leads elsewhere."
                            ),
                        );
                    }
                    (Some(false), ..) => {
                        return Self::at(
                            node,
                            "firewall",
                            format!(
                                "the pings are sent to {node}, which answers none\n  Most likely its firewall drops them. Other traffic may get through."
                            ),
                        );
                    }
                }
            }
        }
        untold.map_or_else(|| Self::at(source.address, "firewall", format!("the answers are sent to {}, which takes none\n  Most likely its firewall drops them.", source.address)), Self::untold)
    }

    fn untold(Hop { from, problem, .. }: &Hop) -> Self {
        let why = problem.as_deref().unwrap_or_default();
        Self::at(
            *from,
            "unknown",
            format!(
                "the packets end at or after {from}, which does not tell: {why}\n  Run `sudo manetctl doctor` there."
            ),
        )
    }
}
