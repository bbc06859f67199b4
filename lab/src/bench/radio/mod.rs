//! The benchmark on fading, multi-rate 802.11: manetd beside babeld and the oracle.

mod agreement;
mod figures;
mod site;
mod trial;
mod workload;

use std::io::Write;
use std::num::NonZeroU16;

use anyhow::Result;
use clap::builder::PossibleValue;
use clap::{Args, ValueEnum};
use itertools::{Itertools, chain, iproduct};

use self::figures::figures;
pub use self::site::Site;
use self::trial::{Finding, Trial};
pub use self::workload::{Outcome, Workload};
use super::{Bench, cell, ratio};
use crate::lateness::footnote;
use crate::netns::{Router, ns3_program};
use crate::table::table;
use crate::{Bitrate, Driver, RadioModel, parallel};

/// The runs without TCP that one processor carries on ns-3.
const LIGHT_RUNS: usize = 3;

/// The names of the measures that are not one workload.
const EVERY_WORKLOAD: &str = "radio";
const AGREEMENT: &str = "radio-model";

#[derive(Args)]
#[command(next_help_heading = "Options of the radio measures")]
pub(super) struct Options {
    /// Whose radio to use
    #[arg(long, value_name = "TESTBED", default_value = "ns3")]
    pub(super) on: RadioTestbed,
    /// The first seed
    #[arg(long, default_value_t = 1)]
    seed: u32,
    /// Give the means of this many seeds, from that one on
    #[arg(long, value_name = "COUNT", default_value = "1")]
    seeds: NonZeroU16,
    /// The nodes on 400 × 400 m
    #[arg(long, value_name = "COUNT", default_value_t = Site::NODES as u16, value_parser = clap::value_parser!(u16).range(10..=200))]
    nodes: u16,
    /// The rate of broadcasts; a Raspberry Pi's is 6
    #[arg(long, value_name = "MBIT", default_value = "12", value_parser = broadcast_rate)]
    broadcast_rate: Bitrate,
    /// Runs under way at once [default: one for each processor; on ns-3 without TCP, three]
    #[arg(long, value_name = "COUNT")]
    jobs: Option<NonZeroU16>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum RadioTestbed {
    /// Real daemons on ns-3
    Ns3,
    /// The simulator, which is far quicker but has no babeld
    Sim,
}

fn broadcast_rate(text: &str) -> Result<Bitrate, &'static str> {
    let rate = text.parse().ok().and_then(Bitrate::ofdm);
    rate.ok_or("802.11a has 6, 9, 12, 18, 24, 36, 48 and 54 Mbit/s")
}

/// The measures on the radio that can be named.
pub(super) fn choices() -> impl Iterator<Item = PossibleValue> {
    chain!(
        [PossibleValue::new(EVERY_WORKLOAD).help("The next five, on fading 802.11")],
        Workload::ALL.iter().filter_map(Workload::to_possible_value),
        [PossibleValue::new(AGREEMENT).help("The simulator's radio beside ns-3's")]
    )
}

impl Bench {
    fn workloads(&self) -> impl Iterator<Item = Workload> {
        let is_named =
            |it: &Workload| it.to_possible_value().is_some_and(|it| self.takes(it.get_name()));
        Workload::ALL.into_iter().filter(move |it| self.takes(EVERY_WORKLOAD) || is_named(it))
    }

    /// Fails now if the measures on the radio could not be taken.
    pub(super) fn check_for_radio(&self) -> Result<()> {
        if self.takes(AGREEMENT)
            || (self.radio.on == RadioTestbed::Ns3 && self.workloads().count() > 0)
        {
            ns3_program()?;
        }
        Ok(())
    }

    /// Takes the measures on the radio, and writes a table for each.
    pub(super) fn run_on_radio(&self, out: &mut impl Write) -> Result<()> {
        for workload in self.workloads() {
            writeln!(out, "{}\n", self.compare(workload)?)?;
        }
        if self.takes(AGREEMENT) {
            writeln!(out, "{}\n", agreement::table_of(self)?)?;
        }
        Ok(())
    }

    fn trial(&self, on: RadioTestbed, router: &Router, seed: u64) -> Trial {
        let radio = RadioModel { driver: Driver::Pi, broadcast_rate: self.radio.broadcast_rate };
        let nodes = self.radio.nodes.into();
        Trial { on, router: router.clone(), radio, security: self.security(), nodes, seed }
    }

    /// What `work` finds for each case, over all seeds. More runs are under way at once if each
    /// `is_light`. A run for which ns-3 fell too far behind is repeated once, alone.
    fn take<C: Sync>(
        &self,
        title: &str,
        cases: &[C],
        is_light: bool,
        work: impl Fn(&C, u64) -> Result<Finding> + Sync,
    ) -> Result<Vec<Finding>> {
        let Options { seed, seeds, jobs, .. } = self.radio;
        let seeds = || u64::from(seed)..=u64::from(seed) + u64::from(seeds.get() - 1);
        let capacity = parallel::processors() * if is_light { LIGHT_RUNS } else { 1 };
        let at_once = jobs.map_or(capacity, |jobs| jobs.get().into());
        let mut findings = parallel::by_seed(title, cases, |_| seeds(), at_once, &work)?;
        let runs = iproduct!(cases, seeds()).zip(findings.iter_mut().flatten());
        let spoilt = runs.filter(|(_, run)| run.is_spoilt()).collect_vec();
        let bar = parallel::progress(title, spoilt.len() as u64)?;
        for ((case, seed), run) in bar.wrap_iter(spoilt.into_iter()) {
            *run = work(case, seed)?;
        }
        Ok(findings.iter().map(|runs| Finding::of_all(runs)).collect())
    }

    fn compare(&self, workload: Workload) -> Result<String> {
        let (on, figures) = (self.radio.on, figures(workload));
        // babeld takes the longest to settle, so it starts first.
        let babeld = (on == RadioTestbed::Ns3).then_some(Router::Babeld(None));
        let ours = self.protocols.iter().copied().map(Router::Manetd);
        let routers = chain!(babeld, ours, [Router::Oracle]).collect_vec();
        // TCP keeps ns-3 busy, and without it a run mostly waits.
        let is_light =
            on == RadioTestbed::Ns3 && !matches!(workload, Workload::Bulk | Workload::Voice);
        let run = |router: &Router, seed| self.trial(on, router, seed).workload(workload, &figures);
        let findings = self.take(&format!("{workload:?}"), &routers, is_light, run)?;
        let is_spoilt = findings.iter().any(Finding::is_spoilt);
        let mut rows = Vec::new();
        for (index, figure) in figures.iter().enumerate() {
            let mean =
                |router| findings[routers.iter().position(|it| *it == router)?].figures[index].1;
            let (babeld, oracle) = (mean(Router::Babeld(None)), mean(Router::Oracle));
            let yardstick = figure.yardstick(babeld, oracle);
            for &protocol in &self.protocols {
                let (ours, target) = (mean(Router::Manetd(protocol)), figure.target(protocol));
                let values = [ours, babeld, oracle, ratio(ours, yardstick)].map(cell);
                let [target, verdict] = target.verdict(ours.unwrap_or(f64::NAN), yardstick);
                let verdict = [target, if is_spoilt { String::new() } else { verdict }];
                let about = [figure.name.into(), protocol.to_string()];
                rows.push(chain!(about, values, verdict).collect_vec());
            }
        }
        let header = ["FIGURE", "PROTOCOL", "MANETD", "BABELD", "ORACLE", "RATIO", "TARGET", ""];
        Ok(table(header, rows) + &footnote(findings.iter().filter_map(|it| it.late_percent)))
    }
}
