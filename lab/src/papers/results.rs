//! The runs of one experiment, as a table and as plots.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use itertools::{Itertools, chain, iproduct};

use super::design::{Design, Measure, Run, Trial};
use crate::output::{Across, Plot, Series};
use crate::{Estimate, parallel};

pub(super) struct Results {
    design: Design,
    /// For each point and variant, the measures of each seed.
    runs: BTreeMap<(usize, usize), Vec<Vec<f64>>>,
}

impl Results {
    pub(super) fn of(name: &str, design: Design, seeds: Option<u64>) -> Result<Self> {
        let points = if matches!(design.run, Run::EachPoint(_)) { design.points.len() } else { 1 };
        // The largest come first, so that no processor is left alone with one at the end.
        let cases = iproduct!((0..points).rev(), 0..design.variants.len()).collect_vec();
        let seeds = |&(point, _): &(usize, usize)| 1..=seeds.unwrap_or(design.points[point].1);
        let run = |&(point, variant): &(usize, usize), seed| {
            let trial = Trial { point, variant, seed };
            let rows = match design.run {
                Run::EachPoint(run) => run(trial).map(|measures| vec![measures]),
                Run::AllPoints(run) => run(trial),
            };
            rows.with_context(|| format!("{name}, {trial:?}"))
        };
        let by_case = parallel::by_seed(name, &cases, seeds, parallel::processors(), run)?;
        let mut runs = BTreeMap::<_, Vec<_>>::new();
        for ((first, variant), by_seed) in cases.into_iter().zip(by_case) {
            for (point, measures) in by_seed.into_iter().flat_map(|rows| (first..).zip(rows)) {
                runs.entry((point, variant)).or_default().push(measures);
            }
        }
        Ok(Self { design, runs })
    }

    /// One value for each seed.
    fn values(&self, point: usize, variant: usize, measure: usize) -> impl Iterator<Item = f64> {
        self.runs[&(point, variant)].iter().map(move |values| values[measure])
    }

    /// The header, and a row for each point and variant.
    pub(super) fn rows(&self) -> Vec<Vec<String>> {
        let Design { across, points, variants, measures, .. } = &self.design;
        let (Across::Numbers(axis) | Across::Names(axis, _)) = across;
        let row = |first: String, variant: &str, rest: Vec<String>| {
            chain!([first], (variants.len() > 1).then(|| variant.into()), rest).collect()
        };
        let titles = |measure: &Measure| {
            chain!([measure.name.into()], measure.is_compared.then(|| format!("× {}", variants[0])))
        };
        let mut rows = vec![row(axis.clone(), "", measures.iter().flat_map(titles).collect())];
        for (point, (place, _)) in points.iter().enumerate() {
            let label = match across {
                Across::Names(_, names) => names[point].clone(),
                Across::Numbers(_) => place.to_string(),
            };
            for (variant, name) in variants.iter().enumerate() {
                let cells =
                    (0..measures.len()).flat_map(|measure| self.cells(point, variant, measure));
                rows.push(row(label.clone(), name, cells.collect()));
            }
        }
        rows
    }

    fn cells(&self, point: usize, variant: usize, measure: usize) -> Vec<String> {
        let text = |estimate: Option<Estimate>| estimate.map_or(String::new(), |it| it.to_string());
        let values = || self.values(point, variant, measure);
        let pairs = values().zip(self.values(point, 0, measure)).filter(|_| variant > 0);
        let ratios = pairs.map(|(own, baseline)| own / baseline);
        let ratio = self.design.measures[measure].is_compared.then(|| text(known(ratios)));
        [text(known(values()))].into_iter().chain(ratio).collect()
    }

    /// Each plot, with the last part of its file's name.
    pub(super) fn plots(&self) -> impl Iterator<Item = (&'static str, Plot)> {
        let measures = self.design.measures.iter().enumerate();
        measures.filter_map(|(index, measure)| Some((measure.plot?, self.plot(index))))
    }

    fn plot(&self, measure: usize) -> Plot {
        let Design { across, points, variants, measures, .. } = &self.design;
        let Measure { name, paper, .. } = measures[measure];
        let places = || points.iter().map(|&(place, _)| place);
        let ours = variants.iter().enumerate().map(|(variant, name)| {
            let values = (0..points.len()).map(|point| known(self.values(point, variant, measure)));
            Series::new(name, places().zip(values))
        });
        let theirs = paper.map(|paper| places().map(move |place| known([paper(place)])));
        let papers = theirs.map(|values| Series::new("the paper", places().zip(values)));
        let series = ours.chain(papers).filter(|series| !series.points.is_empty()).collect();
        Plot { title: name.into(), across: across.clone(), series }
    }
}

fn known(values: impl IntoIterator<Item = f64>) -> Option<Estimate> {
    Estimate::of(values.into_iter().filter(|value| value.is_finite()))
}
