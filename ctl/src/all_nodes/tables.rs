//! A node's rows, for the commands that show one node as something other than a table.

use manet_proto::control::{ClusterStatus, GroupStatus, PastEvent, Status};
use manet_proto::stats::MulticastPackets;
use serde_json::{Map, Value};

use crate::doctor::Report;
use crate::events::when;
use crate::page::Table;
use crate::page::Tone::{Bad, Doubtful, Good, Plain};
use crate::show::role;
use crate::words::{or_dash, seconds};

pub(super) fn status(status: Status) -> Table {
    let Status { protocol, encryption, role, neighbors, routes, version, .. } = &status;
    let header =
        ["PROTOCOL", "KEY", "ENCRYPTION", "ROLE", "NEIGHBORS", "ROUTES", "UPTIME", "VERSION"];
    let (key, uptime) = (or_dash(status.key_fingerprint.as_ref()), seconds(status.uptime_s));
    let tone =
        if status.address_clash || !status.needs_restart.is_empty() { Doubtful } else { Plain };
    let mut table = Table::new(&header);
    table.row(tone, &[protocol, &key, encryption, role, neighbors, routes, &uptime, version]);
    table
}

pub(super) fn cluster(cluster: ClusterStatus) -> Table {
    let mut table = Table::new(&["ROLE", "LEADER", "MEMBERS", "ADJACENT LEADERS"]);
    let (role, leader) = (role(cluster.role, cluster.level), or_dash(cluster.leader));
    table.row(Plain, &[&role, &leader, &cluster.members.len(), &cluster.adjacent.len()]);
    table
}

pub(super) fn groups(groups: Vec<GroupStatus>) -> Table {
    let mut table =
        Table::new(&["GROUP", "MEMBER", "SENT", "RECEIVED", "RELAYED", "LIMITED", "UNWANTED"]);
    for GroupStatus { group, joined, packets } in groups {
        let MulticastPackets { sent, received, relayed, limited, unwanted } = packets;
        let member = if joined { "yes" } else { "no" };
        let tone = if limited > 0 { Doubtful } else { Plain };
        table.row(tone, &[&group, &member, &sent, &received, &relayed, &limited, &unwanted]);
    }
    table
}

/// Leaves out the counters that are zero.
pub(super) fn stats(groups: Map<String, Value>) -> Table {
    let mut table = Table::new(&["GROUP", "COUNTER", "COUNT"]);
    for (group, counters) in groups {
        for (name, count) in counters.as_object().into_iter().flatten().filter(|it| it.1 != 0) {
            table.row(Plain, &[&group, &name.replace('_', " "), count]);
        }
    }
    table
}

pub(super) fn events(events: Vec<PastEvent>) -> Table {
    let mut table = Table::new(&["WHEN", "EVENT"]);
    for event in events {
        let (tone, line) = crate::events::headline(&event);
        table.row(tone, &[&when(&event), &line]);
    }
    table
}

/// `manetctl --node NODE doctor` has the fixes.
pub(super) fn problems(report: Report) -> Table {
    let mut table = Table::new(&["CHECK", "PROBLEM"]);
    report.problems.iter().for_each(|it| table.row(Bad, &[&it.check, &it.problem]));
    if report.problems.is_empty() {
        table.row(Good, &[&"-", &"none found"]);
    }
    table
}
