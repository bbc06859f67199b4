//! The benchmark: manetd beside babeld, on the same machine in the same run.

pub mod radio;

mod inspection;
mod measures;
mod overload;
mod scale;
mod targets;
mod tcp;
mod uplinks;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ValueEnum;
use fastrand::Rng;
use manet_proto::Protocol;

use self::measures::Subject;
use crate::estimate::median;
use crate::netns::Router;
use crate::table::table;
use crate::{Estimate, Scenario, Topology, parallel};

/// One experiment on links that either work or do not.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Measure {
    /// From start to first delivery
    ColdStart,
    /// From a silent cut until delivery resumes
    Repair,
    /// Delivery and control bytes while 30 nodes move
    Moving,
    /// Delivery where the shortest way loses half its frames
    LossyShortcut,
    /// Lone first packets
    FirstPacket,
    /// TCP over three hops
    Throughput,
    /// A daemon's processor time while the kernel forwards
    Processor,
    /// Control bytes and memory with no traffic
    Idle,
    /// From the loss of an exit node until another is used
    Failover,
    /// TCP through an exit node
    Gateway,
    /// Memory, answers and a flow under overload
    Overload,
    /// The time that manetctl takes for a status, and for a map of 200 nodes
    Inspection,
    /// Lone packets between 200 pairs of a large network
    Pairs,
    /// The time that the simulator takes for 1,000 moving nodes
    Simulator,
    /// What a simulated node costs among 10,000, beside one among 1,000
    Growth,
}

impl Measure {
    /// The daemons that manetd is compared with. The first is the one that ratios are to.
    fn rivals(self) -> Vec<Subject> {
        match self {
            Self::ColdStart | Self::Repair | Self::Moving | Self::LossyShortcut | Self::Idle => {
                vec![Subject::BABELD, Subject::QUICK_BABELD]
            }
            Self::FirstPacket | Self::Throughput | Self::Processor => vec![Subject::BABELD],
            _ => Vec::new(),
        }
    }

    /// Each subject's figures. Only `pairs` uses `topology`.
    fn take(self, subjects: &[Subject], topology: &Topology) -> Result<Vec<Vec<f64>>> {
        // Runs mostly wait, so several are under way at once, however few processors there are.
        let medians =
            |run: &(dyn Fn(&Subject, u64) -> Result<Vec<f64>> + Sync), runs: u64, at_once| {
                let jobs: Vec<(&Subject, u64)> = subjects
                    .iter()
                    .flat_map(|subject| (1..=runs).map(move |seed| (subject, seed)))
                    .collect();
                let bar = parallel::progress(&format!("{self:?}"), jobs.len() as u64)?;
                let results = parallel::map(&jobs, at_once, |&(subject, seed)| {
                    run(subject, seed)
                        .with_context(|| subject.router.to_string())
                        .inspect(|_| bar.inc(1))
                })?;
                let of_subject = |runs: &[Vec<f64>]| {
                    (0..runs[0].len())
                        .filter_map(|index| median(runs.iter().map(|run| run[index])))
                        .collect()
                };
                Ok(results.chunks(runs as usize).map(of_subject).collect())
            };
        match self {
            Self::ColdStart => medians(&measures::cold_start, 3, 4),
            Self::Repair => medians(&measures::repair, 3, 14),
            Self::Moving => medians(&measures::moving, 3, 9),
            Self::LossyShortcut => medians(&measures::lossy_shortcut, 3, 27),
            Self::FirstPacket => medians(&measures::first_packet, 3, 8),
            Self::Throughput => tcp::throughput(subjects),
            Self::Processor => medians(&tcp::processor, 1, 2),
            Self::Idle => {
                // A small grid that started while large ones came and went would not be idle.
                let small = medians(&|subject, _| measures::idle(subject, 7), 1, 9)?;
                let large = medians(&|subject, _| measures::idle(subject, 14), 1, 5)?;
                let figures = |(small, large): (Vec<f64>, Vec<f64>)| {
                    vec![small[0], large[0] / small[0], small[1]]
                };
                Ok(small.into_iter().zip(large).map(figures).collect())
            }
            Self::Failover => medians(&uplinks::failover, 3, 7),
            Self::Gateway => uplinks::throughput(subjects),
            Self::Overload => medians(&overload::overload, 1, 1),
            Self::Inspection => medians(&inspection::inspection, 1, 1),
            Self::Pairs => medians(&|subject, seed| scale::pairs(subject, topology, seed), 1, 1),
            Self::Simulator => medians(&scale::simulator, 1, 1),
            Self::Growth => medians(&scale::growth, 1, 1),
        }
    }
}

/// What is measured.
pub struct Bench {
    protocols: Vec<Protocol>,
    with_key: bool,
    /// The networks for `pairs`, each with its name.
    topologies: Vec<(String, Topology)>,
}

impl Bench {
    /// A benchmark of `protocols`. Only manetd is ever given a key.
    pub fn new(protocols: &[Protocol], with_key: bool, topologies: &[PathBuf]) -> Result<Self> {
        let read = |path: &PathBuf| {
            Ok((
                path.file_name().unwrap_or_default().display().to_string(),
                Scenario::lossless_topology(path)?,
            ))
        };
        let mut topologies = topologies.iter().map(read).collect::<Result<Vec<_>>>()?;
        if topologies.is_empty() {
            topologies.push((
                "200 nodes at random".into(),
                Topology::connected(200, 8, &mut Rng::with_seed(1)),
            ));
        }
        Ok(Self { protocols: protocols.into(), with_key, topologies })
    }

    /// Takes `measures`, and writes a table for each.
    pub fn run(&self, measures: &[Measure], out: &mut impl Write) -> Result<()> {
        for &measure in measures {
            let is_for_each = matches!(measure, Measure::Pairs);
            for (name, topology) in
                self.topologies.iter().take(if is_for_each { usize::MAX } else { 1 })
            {
                let ours = self.protocols.iter().map(|&protocol| Subject {
                    router: Router::Manetd(protocol),
                    with_key: self.with_key,
                });
                let subjects: Vec<Subject> = ours.chain(measure.rivals()).collect();
                let results =
                    measure.take(&subjects, topology).with_context(|| format!("{measure:?}"))?;
                is_for_each.then(|| writeln!(out, "{name}:")).transpose()?;
                writeln!(out, "{}\n", self.table(measure, &results))?;
            }
        }
        Ok(())
    }

    fn table(&self, measure: Measure, results: &[Vec<f64>]) -> String {
        let (ours, theirs) = results.split_at(self.protocols.len());
        let mut rows = Vec::new();
        for (&protocol, ours) in self.protocols.iter().zip(ours) {
            for (index, (name, target)) in
                targets::figures(measure, protocol).into_iter().enumerate()
            {
                let [babeld, quick] =
                    [0, 1].map(|rival| theirs.get(rival).map(|figures| figures[index]));
                let ratio = babeld.map(|babeld| ours[index] / babeld).filter(|it| it.is_finite());
                let values = [Some(ours[index]), babeld, ratio, quick];
                let values = values.map(|value| {
                    value.map_or("-".into(), |value| Estimate::exactly(value).to_string())
                });
                rows.push((
                    index,
                    [
                        &[name.into(), protocol.to_string()],
                        &values[..],
                        &target.verdict(ours[index], babeld),
                    ]
                    .concat(),
                ));
            }
        }
        rows.sort_by_key(|&(index, _)| index);
        table(
            ["FIGURE", "PROTOCOL", "MANETD", "BABELD", "RATIO", "WITH 0.5 S HELLOS", "TARGET", ""],
            rows.into_iter().map(|(_, row)| row),
        )
    }
}
