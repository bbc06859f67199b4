//! The clusters of ARC and ARCH (§6.1 and §6.2), whose nodes move by random direction with rests of 30 s.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;
use itertools::Itertools;
use manet_proto::control::{ClusterStatus, Role};

use super::contender::Contender;
use super::design::{Design, Measure, Run, Trial, by_nodes, by_value, names, seeds_for};
use super::mean;
use crate::output::Across;
use crate::scenario::{Moment, STEP};
use crate::{Testbed, Topology};

pub(super) const ARC: Contender = Contender::new("ARC", "protocol = 'arc-aodv'");
pub(super) const ARCH: Contender = Contender::new("ARCH", "protocol = 'arch'");

/// Table 1: nodes, and the side of their square in metres.
pub(super) const ROOMS: [(usize, u32); 5] =
    [(50, 1000), (100, 1500), (250, 2400), (500, 3450), (750, 4300)];

/// The speed at which clusters are counted, in m/s. The paper finds that it hardly matters.
const MODERATE: u32 = 2;

/// The range of the paper's speeds, in m/s.
const SPEEDS: [u32; 3] = [2, 5, 10];
const RULES: [&str; 3] = ["subset", "weight", "least-id"];

/// The seconds that figure 18 shows.
const SHOWN: u32 = 140;

/// The paper gives members the status 0, gateways 1, and leaders 2 and up. This is the highest that occurs.
const HIGHEST_STATUS: u32 = 7;

/// The end of a scenario in one of the [`ROOMS`].
pub(super) fn room(number: usize, range: u32, speed: u32) -> String {
    let (nodes, side) = ROOMS[number];
    format!(
        "duration = '300s'\nsettle = '3s'\nnodes = {nodes}\n[field]\nrange = {range}\nsize = [{side}, {side}]\nmodel = 'direction'\nspeeds = [{speed}, {speed}]\npause = '30s'"
    )
}

/// Each node's place among the clusters.
fn places(testbed: &dyn Testbed) -> Result<Vec<ClusterStatus>> {
    (0..testbed.topology().count())
        .map(|node| Ok(testbed.cluster(node)?.unwrap_or_default()))
        .collect()
}

/// The links and the clusters at the end of a run.
fn at_the_end(
    contender: Contender,
    number: usize,
    seed: u64,
) -> Result<(Topology, Vec<ClusterStatus>)> {
    let sim = contender.play(&room(number, 250, MODERATE), seed)?.sim;
    Ok((sim.topology().clone(), places(&sim)?))
}

