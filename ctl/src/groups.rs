//! `manetctl groups`: each multicast group, its members in the whole mesh, and its traffic at one node.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::Result;
use manet_proto::NodeId;
use manet_proto::control::{GroupStatus, Map, Query};
use manet_proto::stats::MulticastPackets;
use serde::Serialize;

use crate::client::Client;
use crate::page::Tone::{Doubtful, Plain};
use crate::page::{Page, Table, print_json};
use crate::words::{count, list};

/// The members that a row names. JSON has all.
const MAX_NAMED: usize = 3;

#[derive(Serialize)]
struct Group {
    #[serde(flatten)]
    here: GroupStatus,
    members: Vec<NodeId>,
}

pub(crate) fn run(client: &Client, json: bool) -> Result<()> {
    let here: Vec<GroupStatus> = client.ask(Query::Groups)?;
    let map: Map = client.ask(Query::Map)?;
    let without_members = |here| Group { here, members: Vec::new() };
    let mut groups: BTreeMap<IpAddr, Group> =
        here.into_iter().map(|here| (here.group, without_members(here))).collect();
    for node in &map.nodes {
        for &group in &node.groups {
            let unused = GroupStatus { group, joined: false, packets: Default::default() };
            groups.entry(group).or_insert(without_members(unused)).members.push(node.address);
        }
    }
    if json {
        return print_json(&Vec::from_iter(groups.values()));
    }
    let mut page = Page::new(client.names());
    if groups.is_empty() {
        page.say(Plain, "No groups: no program has joined or sent to one that `multicast` lists.");
    }
    let mut table =
        Table::new(&["GROUP", "SENT", "RECEIVED", "RELAYED", "LIMITED", "UNWANTED", "MEMBERS"]);
    for (group, Group { here, members }) in groups {
        let MulticastPackets { sent, received, relayed, limited, unwanted } = here.packets;
        let mut named = list(members.iter().take(MAX_NAMED), ", ");
        if members.len() > MAX_NAMED {
            named += &format!(" and {} more", members.len() - MAX_NAMED);
        }
        let tone = if limited > 0 { Doubtful } else { Plain };
        table.row(tone, &[&group, &sent, &received, &relayed, &limited, &unwanted, &named]);
    }
    page.table(table);
    if !map.missing.is_empty() {
        page.gap();
        page.say(Doubtful, format!("{} did not answer.", count(map.missing.len(), "node")));
    }
    page.print()
}
