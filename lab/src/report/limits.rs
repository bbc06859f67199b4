//! The limits of the daemon that a run has reached, and that may therefore explain its result.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::Result;
use itertools::{Itertools, chain};
use manet_proto::stats::Limit;
use serde::Serialize;

use crate::Testbed;
use crate::packets::TTL;

/// The most nodes that the text names.
const MOST_NAMED: usize = 3;

/// A limit at which work was refused.
#[derive(Debug, PartialEq, Serialize)]
pub struct LimitReached {
    /// What it limits.
    pub limit: String,
    /// How often that happened.
    pub count: u64,
    /// The nodes where it did.
    pub nodes: Vec<String>,
}

impl LimitReached {
    /// Those that the daemons of `testbed` have counted, and that of hops for each source that is `too_far`.
    pub(crate) fn all(
        testbed: &dyn Testbed,
        names: &[String],
        too_far: &[usize],
    ) -> Result<Vec<Self>> {
        let mut found = BTreeMap::<String, (u64, Vec<String>)>::new();
        for (node, name) in names.iter().enumerate() {
            let stats = testbed.stats(node)?.unwrap_or_default();
            let named = stats.limits.iter().map(|(&limit, &count)| (words_for(limit), count));
            let others = [
                ("`multicast_limit`".into(), stats.multicast.limited),
                ("handshakes, or packets that wait for one".into(), stats.encryption.over_limit),
                (format!("{TTL} hops"), too_far.iter().filter(|&&it| it == node).count() as u64),
            ];
            for (limit, count) in chain(named, others).filter(|&(_, count)| count > 0) {
                let (total, nodes) = found.entry(limit).or_default();
                *total += count;
                nodes.push(name.clone());
            }
        }
        Ok(found.into_iter().map(|(limit, (count, nodes))| Self { limit, count, nodes }).collect())
    }
}

fn words_for(limit: Limit) -> String {
    match limit {
        Limit::Neighbors => return format!("{} neighbours", Limit::NEIGHBORS),
        Limit::Routes => "routes",
        Limit::Searches => "searches",
        Limit::HeldPackets => "packets that wait for a route",
        Limit::Resends => "resends of one packet",
        Limit::Walks => "steps of a walk",
        Limit::MessageRate => "messages from one neighbour",
        Limit::WaitingMessages => "messages that wait to be sent",
        Limit::Queries => "queries",
        Limit::Size => "bytes in a message",
        Limit::Other => "something new",
    }
    .into()
}

impl fmt::Display for LimitReached {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { limit, count, nodes } = self;
        let times = if *count == 1 { "once".into() } else { format!("{count} times") };
        let named = nodes.iter().take(MOST_NAMED).join(", ");
        write!(f, "the limit of {limit} was reached {times}, at {named}")?;
        match nodes.len().saturating_sub(MOST_NAMED) {
            0 => Ok(()),
            more => write!(f, " and {more} more"),
        }
    }
}
