//! How daemons rank by the figures of their runs.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;

use itertools::{Itertools, chain};
use serde::Serialize;

use super::figure::{FIGURES, Figure, OCCASIONAL};
use crate::table::table;
use crate::{Estimate, Report, lateness};

/// What daemons are ranked by, in turn: a figure, 1 if more of it is better or else -1, and the share by which
/// two can differ and still tie.
const CRITERIA: [(&Figure, f64, f64); 3] =
    [(&FIGURES[0], 1.0, 0.001), (&OCCASIONAL[0], 1.0, 0.01), (&FIGURES[1], -1.0, 0.01)];

/// The figures in one table of text.
const COLUMNS: usize = 6;

/// The runs of one daemon with one value of the setting. Its JSON form has these fields.
#[derive(Serialize)]
pub struct Standing {
    /// Its place from 1. Every daemon with an earlier place is clearly better, so several can have the same.
    pub rank: usize,
    /// The daemons that are neither clearly better nor clearly worse.
    pub tied_with: Vec<String>,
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
        Self { rank: 1, tied_with: Vec::new(), protocol, value, figures, runs }
    }

    /// One of its figures, if it has that.
    pub fn figure(&self, figure: &Figure) -> Option<Estimate> {
        self.figures.get(figure.key).copied().flatten()
    }

    /// The mean of each criterion, so that more is better.
    fn merits(&self) -> [f64; 3] {
        CRITERIA.map(|(figure, sign, _)| sign * self.figure(figure).map_or(0.0, |it| it.mean))
    }

    /// Whether it is better by the first criterion that is no tie, and by more than chance explains.
    fn beats(&self, other: &Self) -> bool {
        let mut merits = CRITERIA.into_iter().zip(self.merits().into_iter().zip(other.merits()));
        let decisive = merits.find(|((.., tie), (own, theirs))| {
            (own - theirs).abs() > tie * own.abs().max(theirs.abs())
        });
        decisive.is_some_and(|((figure, ..), (own, theirs))| {
            let both = self.figure(figure).zip(other.figure(figure));
            own > theirs && !both.is_some_and(|(own, theirs)| own.overlaps(theirs))
        })
    }

    /// What its runs have warned of, once each.
    fn warnings(&self) -> impl Iterator<Item = String> {
        let limits = self.runs.iter().flat_map(|run| &run.limits);
        let limits = limits.map(|it| format!("the limit of {} was reached", it.limit));
        limits.chain(self.runs.iter().flat_map(|run| run.warnings.clone())).unique()
    }
}

/// The result of a study. Its JSON form has these fields.
#[derive(Serialize)]
pub struct Standings {
    /// The setting that is swept.
    pub sweep: Option<String>,
    /// The standings, sorted by the setting's value and then by rank.
    pub standings: Vec<Standing>,
    /// How many there are for each value.
    #[serde(skip)]
    pub(crate) rivals: usize,
}

impl Standings {
    /// Ranks `standings`, which are grouped by the setting's value, with `rivals` in each group.
    pub(super) fn ranked(
        sweep: Option<String>,
        mut standings: Vec<Standing>,
        rivals: usize,
    ) -> Self {
        for group in standings.chunks_mut(rivals) {
            group.sort_by(|a, b| b.merits().partial_cmp(&a.merits()).unwrap_or(Ordering::Equal));
            let better = |own| group.iter().filter(|other| other.beats(own)).count();
            let defeats: BTreeMap<_, _> =
                group.iter().map(|it| (it.protocol.clone(), better(it))).collect();
            group.sort_by_key(|it| defeats[&it.protocol]);
            let mut rank = 1;
            for own in 0..group.len() {
                let (above, below) = group.split_at(own);
                if above.iter().cartesian_product(below).all(|(above, below)| above.beats(below)) {
                    rank = own + 1;
                }
                let is_tied = |it: &&Standing| {
                    it.protocol != group[own].protocol
                        && !it.beats(&group[own])
                        && !group[own].beats(it)
                };
                group[own].tied_with =
                    group.iter().filter(is_tied).map(|it| it.protocol.clone()).collect();
                group[own].rank = rank;
            }
        }
        Self { sweep, standings, rivals }
    }

