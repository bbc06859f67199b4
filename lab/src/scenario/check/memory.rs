//! Refuses a scenario that cannot fit in this machine's memory. The figures are the least that runs of one
//! second have taken, so a scenario that passes may still be too large.

use manet_problem::{Problem, problem};
use manet_proto::stats::Limit;
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::sysinfo::sysinfo;

use crate::scenario::air::Air;
use crate::scenario::{Flow, Load, Scenario};
use crate::topology::distance;
use crate::{Edge, Sent};

/// Bytes for a node, for each of its links, and for each entry of the reports that it keeps of its neighbours.
const NODE: f64 = 15e3;
const LINK: f64 = 1300.0;
const REPORT_ENTRY: f64 = 30.0;

/// The links that one node keeps, however many others it hears.
const MAX_LINKS: f64 = Limit::NEIGHBORS as f64;

/// On a field, the neighbours of about so many nodes are counted.
const SAMPLES: usize = 100;

pub(super) fn check(scenario: &Scenario) -> Result<(), Problem> {
    let (nodes, degrees) = (scenario.names().len() as f64, degrees(scenario));
    let for_node = |&degree: &f64| {
        let links = degree.min(MAX_LINKS);
        NODE + degree * size_of::<Edge>() as f64 + links * (LINK + links * REPORT_ENTRY)
    };
    let mean = |total: f64| total / degrees.len() as f64;
    let for_nodes = nodes * mean(degrees.iter().map(for_node).sum());
    let packets: f64 = scenario.flows.iter().map(packets_of).sum();
    let for_packets = packets * size_of::<Sent>() as f64;
    let [needed, limit] = [for_nodes + for_packets, available()].map(|bytes| bytes / 1e9);
    if needed <= limit {
        return Ok(());
    }
    let lack = format!("at least {needed:.1} GB of memory, and this run can have {limit:.1}");
    let degree = mean(degrees.iter().sum());
    Err(if for_nodes > for_packets {
        problem!(
            "{nodes} nodes with {degree:.0} neighbours each need {lack}",
            "Use fewer nodes, a larger field or a shorter range."
        )
    } else {
        problem!("{packets:.0} packets need {lack}", "Use fewer flows, or lower their `rate`.")
    })
}

/// How many others a node hears at time zero, for all nodes or a sample of them.
fn degrees(scenario: &Scenario) -> Vec<f64> {
    let air = Air::new(scenario);
    let Some(movement) = &air.movement else {
        let topology = air.topology();
        return (0..topology.count()).map(|node| topology.neighbors(node).count() as f64).collect();
    };
    let places = movement.places();
    let others_near = |&place| {
        places.iter().filter(|&&other| distance(place, other) <= movement.range()).count() as f64
            - 1.0
    };
    places.iter().step_by(places.len().div_ceil(SAMPLES)).map(others_near).collect()
}

fn packets_of(flow: &Flow) -> f64 {
    match flow.load {
        Load::Steady { gap, .. } => flow.lasts.div_duration_f64(gap) * flow.ends.receivers() as f64,
        Load::Greedy(_) => 0.0,
    }
}

fn available() -> f64 {
    let installed =
        sysinfo().map_or(u64::MAX, |machine| machine.ram_total() + machine.swap_total());
    let of_process = getrlimit(Resource::RLIMIT_AS).map(|(allowed, _)| allowed).ok();
    let of_container = std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok();
    let of_container = of_container.and_then(|bytes| bytes.trim().parse().ok());
    [of_process, of_container].into_iter().flatten().fold(installed, u64::min) as f64
}
