//! The figures that sum up runs, and how daemons rank by them.

use std::collections::BTreeMap;
use std::fmt;

use itertools::chain;
use serde::Serialize;

use crate::estimate::percent;
use crate::table::table;
use crate::{Estimate, Report, lateness};

/// A number that sums up a run.
pub struct Figure {
    /// Its name in JSON and CSV.
    pub key: &'static str,
    /// Its name in tables and plots.
    pub title: &'static str,
    /// Its value, if the run has one.
    pub of: fn(&Report) -> Option<f64>,
}

const fn figure(key: &'static str, title: &'static str, of: fn(&Report) -> Option<f64>) -> Figure {
    Figure { key, title, of }
}

/// The figures of every study.
pub const FIGURES: [Figure; 6] = [
    figure("delivered_percent", "delivered, %", |run| run.connected.percent()),
    figure("control_bytes_per_node_s", "control, B/node/s", |run| Some(run.control_rate())),
    figure("median_delay_ms", "delay, ms", |run| run.all.median_delay_ms),
    figure("mean_hops", "hops", |run| run.all.mean_hops),
    figure("longest_gap_ms", "longest gap, ms", |run| {
        run.flows.iter().map(|flow| flow.longest_gap_ms).reduce(f64::max)
    }),
    figure("connected_percent", "had a path, %", |run| percent(run.connected.sent, run.all.sent)),
];

/// The figures that a study has only with greedy flows, on ns-3, with daemons that count their messages, or
/// where routes are repaired.
const OCCASIONAL: [Figure; 4] = [
    figure("mbit_per_s", "TCP, Mbit/s", Report::mbit_per_s),
    figure("late_percent", "ns-3 late, %", |run| run.late_percent),
    figure("routing_load", "messages/packet", Report::routing_load),
    figure("repair_ms", "repair, ms", Report::repair_ms),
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
    /// Each figure, over the seeds.
    pub figures: BTreeMap<&'static str, Option<Estimate>>,
    /// Each seed's report.
    pub runs: Vec<Report>,
}

impl Standing {
    pub(super) fn new(protocol: String, value: Option<String>, runs: Vec<Report>) -> Self {
        let estimate = |it: &Figure| (it.key, Estimate::of(runs.iter().filter_map(it.of)));
        let occasional = OCCASIONAL.iter().map(estimate).filter(|(_, value)| value.is_some());
        let figures = FIGURES.iter().map(estimate).chain(occasional).collect();
        Self { rank: 1, protocol, value, figures, runs }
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
    pub fn only_run(&self) -> Option<&Report> {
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
            let about = [rank.to_string(), protocol.clone()];
            chain!(value.clone(), about, self.figures().map(cell)).collect()
        })
    }

    /// How to read the table.
    pub(crate) fn legend(&self) -> String {
        let means = match self.standings.first().map_or(0, |first| first.runs.len()) {
            1 => "One seed.".into(),
            seeds => format!("Means of {seeds} seeds, with their 95% confidence intervals."),
        };
        let runs = self.standings.iter().flat_map(|standing| &standing.runs);
        let late = lateness::footnote(runs.filter_map(|run| run.late_percent));
        format!("{means} Delivery counts the packets that had a path.{late}")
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
