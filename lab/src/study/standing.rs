//! The figures that sum up runs, and how daemons rank by them.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::run::{Run, worst_lateness};
use crate::Estimate;
use crate::table::table;

/// A number that sums up a run.
pub struct Figure {
    /// Its name in JSON and CSV.
    pub key: &'static str,
    /// Its name in tables and plots.
    pub title: &'static str,
    /// Its value, if the run has one.
    pub of: fn(&Run) -> Option<f64>,
}

/// The figures of every study.
pub const FIGURES: [Figure; 6] = [
    Figure {
        key: "delivered_percent",
        title: "delivered, %",
        of: |run| run.report.connected.percent(),
    },
    Figure {
        key: "control_bytes_per_node_s",
        title: "control, B/node/s",
        of: |run| Some(run.report.control_rate()),
    },
    Figure { key: "median_delay_ms", title: "delay, ms", of: |run| run.report.all.median_delay_ms },
    Figure { key: "mean_hops", title: "hops", of: |run| run.report.all.mean_hops },
    Figure {
        key: "longest_gap_ms",
        title: "longest gap, ms",
        of: |run| run.report.flows.iter().map(|flow| flow.longest_gap_ms).reduce(f64::max),
    },
    Figure {
        key: "connected_percent",
        title: "had a path, %",
        of: |Run { report, .. }| {
            (report.all.sent > 0)
                .then(|| 100.0 * report.connected.sent as f64 / report.all.sent as f64)
        },
    },
];

/// The figures that a study has only with greedy flows, or on ns-3.
const OCCASIONAL: [Figure; 2] = [
    Figure { key: "mbit_per_s", title: "TCP, Mbit/s", of: |run| run.report.mbit_per_s() },
    Figure { key: "late_percent", title: "ns-3 late, %", of: |run| run.late_percent },
];

fn figures_of(runs: &[Run]) -> impl Iterator<Item = &'static Figure> {
    let is_had = |figure: &&Figure| runs.iter().any(|run| (figure.of)(run).is_some());
    FIGURES.iter().chain(OCCASIONAL.iter().filter(is_had))
}

/// The runs of one daemon with one value of the setting. Its JSON form has these fields.
#[derive(Serialize)]
pub struct Standing {
    /// Its place among the daemons, from 1.
    pub rank: usize,
    /// The protocol, or the other daemon's name.
    pub protocol: String,
    /// The value of the setting that is swept.
    pub value: Option<String>,
    /// Each figure, over the seeds.
    pub figures: BTreeMap<&'static str, Option<Estimate>>,
    /// Each seed's report.
    pub runs: Vec<Run>,
}

impl Standing {
    pub(super) fn new(protocol: String, value: Option<String>, runs: Vec<Run>) -> Self {
        let figure =
            |figure: &Figure| (figure.key, Estimate::of(runs.iter().filter_map(figure.of)));
        Self { rank: 1, protocol, value, figures: figures_of(&runs).map(figure).collect(), runs }
    }

    /// One of its figures, if it has that.
    pub fn figure(&self, figure: &Figure) -> Option<Estimate> {
        self.figures.get(figure.key).copied().flatten()
    }

    /// The key for ranking, where less is better: delivery to a tenth of a percent, then TCP to 10
    /// kbit/s, and then control bytes.
    fn demerit(&self) -> [i64; 3] {
        let mean = |figure| self.figure(figure).map_or(0.0, |estimate| estimate.mean);
        [-10.0 * mean(&FIGURES[0]), -100.0 * mean(&OCCASIONAL[0]), 1e3 * mean(&FIGURES[1])]
            .map(|score| score.round() as i64)
    }
}

/// The result of a study. Its JSON form has these fields.
#[derive(Serialize)]
pub struct Standings {
    /// The setting that is swept.
    pub sweep: Option<String>,
    /// The standings, sorted by the setting's value and then by rank.
    pub standings: Vec<Standing>,
}

impl Standings {
    /// Ranks `standings`, which are grouped by the setting's value, with `rivals` in each group.
    pub(super) fn ranked(
        sweep: Option<String>,
        mut standings: Vec<Standing>,
        rivals: usize,
    ) -> Self {
        for group in standings.chunks_mut(rivals) {
            group.sort_by_key(Standing::demerit);
            group.iter_mut().zip(1..).for_each(|(standing, rank)| standing.rank = rank);
        }
        Self { sweep, standings }
    }

    /// The figures that its runs have.
    pub fn figures(&self) -> impl Iterator<Item = &'static Figure> {
        let is_had =
            |figure: &&Figure| self.standings.iter().any(|it| it.figures.contains_key(figure.key));
        FIGURES.iter().chain(&OCCASIONAL).filter(is_had)
    }

    /// The run, if there was only one.
    pub fn only_run(&self) -> Option<&Run> {
        match &self.standings[..] {
            [Standing { runs, .. }] if runs.len() == 1 => runs.first(),
            _ => None,
        }
    }

    pub(crate) fn header(&self) -> Vec<String> {
        let titles = self.sweep.as_deref().into_iter().chain(["rank", "protocol"]);
        titles.chain(self.figures().map(|figure| figure.title)).map(String::from).collect()
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = Vec<String>> {
        self.standings.iter().map(|standing @ Standing { rank, protocol, value, .. }| {
            let cell = |figure: &Figure| match standing.figure(figure) {
                Some(estimate) if figure.key.ends_with("percent") => format!("{estimate:.1}"),
                estimate => estimate.map_or("-".into(), |estimate| estimate.to_string()),
            };
            value
                .iter()
                .cloned()
                .chain([rank.to_string(), protocol.clone()])
                .chain(self.figures().map(cell))
                .collect()
        })
    }

    /// How to read the table.
    pub(crate) fn legend(&self) -> String {
        let means = match self.standings.first().map_or(0, |first| first.runs.len()) {
            1 => "One seed.".into(),
            seeds => format!("Means of {seeds} seeds, with their 95% confidence intervals."),
        };
        let runs = self.standings.iter().flat_map(|standing| &standing.runs);
        let worst = runs.filter_map(|run| run.late_percent).reduce(f64::max);
        let late = worst.map(|late| format!("\n{}", worst_lateness(late)));
        format!("{means} Delivery counts the packets that had a path.{}", late.unwrap_or_default())
    }
}

impl fmt::Display for Standings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.only_run() {
            Some(run) => run.fmt(f),
            None => write!(f, "{}\n\n{}", table(self.header(), self.rows()), self.legend()),
        }
    }
}
