//! Follows a route, by asking each node on it for its next hop.

use std::time::{Duration, Instant};

use manet_proto::NodeId;
use manet_proto::control::{NeighborStatus, NextHop, Query};
use serde::Serialize;

use crate::client::Client;

/// The hops that an IP packet lives for.
const MAX_HOPS: usize = 64;

#[derive(Serialize)]
pub(super) struct Hop {
    pub(super) from: NodeId,
    /// Nothing if the route ends here.
    pub(super) to: Option<NodeId>,
    pub(super) link: Option<NeighborStatus>,
    /// Whether packets for the route's end have left `from` during the trace, if it says.
    pub(super) passed_on: Option<bool>,
    /// Why there is no link to show.
    pub(super) problem: Option<String>,
}

/// The hops from `from` to `to`. A node that does not answer is taken to follow the last route that
/// was heard of, which at first is `hint`.
pub(super) fn walk(
    client: &Client,
    from: NodeId,
    to: NodeId,
    began: Instant,
    hint: &[NodeId],
) -> Vec<Hop> {
    let (mut hops, mut hint, mut next) = (Vec::<Hop>::new(), hint.to_vec(), Some(from));
    while let Some(here) = next.filter(|&here| here != to && hops.len() < MAX_HOPS) {
        let hop = match client.at(here).ask::<NextHop>(Query::NextHop { to }) {
            Ok(NextHop { route, link, sent_ms, relayed_ms, .. }) => {
                let age = if here == from { sent_ms } else { relayed_ms };
                let passed_on =
                    Some(age.is_some_and(|age| Duration::from_millis(age) <= began.elapsed()));
                let to = route.as_ref().map(|route| route.next_hop);
                let problem = route.is_none().then(|| "it has no route".into());
                hint = route.map(|route| route.path).unwrap_or_default();
                Hop { from: here, to, link, passed_on, problem }
            }
            Err(failure) => {
                let onward =
                    hint.iter().position(|&node| node == here).map_or(0, |place| place + 1);
                let (to, problem) = (hint.get(onward).copied(), failure.problem.cause().into());
                Hop { from: here, to, link: None, passed_on: None, problem: Some(problem) }
            }
        };
        next = hop.to;
        hops.push(hop);
    }
    hops
}
