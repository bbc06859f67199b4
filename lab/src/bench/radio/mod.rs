//! The benchmark on fading, multi-rate 802.11: manetd beside babeld and the oracle.

mod agreement;
mod figures;
mod site;
mod trial;
mod workload;

use std::io::Write;
use std::ops::RangeInclusive;

use anyhow::Result;
use clap::ValueEnum;
use manet_proto::Protocol;

use self::figures::figures;
pub use self::site::Site;
use self::trial::{Finding, Trial, find_all};
pub use self::workload::{Outcome, Workload};
use crate::estimate::mean;
use crate::netns::{Router, ns3_program};
use crate::study::{TestbedKind, worst_lateness};
use crate::table::table;
use crate::{Estimate, RadioModel, parallel};

/// The runs without TCP that one processor carries on ns-3.
const LIGHT_RUNS: usize = 3;

/// One experiment on the radio.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum RadioMeasure {
    /// The next five, on fading 802.11
    #[value(name = "radio")]
    Workloads,
    /// Control bytes and frames with no traffic
    #[value(name = "radio-idle")]
    Idle,
    /// TCP between far pairs
    #[value(name = "radio-tcp")]
    Bulk,
    /// Calls beside TCP
    #[value(name = "radio-voice")]
    Voice,
    /// A packet from each node every 15 s
    #[value(name = "radio-reports")]
    Reports,
    /// Delivery and control bytes while all nodes move
    #[value(name = "radio-moving")]
    Moving,
    /// The simulator's radio beside ns-3's
    #[value(name = "radio-model")]
    Agreement,
}

impl RadioMeasure {
    fn includes(self, workload: Workload) -> bool {
        match self {
            Self::Workloads => true,
            Self::Idle => workload == Workload::Idle,
            Self::Bulk => workload == Workload::Bulk,
            Self::Voice => workload == Workload::Voice,
            Self::Reports => workload == Workload::Reports,
            Self::Moving => workload == Workload::Moving,
            Self::Agreement => false,
        }
    }
}

/// What is measured on the radio.
pub struct RadioBench {
    /// The protocols that manetd is measured with.
    pub protocols: Vec<Protocol>,
    /// Whether manetd has a key, on ns-3.
    pub with_key: bool,
    /// The testbed: ns-3, or the simulator, where babeld cannot run.
    pub testbed: TestbedKind,
    /// The radio that every node has.
    pub radio: RadioModel,
    /// The nodes on a square of [`Site::SIDE`].
    pub nodes: usize,
    /// The seeds. Each gives other places, pairs and walks.
    pub seeds: RangeInclusive<u64>,
    /// The runs under way at once, if not as many as the processors can carry.
    pub jobs: Option<usize>,
}

impl RadioBench {
    /// Fails now if `measures` could not be taken.
    pub fn check(&self, measures: &[RadioMeasure]) -> Result<()> {
        if measures
            .iter()
            .any(|&it| self.testbed == TestbedKind::Ns3 || it == RadioMeasure::Agreement)
        {
            ns3_program()?;
        }
        Ok(())
    }

    /// Takes `measures`, and writes a table for each.
    pub fn run(&self, measures: &[RadioMeasure], out: &mut impl Write) -> Result<()> {
        for workload in Workload::ALL {
            if measures.iter().any(|measure| measure.includes(workload)) {
                writeln!(out, "{}\n", self.compare(workload)?)?;
            }
        }
        if measures.contains(&RadioMeasure::Agreement) {
            writeln!(out, "{}\n", agreement::table_of(self)?)?;
        }
        Ok(())
    }

    fn trial(&self, testbed: TestbedKind, router: &Router, seed: u64) -> Trial {
        Trial { testbed, router: router.clone(), radio: self.radio, with_key: self.with_key, seed }
    }

    /// TCP keeps ns-3 busy, and without it a run mostly waits.
    fn at_once(&self, testbed: TestbedKind, has_tcp: bool) -> usize {
        let share = if testbed == TestbedKind::Ns3 && !has_tcp { LIGHT_RUNS } else { 1 };
        self.jobs.unwrap_or(share * parallel::processors())
    }

    /// For each of `routers`, what each seed gave.
    fn take(
        &self,
        workload: Workload,
        testbed: TestbedKind,
        routers: &[Router],
    ) -> Result<Vec<Finding<Outcome>>> {
        let seeded = |router| self.seeds.clone().map(move |seed| self.trial(testbed, router, seed));
        let trials: Vec<Trial> = routers.iter().flat_map(seeded).collect();
        let has_tcp = matches!(workload, Workload::Bulk | Workload::Voice);
        find_all(&format!("{workload:?}"), &trials, self.at_once(testbed, has_tcp), |trial| {
            let site = Site::new(self.nodes, Site::SIDE, trial.seed)?;
            trial.run_settled(site.places(), |testbed| workload.run(testbed, &site))
        })
    }

    fn compare(&self, workload: Workload) -> Result<String> {
        // babeld takes the longest to settle, so it starts first.
        let babeld = (self.testbed == TestbedKind::Ns3).then_some(Router::Babeld(None));
        let ours = self.protocols.iter().copied().map(Router::Manetd);
        let routers: Vec<Router> = babeld.into_iter().chain(ours).chain([Router::Oracle]).collect();
        let findings = self.take(workload, self.testbed, &routers)?;
        let is_spoilt = findings.iter().any(Finding::is_spoilt);
        let mut rows = Vec::new();
        for figure in figures(workload) {
            let mean = |wanted: Router| {
                let mut by_router = routers.iter().zip(findings.chunks(self.seeds.clone().count()));
                let (_, runs) = by_router.find(|&(router, _)| *router == wanted)?;
                mean(runs.iter().filter_map(|run| (figure.of)(&run.value)))
            };
            let (babeld, oracle) = (mean(Router::Babeld(None)), mean(Router::Oracle));
            let yardstick = figure.yardstick(babeld, oracle);
            for &protocol in &self.protocols {
                let (ours, target) = (mean(Router::Manetd(protocol)), figure.target(protocol));
                let ratio = ours.zip(yardstick).map(|(ours, theirs)| ours / theirs);
                let values = [ours, babeld, oracle, ratio].map(cell);
                let [target, verdict] = target.verdict(ours.unwrap_or(f64::NAN), yardstick);
                let verdict = [target, if is_spoilt { String::new() } else { verdict }];
                rows.push(
                    [&[figure.name.into(), protocol.to_string()], &values[..], &verdict].concat(),
                );
            }
        }
        let header = ["FIGURE", "PROTOCOL", "MANETD", "BABELD", "ORACLE", "RATIO", "TARGET", ""];
        Ok(table(header, rows) + &footnote(findings.iter().filter_map(|run| run.late_percent)))
    }
}

fn cell(value: Option<f64>) -> String {
    value.filter(|it| it.is_finite()).map_or("-".into(), |it| Estimate::exactly(it).to_string())
}

/// A line on how ns-3 kept time in runs that were `late` by these percentages.
fn footnote(late: impl Iterator<Item = f64>) -> String {
    late.reduce(f64::max).map(|worst| format!("\n{}", worst_lateness(worst))).unwrap_or_default()
}
