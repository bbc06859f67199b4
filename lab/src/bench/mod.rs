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
    /// The same, with the second figure for PRDS, whose relays wait on purpose.
    AtMostOrForPrds(f64, f64),
    /// At most this share of babeld's figure.
    OfBabeld(f64),
}

struct Figure {
    name: &'static str,
    target: Target,
}

impl Measure {
    /// In the order that a run gives them.
    fn figures(self) -> Vec<Figure> {
        use Target::{AtLeast, AtMost, AtMostOrForPrds, OfBabeld};
        match self {
            Self::ColdStart => vec![Figure::new("start to first delivery, s", AtMost(2.0))],
            Self::Repair => vec![Figure::new("silent cut to delivery, s", AtMost(0.5))],
            Self::FirstPacket => vec![
                Figure::new("lone first packets delivered, %", AtLeast(100.0)),
                Figure::new("their median delay, ms", AtMostOrForPrds(100.0, 250.0)),
            ],
            Self::Throughput => vec![Figure::new("TCP, share of static routes", AtLeast(0.95))],
            Self::Idle => vec![
                Figure::new("idle bytes per node per second", OfBabeld(0.5)),
                Figure::new("resident memory, MiB", AtMost(8.0)),
            ],
        }
    }

    /// Each router's figures.
    fn take(self, routers: &[Router]) -> Result<Vec<Vec<f64>>> {
        match self {
            Self::ColdStart => medians(measures::cold_start, 3, 4, routers),
            Self::Repair => medians(measures::repair, 3, 9, routers),
            Self::FirstPacket => medians(measures::first_packet, 3, 7, routers),
            Self::Throughput => measures::throughput(routers),
            Self::Idle => medians(measures::idle, 1, routers.len(), routers),
        }
    }
}

/// Takes `measures` with babeld and each of `protocols`, and gives the table of figures.
pub fn run(measures: &[Measure], protocols: &[Protocol]) -> Result<String> {
    let routers: Vec<Router> =
        [Router::Babeld].into_iter().chain(protocols.iter().copied().map(Router::Manetd)).collect();
    let mut rows = Vec::new();
    for measure in measures {
        let figures = measure.figures();
        eprintln!("measuring {}", figures[0].name);
        let results = measure.take(&routers).with_context(|| format!("{measure:?}"))?;
        for (index, figure) in figures.iter().enumerate() {
            let row = |(&protocol, ours): (&Protocol, &Vec<f64>)| {
                figure.row(protocol, ours[index], results[0][index])
            };
            rows.extend(protocols.iter().zip(&results[1..]).map(row));
        }
    }
    Ok(table(["FIGURE", "PROTOCOL", "MANETD", "BABELD", "RATIO", "TARGET", ""], rows))
}

/// Each router's figures, as medians over `runs`. Runs mostly wait, so `at_once` of them are under
/// way, however few processors there are.
fn medians(
    run: fn(Router, u64) -> Result<Vec<f64>>,
    runs: usize,
    at_once: usize,
    routers: &[Router],
) -> Result<Vec<Vec<f64>>> {
    use rayon::prelude::*;
    let seeds = |&router| (1..=runs as u64).map(move |seed| (router, seed));
    let jobs: Vec<(Router, u64)> = routers.iter().flat_map(seeds).collect();
    let run =
        |&(router, seed): &(Router, u64)| run(router, seed).with_context(|| format!("{router:?}"));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(at_once).build()?;
    let results: Vec<Vec<f64>> =
        pool.install(|| jobs.par_iter().with_max_len(1).map(run).collect::<Result<_>>())?;
    let of_router = |runs: &[Vec<f64>]| {
        (0..runs[0].len()).filter_map(|index| median(runs.iter().map(|run| run[index]))).collect()
    };
    Ok(results.chunks(runs).map(of_router).collect())
}

impl Figure {
    fn new(name: &'static str, target: Target) -> Self {
        Self { name, target }
    }

    fn row(&self, protocol: Protocol, ours: f64, babeld: f64) -> [String; 7] {
        let (met, target) = match self.target {
            Target::AtMostOrForPrds(_, most) if protocol == Protocol::Prds => {
                (ours <= most, format!("at most {most}"))
            }
            Target::AtMost(most) | Target::AtMostOrForPrds(most, _) => {
                (ours <= most, format!("at most {most}"))
            }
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
