//! What runs come to, and how daemons rank by them.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::table::table;
use crate::{Estimate, Report};

/// A number that sums up a run.
pub struct Figure {
    /// Its name in JSON and CSV.
    pub key: &'static str,
    /// Its name in tables and plots.
    pub title: &'static str,
    /// Its value, if the run has one.
    pub of: fn(&Report) -> Option<f64>,
}

/// Every figure. Daemons rank by the first, and then by the second.
pub const FIGURES: [Figure; 6] = [
    Figure { key: "delivered_percent", title: "delivered, %", of: |run| run.connected.percent() },
    Figure {
        key: "control_bytes_per_node_s",
        title: "control, B/node/s",
        of: |run| Some(run.control_rate()),
    },
    Figure { key: "median_delay_ms", title: "delay, ms", of: |run| run.all.median_delay_ms },
    Figure { key: "mean_hops", title: "hops", of: |run| run.all.mean_hops },
    Figure {
        key: "longest_gap_ms",
        title: "longest gap, ms",
        of: |run| run.flows.iter().map(|flow| flow.longest_gap_ms).reduce(f64::max),
    },
    Figure {
        key: "connected_percent",
        title: "had a path, %",
        of: |run| {
            (run.all.sent > 0).then(|| 100.0 * run.connected.sent as f64 / run.all.sent as f64)
        },
    },
];

/// The runs of one daemon with one value of the setting. Its JSON form has these fields.
#[derive(Serialize)]
pub struct Standing {
    /// Its place among the daemons, from 1.
    pub rank: usize,
    /// The protocol, or the other daemon's name.
    pub protocol: String,
    /// The value of the setting that is swept.
    pub value: Option<String>,
    /// Each of [`FIGURES`], over the seeds.
    pub figures: BTreeMap<&'static str, Option<Estimate>>,
    /// Each seed's report.
    pub runs: Vec<Report>,
}

impl Standing {
    pub(super) fn new(protocol: String, value: Option<String>, runs: Vec<Report>) -> Self {
        let figure =
            |figure: &Figure| (figure.key, Estimate::of(runs.iter().filter_map(figure.of)));
        Self { rank: 1, protocol, value, figures: FIGURES.iter().map(figure).collect(), runs }
    }

    /// The lesser is the better. Deliveries that agree to a tenth of a percent count as equal.
    fn demerit(&self) -> [i64; 2] {
        let mean = |figure: &Figure| self.figures[figure.key].map_or(0.0, |estimate| estimate.mean);
        [-10.0 * mean(&FIGURES[0]), 1e3 * mean(&FIGURES[1])].map(|score| score.round() as i64)
    }
}

/// The result of a study. Its JSON form has these fields.
#[derive(Serialize)]
pub struct Standings {
    /// The setting that is swept.
    pub sweep: Option<String>,
    /// By value, and then by rank.
    pub standings: Vec<Standing>,
}

impl Standings {
    /// `standings` come by value, with so many `rivals` for each.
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

    /// The report, if there was only one run.
    pub fn only_run(&self) -> Option<&Report> {
        match &self.standings[..] {
            [Standing { runs, .. }] if runs.len() == 1 => runs.first(),
            _ => None,
        }
    }

    pub(crate) fn header(&self) -> Vec<String> {
        let titles = self.sweep.as_deref().into_iter().chain(["rank", "protocol"]);
        titles.chain(FIGURES.iter().map(|figure| figure.title)).map(String::from).collect()
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = Vec<String>> {
        self.standings.iter().map(|Standing { rank, protocol, value, figures, .. }| {
            let cell = |figure: &Figure| match figures[figure.key] {
                Some(estimate) if figure.key.ends_with("percent") => format!("{estimate:.1}"),
                estimate => estimate.map_or("-".into(), |estimate| estimate.to_string()),
            };
            value
                .iter()
                .cloned()
                .chain([rank.to_string(), protocol.clone()])
                .chain(FIGURES.iter().map(cell))
                .collect()
        })
    }

    /// How to read the table.
    pub(crate) fn legend(&self) -> String {
        let means = match self.standings.first().map_or(0, |first| first.runs.len()) {
            1 => "One seed.".into(),
            seeds => format!("Means of {seeds} seeds, with their 95% confidence intervals."),
        };
        format!("{means} Delivery counts the packets that had a path.")
    }
}

impl fmt::Display for Standings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.only_run() {
            Some(report) => report.fmt(f),
            None => write!(f, "{}\n\n{}", table(self.header(), self.rows()), self.legend()),
        }
    }
}
