//! What shows only when a node is compared with its neighbours.

use std::collections::BTreeSet;
use std::net::Ipv6Addr;

use anyhow::Result;
use manet_problem::problem;
use manet_proto::Mismatch;
use manet_proto::control::{NeighborStatus, Query, Status};

use super::Report;
use crate::client::Client;

pub(super) fn examine(report: &mut Report, client: &Client, own: &Status) -> Result<()> {
    let heard: Vec<NeighborStatus> = client.ask(Query::Neighbors)?;
    if own.neighbors == 0 && report.problems.is_empty() {
        let blocked = Some(Mismatch::Blocked.to_string());
        let problem = if heard.iter().any(|link| link.problem == blocked) {
            problem!(
                "each usable node in range is in `block`",
                "Take one out of that list, and reload."
            )
        } else {
            problem!(
                "no other node is in range",
                "Check that one runs nearby, with the same `mode`, `ssid` and `frequency`."
            )
        };
        report.problems.push(problem.finding("alone"));
    }
    let usable: BTreeSet<_> =
        heard.iter().filter(|link| link.usable).map(|link| link.address).collect();
    for node in usable {
        match client.at(node).ask::<Status>(Query::Status) {
            Ok(other) => compare(report, own, &other),
            Err(_) => {
                report.unchecked.push(format!("the prefixes of {node}, which answers no query"))
            }
        }
    }
    Ok(())
}

fn compare(report: &mut Report, own: &Status, other: &Status) {
    let prefix = |status: &Status| format!("the prefix {}", status.prefix);
    let prefix6 = |status: &Status| {
        status.address6.map_or("no IPv6".into(), |address| {
            format!("the IPv6 prefix {}/96", Ipv6Addr::from_bits(address.to_bits() >> 32 << 32))
        })
    };
    let (both, [own, other]) = ([own, other], [own.address, other.address]);
    for (key, [ours, theirs]) in [("address", both.map(prefix)), ("prefix6", both.map(prefix6))] {
        if ours != theirs {
            let problem = problem!(
                "{other} has {theirs}, and {own} has {ours}",
                "Give all nodes the same prefix in `{key}`, and restart manetd."
            );
            report.problems.push(problem.finding("prefix"));
        }
    }
}