/// A node's status, as the paper's figures number it.
fn status(node: &ClusterStatus) -> u32 {
    if node.role == Role::Leader {
        u32::from(node.level) + 1
    } else {
        (node.role == Role::Gateway).into()
    }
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

/// Figures 11 to 15.
pub(super) fn clusters() -> Design {
    Design {
        across: Across::Numbers("nodes".into()),
        points: by_nodes(ROOMS.map(|(nodes, _)| nodes)),
        variants: names([ARC]),
        measures: vec![
            Measure::named("leaders, %").plotted("leaders").beside(|_| 25.0),
            Measure::named("gateways, %").plotted("gateways").beside(|_| 73.0),
            Measure::named("plain members, %"),
            Measure::named("nodes in a cluster").plotted("size").beside(|_| 6.0),
            Measure::named("leaders that a non-leader reaches").plotted("reach").beside(|_| 4.0),
            Measure::named("of those, in range"),
            Measure::named("gateways between clusters"),
            Measure::named("neighbouring leaders").plotted("neighbours"),
        ],
        run: Run::EachPoint(|trial| {
            let (topology, all) = at_the_end(ARC, trial.point, trial.seed)?;
            let percent =
                |role| mean(all.iter().map(|node| if node.role == role { 100.0 } else { 0.0 }));
            let (leaders, others): (Vec<_>, Vec<_>) =
                all.iter().partition(|node| node.role == Role::Leader);
            // A node's own leader is not among the adjacent ones.
            let reached = |most| {
                let count = |node: &ClusterStatus| {
                    node.adjacent.iter().filter(|it| it.hops <= most).count()
                };
                mean(others.iter().map(|node| 1.0 + count(node) as f64))
            };
            Ok(vec![
                percent(Role::Leader),
                percent(Role::Gateway),
                percent(Role::Member),
                mean(leaders.iter().map(|leader| 1.0 + leader.members.len() as f64)),
                reached(2),
                reached(1),
                mean(gateways(&topology, &all)),
                mean(leaders.iter().map(|leader| leader.adjacent.len() as f64)),
            ])
        }),
    }
}

/// Figures 16 and 17, or 21 and 22.
pub(super) fn revocation(run: fn(Trial) -> Result<Vec<f64>>) -> Design {
    Design {
        across: Across::Numbers("speed, m/s".into()),
        points: SPEEDS.map(|speed| (speed.into(), seeds_for(ROOMS[0].0))).into(),
        variants: names(RULES),
        measures: vec![
            Measure::named("changes of leader").compared().plotted("changes"),
            Measure::named("all changes of status").compared().plotted("status"),
        ],
        run: Run::EachPoint(run),
    }
}

/// Gives the changes of leader among 50 nodes, and each node's status after every [`STEP`].
fn under_rule(contender: Contender, speed: u32, trial: Trial) -> Result<(u64, Vec<Vec<u32>>)> {
    let (text, mut steps) =
        (format!("revocation = '{}'\n{}", RULES[trial.variant], room(0, 250, speed)), Vec::new());
    let watcher = |Moment { testbed, .. }: Moment| {
        steps.push(places(testbed)?.iter().map(status).collect());
        Ok(())
    };
    Ok((contender.play_watched(&text, trial.seed, watcher)?.report.counts.leader_changes, steps))
}

pub(super) fn changes(contender: Contender, trial: Trial) -> Result<Vec<f64>> {
    let (of_leader, steps) = under_rule(contender, SPEEDS[trial.point], trial)?;
    let steps = steps.iter().tuple_windows().flat_map(|(before, after)| before.iter().zip(after));
    Ok(vec![of_leader as f64, steps.filter(|(before, after)| before != after).count() as f64])
}

/// Figure 18, which shows one run.
pub(super) fn stability() -> Design {
    Design {
        across: Across::Numbers("time, s".into()),
        points: (0..=SHOWN).map(|second| (second.into(), 1)).collect(),
        variants: names(RULES),
        measures: vec![Measure::named("leaders").plotted("leaders")],
        run: Run::AllPoints(|trial| {
            let leaders =
                |all: &Vec<u32>| vec![all.iter().filter(|&&status| status > 1).count() as f64];
            let (_, steps) = under_rule(ARC, SPEEDS[1], trial)?;
            let seconds =
                steps.iter().step_by(Duration::from_secs(1).div_duration_f64(STEP) as usize);
            Ok(seconds.take(1 + SHOWN as usize).map(leaders).collect())
        }),
    }
}

/// Table 2.
pub(super) fn depth() -> Design {
    Design {
        across: Across::Numbers("nodes".into()),
        points: by_nodes(ROOMS.map(|(nodes, _)| nodes)),
        variants: names([ARCH]),
        measures: vec![
            Measure::named("depth").plotted("depth").beside(f64::ln),
            Measure::named("leaders at ln N, rounded down"),
            Measure::named("leaders one level higher"),
        ],
        run: Run::EachPoint(|trial| {
            let all = at_the_end(ARCH, trial.point, trial.seed)?.1.iter().map(status).collect_vec();
            let (depth, best) =
                (all.iter().copied().max().unwrap_or_default(), (all.len() as f64).ln() as u32);
            let count = |level| all.iter().filter(|&&status| status == level).count() as f64;
            Ok(vec![depth.into(), count(best), count(best + 1)])
        }),
    }
}

/// Figure 19, for the three smallest rooms.
pub(super) fn levels() -> Design {
    Design {
        across: Across::Numbers("status".into()),
        points: by_value(0..=HIGHEST_STATUS),
        variants: names(ROOMS.iter().take(3).map(|(nodes, _)| format!("{nodes} nodes"))),
        measures: vec![Measure::named("nodes").plotted("nodes")],
        run: Run::AllPoints(|trial| {
            let (_, all) = at_the_end(ARCH, trial.variant, trial.seed)?;
            let at = |level| vec![all.iter().filter(|node| status(node) == level).count() as f64];
            Ok((0..=HIGHEST_STATUS).map(at).collect())
        }),
    }
}
