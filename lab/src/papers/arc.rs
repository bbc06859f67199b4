//! The experiments of ARC and ARCH (§6): random direction with rests of 30 s, and a range of 250 m.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use manet_proto::control::{ClusterStatus, Role};

use super::{Design, MEDIUM, Measure, Trial, by_nodes, by_place, mean, scenario, seeds_for};
use crate::output::Across;
use crate::{Report, Sim, Testbed, Topology};

/// Table 1: nodes, and the side of their square in metres.
const ROOMS: [(usize, u32); 5] = [(50, 1000), (100, 1500), (250, 2400), (500, 3450), (750, 4300)];

/// The speed at which clusters are counted, in m/s. The paper finds that it hardly matters.
const MODERATE: u32 = 2;

const SPEEDS: [u32; 3] = [2, 5, 10];

/// The rooms and the speeds at which delivery is compared.
const DELIVERIES: [(usize, u32); 4] = [(1, 2), (1, 10), (3, 2), (3, 10)];

/// Plays 300 s with these `lines` added, and gives the network as it is at the end.
fn play(room: usize, speed: u32, lines: &str, seed: u64) -> Result<(Report, Sim)> {
    let (nodes, side) = ROOMS[room];
    let text = format!(
        "duration = '300s'\nsettle = '3s'\nnodes = {nodes}\n{lines}\n[field]\nrange = 250\nsize = [{side}, {side}]\nmodel = 'direction'\nspeeds = [{speed}, {speed}]\npause = '30s'"
    );
    let scenario = scenario(&text, seed)?;
    let mut sim = scenario.simulator();
    Ok((scenario.play(&mut sim)?, sim))
}

/// Each node's place among the clusters.
fn places(sim: &Sim) -> Result<Vec<ClusterStatus>> {
    (0..sim.topology().count()).map(|node| Ok(sim.cluster(node)?.unwrap_or_default())).collect()
}

/// For each leader and each other that its members lead to: how many do, alone or as joint gateways.
/// A leader's status lists only the best of them.
fn gateways(topology: &Topology, all: &[ClusterStatus]) -> impl Iterator<Item = f64> {
    let leads = |node: &usize| all[*node].role == Role::Leader;
    let members = |node| topology.neighbors(node).filter(|other| !leads(other));
    let mut counts = BTreeMap::new();
    for leader in (0..all.len()).filter(leads) {
        for member in members(leader) {
            let heard = members(member).chain([member]).flat_map(|node| topology.neighbors(node));
            let others: BTreeSet<usize> =
                heard.filter(|other| leads(other) && *other != leader).collect();
            others.into_iter().for_each(|other| *counts.entry((leader, other)).or_default() += 1.0);
        }
    }
    counts.into_values()
}

pub(super) fn clusters() -> Design {
    Design {
        across: Across::Numbers("nodes".into()),
        points: by_nodes(ROOMS.map(|(nodes, _)| nodes)),
        variants: &["arc-aodv"],
        measures: vec![
            Measure::named("leaders, %").plotted("leaders").beside(|_| 25.0),
            Measure::named("nodes in a cluster").plotted("size").beside(|_| 6.0),
            Measure::named("plain members, %"),
            Measure::named("gateways between clusters"),
            Measure::named("neighbouring leaders"),
        ],
        run: |trial| {
            let (_, sim) = play(trial.point, MODERATE, "protocol = 'arc-aodv'", trial.seed)?;
            let all = places(&sim)?;
            let percent =
                |role| mean(all.iter().map(|node| if node.role == role { 100.0 } else { 0.0 }));
            let leaders = || all.iter().filter(|node| node.role == Role::Leader);
            Ok(vec![
                percent(Role::Leader),
                mean(leaders().map(|leader| 1.0 + leader.members.len() as f64)),
                percent(Role::Member),
                mean(gateways(sim.topology(), &all)),
                mean(leaders().map(|leader| leader.adjacent.len() as f64)),
            ])
        },
    }
}

pub(super) fn revocation() -> Design {
    const RULES: [&str; 3] = ["subset", "weight", "least-id"];
    Design {
        across: Across::Numbers("speed, m/s".into()),
        points: SPEEDS.map(|speed| (speed.into(), seeds_for(ROOMS[0].0))).into(),
        variants: &RULES,
        measures: vec![Measure::named("changes of leader").compared().plotted("changes")],
        run: |Trial { point, variant, seed }| {
            let lines = format!("protocol = 'arc-aodv'\nrevocation = '{}'", RULES[variant]);
            Ok(vec![play(0, SPEEDS[point], &lines, seed)?.0.counts.leader_changes as f64])
        },
    }
}

pub(super) fn delivery() -> Design {
    const PROTOCOLS: [&str; 2] = ["aodv", "arc-aodv"];
    let name = |(room, speed): (usize, u32)| format!("{}, {speed}", ROOMS[room].0);
    Design {
        across: Across::Names("nodes, and m/s".into(), DELIVERIES.map(name).into()),
        points: by_place(DELIVERIES.map(|(room, _)| ROOMS[room].0)),
        variants: &PROTOCOLS,
        measures: vec![
            Measure::named("delivered, %").compared().plotted("delivered"),
            Measure::named("of those with a path, %"),
            Measure::named("routing messages per packet"),
        ],
        run: |Trial { point, variant, seed }| {
            let (room, speed) = DELIVERIES[point];
            let lines = format!(
                "protocol = '{}'\n{MEDIUM}\nflow = [{{ pairs = 20, rate = 4, bytes = 64 }}]",
                PROTOCOLS[variant]
            );
            let (Report { all, connected, counts, .. }, _) = play(room, speed, &lines, seed)?;
            let [delivered, with_a_path] =
                [&all, &connected].map(|it| it.percent().unwrap_or(f64::NAN));
            Ok(vec![delivered, with_a_path, counts.routing_messages as f64 / all.sent as f64])
        },
    }
}

pub(super) fn depth() -> Design {
    Design {
        across: Across::Numbers("nodes".into()),
        points: by_nodes(ROOMS.map(|(nodes, _)| nodes)),
        variants: &["arch"],
        measures: vec![Measure::named("depth").plotted("depth").beside(f64::ln)],
        run: |trial| {
            let all = places(&play(trial.point, MODERATE, "protocol = 'arch'", trial.seed)?.1)?;
            // The paper numbers its leaders from 2.
            Ok(vec![all.iter().map(|node| f64::from(node.level + 1)).fold(0.0, f64::max)])
        },
    }
}
