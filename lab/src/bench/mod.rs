//! The benchmark: manetd beside babeld and batman-adv, on the same machine in the same run.

pub mod radio;

mod batman;
mod inspection;
mod measures;
mod overload;
mod scale;
mod targets;
mod tcp;
mod uplinks;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Args, ValueEnum};
use fastrand::Rng;
use itertools::{Itertools, chain};
use manet_config::protocol_named;
use manet_problem::problem;
use manet_proto::Protocol;

use self::measures::{Security, Subject};
use crate::estimate::median;
use crate::netns::{Router, enter_sandbox};
use crate::table::table;
use crate::{Estimate, Scenario, Topology, parallel};

/// One experiment on links that either work or do not.
#[derive(Clone, Copy, Debug, ValueEnum)]
enum Measure {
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
    /// Encrypted TCP over three hops, and what it costs the daemons
    Encryption,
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
        let title = format!("{self:?}");
        let medians = |run: &Run, seeds, at_once| medians(&title, subjects, run, seeds, at_once);
        match self {
            Self::ColdStart => medians(&measures::cold_start, 3, 4),
            Self::Repair => medians(&measures::repair, 3, 14),
            Self::Moving => medians(&measures::moving, 3, 9),
            Self::LossyShortcut => medians(&measures::lossy_shortcut, 3, 27),
            Self::FirstPacket => medians(&measures::first_packet, 3, 8),
            Self::Throughput => tcp::throughput(subjects),
            Self::Processor => medians(&tcp::processor, 1, 2),
            Self::Encryption => medians(&tcp::encryption, 3, 1),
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

/// One run of a measure, with a subject and a seed. It gives the measure's figures.
type Run<'a> = dyn Fn(&Subject, u64) -> Result<Vec<f64>> + Sync + 'a;

/// Each subject's figures, as medians of so many seeds. Runs mostly wait, so several may be under way `at_once`,
/// however few processors there are.
fn medians(
    title: &str,
    subjects: &[Subject],
    run: &Run,
    seeds: u64,
    at_once: usize,
) -> Result<Vec<Vec<f64>>> {
    let run = |subject: &Subject, seed| run(subject, seed).context(subject.router.clone());
    let all = parallel::by_seed(title, subjects, |_| 1..=seeds, at_once, run)?;
    Ok(all.iter().map(|runs| median_of_each_figure(runs)).collect())
}

fn median_of_each_figure(runs: &[Vec<f64>]) -> Vec<f64> {
    (0..runs[0].len()).filter_map(|index| median(runs.iter().map(|run| run[index]))).collect()
}

/// The measures that can be named.
fn choices() -> impl Iterator<Item = PossibleValue> {
    let on_clean_links = Measure::value_variants().iter().filter_map(Measure::to_possible_value);
    chain!(radio::choices(), on_clean_links, [batman::choice()])
}

/// What is measured.
#[derive(Args)]
#[command(after_help = "Example:\n  manetlab bench radio --protocol cob --seeds 3")]
pub struct Bench {
    /// What to measure [default: all]
    #[arg(value_parser = PossibleValuesParser::new(choices()))]
    measures: Vec<String>,
    /// The protocol to measure; may be repeated [default: all]
    #[arg(long = "protocol", value_name = "PROTOCOL", value_parser = protocol_named)]
    protocols: Vec<Protocol>,
    /// Give manetd a key, so that its frames are authenticated
    #[arg(long)]
    keys: bool,
    /// Give it a key, and have it encrypt
    #[arg(long)]
    encrypt: bool,
    /// A meshnet-lab topology for `pairs`; may be repeated [default: 200 nodes at random]
    #[arg(long = "topology", value_name = "FILE")]
    topologies: Vec<PathBuf>,
    #[command(flatten)]
    radio: radio::Options,
}

impl Bench {
    /// Takes the measures, and writes a table for each. The process must still have just one thread.
    pub fn run(mut self, out: &mut impl Write) -> Result<()> {
        if self.measures.is_empty() {
            self.measures = choices().map(|choice| choice.get_name().into()).collect();
        }
        if self.protocols.is_empty() {
            self.protocols = Protocol::ALL.into();
        }
        let topologies = self.read_topologies()?;
        let keyless = problem!(
            "only real daemons are given a key",
            "Leave out --keys and --encrypt, or --on sim."
        );
        ensure!(
            self.security() == Security::None || self.radio.on == radio::RadioTestbed::Ns3,
            keyless
        );
        self.check_for_radio()?;
        self.run_beside_batman(out)?;
        enter_sandbox()?;
        self.run_on_radio(out)?;
        for measure in self.measures.iter().filter_map(|name| Measure::from_str(name, false).ok()) {
            if let Measure::Pairs = measure {
                for (name, topology) in &topologies {
                    writeln!(out, "{name}:\n{}\n", self.table(measure, topology)?)?;
                }
            } else {
                writeln!(out, "{}\n", self.table(measure, &topologies[0].1)?)?;
            }
        }
        Ok(())
    }

    fn takes(&self, name: &str) -> bool {
        self.measures.iter().any(|measure| measure == name)
    }

    fn security(&self) -> Security {
        match (self.encrypt, self.keys) {
            (true, _) => Security::Encryption,
            (false, true) => Security::Key,
            (false, false) => Security::None,
        }
    }

    /// The networks for `pairs`, each with its name.
    fn read_topologies(&self) -> Result<Vec<(String, Topology)>> {
        if self.topologies.is_empty() {
            let random = Topology::connected(200, 8, &mut Rng::with_seed(1));
            return Ok(vec![("200 nodes at random".into(), random)]);
        }
        let name = |path: &PathBuf| path.file_name().unwrap_or_default().display().to_string();
        let read = |path| Ok((name(path), Scenario::lossless_topology(path)?));
        self.topologies.iter().map(read).collect()
    }

    fn table(&self, measure: Measure, topology: &Topology) -> Result<String> {
        // Only manetd is ever given a key.
        let ours =
            |&protocol| Subject { router: Router::Manetd(protocol), security: self.security() };
        let subjects = self.protocols.iter().map(ours).chain(measure.rivals()).collect_vec();
        let results = measure.take(&subjects, topology).with_context(|| format!("{measure:?}"))?;
        let (ours, theirs) = results.split_at(self.protocols.len());
        let mut rows = Vec::new();
        for index in 0..ours[0].len() {
            let [babeld, quick] = [0, 1].map(|rival| Some(theirs.get(rival)?[index]));
            for (&protocol, ours) in self.protocols.iter().zip(ours) {
                let (name, target) = targets::figures(measure, protocol)[index];
                let ours = ours[index];
                let values = [Some(ours), babeld, ratio(Some(ours), babeld), quick].map(cell);
                let about = [name.into(), protocol.to_string()];
                rows.push(chain!(about, values, target.verdict(ours, babeld)).collect_vec());
            }
        }
        let header =
            ["FIGURE", "PROTOCOL", "MANETD", "BABELD", "RATIO", "WITH 0.5 S HELLOS", "TARGET", ""];
        Ok(table(header, rows))
    }
}

fn ratio(ours: Option<f64>, theirs: Option<f64>) -> Option<f64> {
    Some(ours? / theirs?).filter(|ratio| ratio.is_finite())
}

fn cell(value: Option<f64>) -> String {
    value.map_or("-".into(), |value| Estimate::exactly(value).to_string())
}
