//! The benchmark: manetd beside babeld, on the same machine in the same run.

mod measures;

use anyhow::{Context, Result};
use clap::ValueEnum;
use manet_proto::Protocol;

use crate::netns::Router;
use crate::table::{median, table};

/// One experiment.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Measure {
    /// From start to first delivery
    ColdStart,
    /// From a silent cut until delivery resumes
    Repair,
    /// Lone first packets
    FirstPacket,
    /// TCP over three hops
    Throughput,
    /// Control bytes and memory with no traffic
    Idle,
}

/// What manetd must reach.
#[derive(Clone, Copy)]
enum Target {
    AtMost(f64),
    AtLeast(f64),
    /// At most this share of babeld's figure.
    OfBabeld(f64),
}

struct Figure {
    name: &'static str,
    target: Target,
}

struct Plan {
    run: fn(Router, u64) -> Result<Vec<f64>>,
    /// The figures are medians over this many runs.
    runs: u64,
    /// A run needs the processors to itself.
    alone: bool,
    /// In the order that `run` gives them.
    figures: &'static [Figure],
}

impl Measure {
    fn plan(self) -> Plan {
        use Target::{AtLeast, AtMost, OfBabeld};
        let (run, runs, figures): (fn(_, _) -> _, _, &[_]) = match self {
            Self::ColdStart => (
                measures::cold_start,
                3,
                &[Figure { name: "start to first delivery, s", target: AtMost(2.0) }],
            ),
            Self::Repair => (
                measures::repair,
                3,
                &[Figure { name: "silent cut to delivery, s", target: AtMost(0.5) }],
            ),
            Self::FirstPacket => (
                measures::first_packet,
                3,
                &[
                    Figure { name: "lone first packets delivered, %", target: AtLeast(100.0) },
                    Figure { name: "their median delay, ms", target: AtMost(100.0) },
                ],
            ),
            Self::Throughput => (
                measures::throughput,
                1,
                &[Figure { name: "TCP, share of static routes", target: AtLeast(0.95) }],
            ),
            Self::Idle => (
                measures::idle,
                1,
                &[
                    Figure { name: "idle bytes per node per second", target: OfBabeld(0.5) },
                    Figure { name: "resident memory, MiB", target: AtMost(8.0) },
                ],
            ),
        };
        Plan { run, runs, alone: matches!(self, Self::Throughput), figures }
    }
}

/// Takes `measures` with babeld and each of `protocols`, and gives the table of figures.
pub fn run(measures: &[Measure], protocols: &[Protocol]) -> Result<String> {
    let routers: Vec<Router> =
        [Router::Babeld].into_iter().chain(protocols.iter().copied().map(Router::Manetd)).collect();
    let mut rows = Vec::new();
    for measure in measures {
        let plan = measure.plan();
        eprintln!("measuring {}", plan.figures[0].name);
        let results = side_by_side(&plan, &routers).with_context(|| format!("{measure:?}"))?;
        for (index, figure) in plan.figures.iter().enumerate() {
            let mut medians = results
                .chunks(plan.runs as usize)
                .filter_map(|runs| median(runs.iter().map(|run| run[index])));
            let babeld = medians.next().unwrap_or(f64::NAN);
            rows.extend(
                protocols
                    .iter()
                    .zip(medians)
                    .map(|(&protocol, ours)| figure.row(protocol, ours, babeld)),
            );
        }
    }
    Ok(table(["FIGURE", "PROTOCOL", "MANETD", "BABELD", "RATIO", "TARGET", ""], rows))
}

/// Every run of the first router, then of the second, and so on.
fn side_by_side(plan: &Plan, routers: &[Router]) -> Result<Vec<Vec<f64>>> {
    use rayon::prelude::*;
    let jobs: Vec<(Router, u64)> = routers
        .iter()
        .flat_map(|&router| (1..=plan.runs).map(move |seed| (router, seed)))
        .collect();
    // Runs mostly wait, so each gets a thread, however few processors there are.
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(if plan.alone { 1 } else { jobs.len() })
        .build()?;
    let run = |&(router, seed): &(Router, u64)| {
        (plan.run)(router, seed).with_context(|| format!("{router:?}"))
    };
    pool.install(|| jobs.par_iter().with_max_len(1).map(run).collect())
}

impl Figure {
    fn row(&self, protocol: Protocol, ours: f64, babeld: f64) -> [String; 7] {
        let (met, target) = match self.target {
            Target::AtMost(most) => (ours <= most, format!("at most {most}")),
            Target::AtLeast(least) => (ours >= least, format!("at least {least}")),
            Target::OfBabeld(share) => (ours <= share * babeld, format!("ratio at most {share}")),
        };
        let [ours, theirs, ratio] = [ours, babeld, ours / babeld]
            .map(|value| format!("{value:.*}", if value < 10.0 { 2 } else { 0 }));
        [
            self.name.into(),
            protocol.to_string(),
            ours,
            theirs,
            ratio,
            target,
            (if met { "met" } else { "MISSED" }).into(),
        ]
    }
}