    /// The standings for each value of the setting.
    pub(crate) fn groups(&self) -> impl Iterator<Item = &[Standing]> {
        self.standings.chunks(self.rivals)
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

    /// The header and the rows of each table. One table for all figures would be too wide to read.
    pub(crate) fn tables(&self) -> Vec<(Vec<String>, Vec<Vec<String>>)> {
        let table = |figures: &[&Figure]| {
            let titles = chain!(
                self.sweep.as_deref(),
                ["rank", "protocol"],
                figures.iter().map(|it| it.title)
            );
            let row = |standing @ Standing { rank, protocol, value, .. }: &Standing| {
                let cell = |figure: &&Figure| match standing.figure(figure) {
                    Some(estimate) if figure.key == "airtime_percent" => estimate.to_string(),
                    Some(estimate) if figure.key.ends_with("percent") => format!("{estimate:.1}"),
                    estimate => estimate.map_or("-".into(), |estimate| estimate.to_string()),
                };
                chain!(
                    value.clone(),
                    [rank.to_string(), protocol.clone()],
                    figures.iter().map(cell)
                )
                .collect()
            };
            (titles.map(String::from).collect(), self.standings.iter().map(row).collect())
        };
        self.figures().collect_vec().chunks(COLUMNS).map(table).collect()
    }

    /// How to read the tables, and what not to read into them, as lines.
    pub(crate) fn notes(&self) -> Vec<String> {
        let means = match self.standings.first().map_or(0, |first| first.runs.len()) {
            1 if self.rivals > 1 => "One seed, so the order may be chance: add --seeds 5.".into(),
            1 => "One seed.".into(),
            seeds => format!("Means of {seeds} seeds, with their 95% confidence intervals."),
        };
        let runs = self.standings.iter().flat_map(|standing| &standing.runs);
        let late = lateness::footnote(runs.filter_map(|run| run.late_percent));
        let mut notes = vec![format!("{means} Delivery counts the packets that had a path.{late}")];
        let is_tied = |standing: &&Standing| !standing.tied_with.is_empty();
        if self.standings.iter().any(|it| is_tied(&it)) {
            notes.push("Protocols whose intervals overlap share a rank.".into());
        }
        for best in self.groups().filter_map(<[_]>::first).filter(is_tied) {
            notes.push(format!(
                "{} cannot be told apart from {}.",
                self.title(best),
                best.tied_with.join(", ")
            ));
        }
        let warned =
            self.standings.iter().flat_map(|it| it.warnings().map(move |warning| (warning, it)));
        for (warning, standings) in
            warned.into_group_map().into_iter().sorted_by(|a, b| a.0.cmp(&b.0))
        {
            let who = match standings.len() == self.standings.len() {
                true => String::new(),
                false => format!(", with {}", standings.iter().map(|it| self.title(it)).join(", ")),
            };
            notes.push(format!("Warning: {warning}{who}."));
        }
        notes
    }

    fn title(&self, Standing { protocol, value, .. }: &Standing) -> String {
        let setting = self.sweep.as_ref().zip(value.as_ref());
        setting.map_or(protocol.clone(), |(key, value)| format!("{protocol} at {key} = {value}"))
    }
}

impl fmt::Display for Standings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(run) = self.only_run() {
            return run.fmt(f);
        }
        for (header, rows) in self.tables() {
            writeln!(f, "{}\n", table(header, rows))?;
        }
        f.write_str(&self.notes().join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Daemons named after their place in `figures`, each with its delivery and its control bytes.
    fn ranked(figures: &[[(f64, f64); 2]]) -> Standings {
        let standing = |(place, figures): (usize, &[(f64, f64); 2])| {
            let estimates =
                figures.map(|(mean, margin)| Some(Estimate { mean, margin: Some(margin) }));
            let figures = FIGURES.iter().map(|figure| figure.key).zip(estimates).collect();
            Standing { figures, ..Standing::new(place.to_string(), None, Vec::new()) }
        };
        Standings::ranked(None, figures.iter().enumerate().map(standing).collect(), figures.len())
    }

    fn ranks(standings: &Standings) -> Vec<(&str, usize)> {
        standings.standings.iter().map(|it| (&*it.protocol, it.rank)).collect()
    }

    #[test]
    fn daemons_whose_intervals_overlap_share_a_rank_whatever_their_bytes() {
        let standings = ranked(&[
            [(90.0, 1.0), (9.0, 0.0)],
            [(98.0, 1.0), (100.0, 1.0)],
            [(99.0, 1.0), (300.0, 1.0)],
        ]);
        assert_eq!(ranks(&standings), [("2", 1), ("1", 1), ("0", 3)]);
        assert!(standings.to_string().ends_with("2 cannot be told apart from 1."), "{standings}");
    }

    #[test]
    fn no_two_daemons_that_overlap_get_different_ranks_though_a_third_beats_only_one() {
        let delivered = [(99.0, 1.0), (97.5, 1.0), (97.6, 0.1), (90.0, 1.0)];
        let standings = ranked(&delivered.map(|delivered| [delivered, (100.0, 1.0)]));
        assert_eq!(ranks(&standings), [("0", 1), ("1", 1), ("2", 1), ("3", 4)]);
        assert_eq!(standings.standings[0].tied_with, ["1"]);
    }

    #[test]
    fn a_tie_in_delivery_does_not_depend_on_where_the_means_would_round_to() {
        let standings = ranked(&[[(99.86, 0.0), (200.0, 1.0)], [(99.84, 0.0), (100.0, 1.0)]]);
        assert_eq!(ranks(&standings), [("1", 1), ("0", 2)]);
    }

    #[test]
    fn where_all_deliver_the_same_only_clearly_fewer_bytes_count() {
        let standings = ranked(&[200.0, 104.0, 100.0].map(|bytes| [(100.0, 0.0), (bytes, 5.0)]));
        assert_eq!(ranks(&standings), [("2", 1), ("1", 1), ("0", 3)]);
    }
}
