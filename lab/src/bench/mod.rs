//! The benchmark: manetd beside babeld, on the same machine in the same run.

mod gateways;
mod inspection;
mod measures;
mod overload;

use anyhow::{Context, Result};
use clap::ValueEnum;
use manet_proto::Protocol;

use self::measures::Subject;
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
    /// From the loss of a gateway until another is used
    Failover,
    /// TCP through a gateway
    Gateway,
    /// Memory, answers and a flow under overload
    Overload,
    /// The time that manetctl takes for a status, and for a map of 200 nodes
    Inspection,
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
    /// Nothing: the figure is only reported.
    None,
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
            Self::Overload => vec![
                Figure::new("most memory under overload, MiB", AtMost(32.0)),
                Figure::new("slowest status, s", AtMost(1.0)),
                Figure::new("flow delivered, %", AtLeast(99.0)),
            ],
            Self::Inspection => vec![
                Figure::new("manetctl status, ms", AtMost(20.0)),
                Figure::new("a map of 200 nodes, s", AtMost(3.0)),
            ],
            Self::Failover => vec![
                Figure::new("uplink down to another gateway, s", AtMost(2.0)),
                Figure::new("no coverage to another gateway, s", AtMost(2.0)),
                Figure::new("dead gateway to another, s", AtMost(2.0)),
            ],
            Self::Gateway => vec![
                Figure::new("TCP through a gateway, Mbit/s", AtLeast(200.0)),
                Figure::new("its share of static routes", Target::None),
            ],
        }
    }

    fn is_for_babeld_too(self) -> bool {
        !matches!(self, Self::Failover | Self::Gateway | Self::Overload | Self::Inspection)
    }

    /// Each subject's figures.
    fn take(self, subjects: &[Subject]) -> Result<Vec<Vec<f64>>> {
        match self {
            Self::ColdStart => medians(measures::cold_start, 3, 4, subjects),
            Self::Repair => medians(measures::repair, 3, 9, subjects),
            Self::FirstPacket => medians(measures::first_packet, 3, 7, subjects),
            Self::Throughput => measures::throughput(subjects),
            Self::Idle => medians(measures::idle, 1, subjects.len(), subjects),
            Self::Failover => medians(gateways::failover, 3, 7, subjects),
            Self::Gateway => gateways::throughput(subjects),
            Self::Overload => medians(overload::overload, 1, 1, subjects),
            Self::Inspection => medians(inspection::inspection, 1, 1, subjects),
        }
    }
}

/// Takes `measures` with babeld and each of `protocols`, and gives the table of figures. Only manetd
/// is ever given a key.
pub fn run(measures: &[Measure], protocols: &[Protocol], with_key: bool) -> Result<String> {
    let mut rows = Vec::new();
    for measure in measures {
        let ours = protocols
            .iter()
            .map(|&protocol| Subject { router: Router::Manetd(protocol), with_key });
        let subjects: Vec<Subject> =
            ours.chain(measure.is_for_babeld_too().then_some(Subject::BABELD)).collect();
        let figures = measure.figures();
        eprintln!("measuring {}", figures[0].name);
        let results = measure.take(&subjects).with_context(|| format!("{measure:?}"))?;
        for (index, figure) in figures.iter().enumerate() {
            let babeld = results.get(protocols.len()).map(|figures| figures[index]);
            rows.extend(
                protocols
                    .iter()
                    .zip(&results)
                    .map(|(&protocol, ours)| figure.row(protocol, ours[index], babeld)),
            );
        }
    }
    Ok(table(["FIGURE", "PROTOCOL", "MANETD", "BABELD", "RATIO", "TARGET", ""], rows))
}

/// Each subject's figures, as medians over `runs`. Runs mostly wait, so `at_once` of them are under
/// way, however few processors there are.
fn medians(
    run: fn(Subject, u64) -> Result<Vec<f64>>,
    runs: usize,
    at_once: usize,
    subjects: &[Subject],
) -> Result<Vec<Vec<f64>>> {
    use rayon::prelude::*;
    let seeds = |&subject| (1..=runs as u64).map(move |seed| (subject, seed));
    let jobs: Vec<(Subject, u64)> = subjects.iter().flat_map(seeds).collect();
    let run = |&(subject, seed): &(Subject, u64)| {
        run(subject, seed).with_context(|| format!("{subject:?}"))
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(at_once).build()?;
    let results: Vec<Vec<f64>> =
        pool.install(|| jobs.par_iter().with_max_len(1).map(run).collect::<Result<_>>())?;
    let of_subject = |runs: &[Vec<f64>]| {
        (0..runs[0].len()).filter_map(|index| median(runs.iter().map(|run| run[index]))).collect()
    };
    Ok(results.chunks(runs).map(of_subject).collect())
}

impl Figure {
    fn new(name: &'static str, target: Target) -> Self {
        Self { name, target }
    }

    fn row(&self, protocol: Protocol, ours: f64, babeld: Option<f64>) -> [String; 7] {
        let (met, target) = match self.target {
            Target::AtMostOrForPrds(_, most) if protocol == Protocol::Prds => {
                (ours <= most, format!("at most {most}"))
            }
            Target::AtMost(most) | Target::AtMostOrForPrds(most, _) => {
                (ours <= most, format!("at most {most}"))
            }
            Target::AtLeast(least) => (ours >= least, format!("at least {least}")),
            Target::OfBabeld(share) => (
                babeld.is_some_and(|babeld| ours <= share * babeld),
                format!("ratio at most {share}"),
            ),
            Target::None => (true, String::new()),
        };
        let [ours, theirs, ratio] =
            [Some(ours), babeld, babeld.map(|babeld| ours / babeld)].map(|value| {
                value.map_or("-".into(), |value| {
                    format!("{value:.*}", if value < 10.0 { 2 } else { 0 })
                })
            });
        let verdict = if target.is_empty() {
            ""
        } else if met {
            "met"
        } else {
            "MISSED"
        };
        [self.name.into(), protocol.to_string(), ours, theirs, ratio, target, verdict.into()]
    }
}
