//! Repeats the experiments of the protocols' papers in the simulator, with manetd's additions
//! switched off. `docs/papers.md` sets the results beside the papers'.

mod arc;
mod cob;
mod owl;
mod prds;

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use clap::ValueEnum;
use itertools::{Itertools, chain, iproduct};
use manet_config::Document;
use manet_proto::{Addition, IntoEnumIterator};

use crate::output::{Across, Plot, Series};
use crate::{Estimate, Scenario, estimate, parallel};

/// One of a paper's experiments.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Experiment {
    /// COB and a flood, as a field gets more nodes
    CobDensity,
    /// COB, as the field grows
    CobDiameter,
    /// The shape of ARC's clusters
    ArcClusters,
    /// How often ARC's leaders change, under three rules
    ArcRevocation,
    /// What ARC delivers beside AODV
    ArcDelivery,
    /// The depth of ARCH's hierarchy
    ArchDepth,
    /// OWL beside AODV, with a range of 150 m
    OwlA,
    /// The same with 200 m
    OwlB,
    /// PRDS beside AODV
    Prds,
}

/// Each variant is run at each point, with the same seeds.
struct Design {
    across: Across,
    /// Each point's place on that axis, and its seeds.
    points: Vec<(f64, u64)>,
    /// The variants. The first is the baseline.
    variants: &'static [&'static str],
    measures: Vec<Measure>,
    /// Gives each measure, or NaN for one that the run does not have.
    run: fn(Trial) -> Result<Vec<f64>>,
}

#[derive(Clone, Copy, Debug)]
struct Trial {
    point: usize,
    variant: usize,
    seed: u64,
}

#[derive(Default)]
struct Measure {
    name: &'static str,
    /// Whether the measure is also given as a multiple of the baseline's, seed by seed.
    is_compared: bool,
    /// The last part of its plot's file name, if it has a plot.
    plot: Option<&'static str>,
    /// The paper's value at a place of the axis, or NaN.
    paper: Option<fn(f64) -> f64>,
}

impl Measure {
    fn named(name: &'static str) -> Self {
        Self { name, ..Self::default() }
    }

    fn compared(self) -> Self {
        Self { is_compared: true, ..self }
    }

    fn plotted(self, file: &'static str) -> Self {
        Self { plot: Some(file), ..self }
    }

    fn beside(self, paper: fn(f64) -> f64) -> Self {
        Self { paper: Some(paper), ..self }
    }
}

/// The seeds for a network of this size. A large one takes longer, and varies less from seed to
/// seed.
fn seeds_for(nodes: usize) -> u64 {
    match nodes {
        ..=100 => 10,
        101..=750 => 5,
        _ => 3,
    }
}

/// Points along an axis of nodes.
fn by_nodes(counts: impl IntoIterator<Item = usize>) -> Vec<(f64, u64)> {
    counts.into_iter().map(|nodes| (nodes as f64, seeds_for(nodes))).collect()
}

/// Points at 0, 1 and so on, for networks of these sizes.
fn by_place(sizes: impl IntoIterator<Item = usize>) -> Vec<(f64, u64)> {
    sizes.into_iter().enumerate().map(|(place, nodes)| (place as f64, seeds_for(nodes))).collect()
}

/// Every addition but the hellos' timing, of which only OWL has its own.
fn additions() -> Vec<Addition> {
    Addition::iter().filter(|&addition| addition != Addition::QuickHellos).collect()
}

/// The scenario that `text` describes, without the additions.
fn scenario(text: &str, seed: u64) -> Result<Scenario> {
    let mut scenario = Scenario::parse(&Document::new("the experiment", text))?;
    (scenario.seed, scenario.tuning.without) = (seed, additions());
    Ok(scenario)
}

/// The papers' radios: 802.11 at 2 Mbit/s, which tells of the frames that it gives up on.
const MEDIUM: &str = "medium = { bitrate = 2, feedback = true }";

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    estimate::mean(values).unwrap_or(f64::NAN)
}

impl Experiment {
    fn design(self) -> Design {
        match self {
            Self::CobDensity => cob::density(),
            Self::CobDiameter => cob::diameter(),
            Self::ArcClusters => arc::clusters(),
            Self::ArcRevocation => arc::revocation(),
            Self::ArcDelivery => arc::delivery(),
            Self::ArchDepth => arc::depth(),
            Self::OwlA => owl::scenario_a(),
            Self::OwlB => owl::scenario_b(),
            Self::Prds => prds::sizes(),
        }
    }
}

/// Runs `experiments`, writes a table for each to `out`, and their plots into `plots`.
pub fn run(
    experiments: &[Experiment],
    seeds: Option<u64>,
    plots: Option<&Path>,
    out: &mut impl Write,
) -> Result<()> {
    if let Some(dir) = plots {
        fs::create_dir_all(dir).with_context(|| format!("cannot make {}", dir.display()))?;
    }
    for experiment in experiments {
        let choice = experiment.to_possible_value().context("an experiment has no name")?;
        let name = choice.get_name();
        let results = Results::of(name, experiment.design(), seeds)?;
        writeln!(out, "## {name}\n\n{}", results.table())?;
        for (index, measure) in results.design.measures.iter().enumerate() {
            let Some((dir, file)) = plots.zip(measure.plot) else { continue };
            let (path, svg) = (dir.join(format!("{name}-{file}.svg")), results.plot(index).svg()?);
            fs::write(&path, svg).with_context(|| format!("cannot write {}", path.display()))?;
        }
    }
    Ok(())
}

struct Results {
    design: Design,
    /// For each point and variant, the measures of each seed.
    runs: BTreeMap<(usize, usize), Vec<Vec<f64>>>,
}

impl Results {
    fn of(name: &str, design: Design, seeds: Option<u64>) -> Result<Self> {
        // The largest come first, so that no processor is left alone with one at the end.
        let cases =
            iproduct!((0..design.points.len()).rev(), 0..design.variants.len()).collect_vec();
        let seeds = |&(point, _): &(usize, usize)| 1..=seeds.unwrap_or(design.points[point].1);
        let run = |&(point, variant): &(usize, usize), seed| {
            let trial = Trial { point, variant, seed };
            (design.run)(trial).with_context(|| format!("{name}, {trial:?}"))
        };
        let runs = parallel::by_seed(name, &cases, seeds, parallel::processors(), run)?;
        Ok(Self { runs: cases.into_iter().zip(runs).collect(), design })
    }

    /// One value for each seed.
    fn values(&self, point: usize, variant: usize, measure: usize) -> impl Iterator<Item = f64> {
        self.runs[&(point, variant)].iter().map(move |values| values[measure])
    }

    fn table(&self) -> String {
        let Design { across, points, variants, measures, .. } = &self.design;
        let (Across::Numbers(axis) | Across::Names(axis, _)) = across;
        let line = |first: String, variant: &str, rest: Vec<String>| {
            let variant = (variants.len() > 1).then(|| variant.into());
            format!("| {} |\n", chain!([first], variant, rest).join(" | "))
        };
        let titles = |measure: &Measure| {
            chain!([measure.name.into()], measure.is_compared.then(|| format!("× {}", variants[0])))
        };
        let mut table = line(axis.clone(), "", measures.iter().flat_map(titles).collect());
        table += &("|---".repeat(table.matches('|').count() - 1) + "|\n");
        for (point, (place, _)) in points.iter().enumerate() {
            let label = match across {
                Across::Names(_, names) => names[point].clone(),
                Across::Numbers(_) => place.to_string(),
            };
            for (variant, name) in variants.iter().enumerate() {
                let cells =
                    (0..measures.len()).flat_map(|measure| self.cells(point, variant, measure));
                table += &line(label.clone(), name, cells.collect());
            }
        }
        table
    }

    fn cells(&self, point: usize, variant: usize, measure: usize) -> Vec<String> {
        let text = |estimate: Option<Estimate>| estimate.map_or(String::new(), |it| it.to_string());
        let values = || self.values(point, variant, measure);
        let pairs = values().zip(self.values(point, 0, measure)).filter(|_| variant > 0);
        let ratios = pairs.map(|(own, baseline)| own / baseline);
        let ratio = self.design.measures[measure].is_compared.then(|| text(known(ratios)));
        [text(known(values()))].into_iter().chain(ratio).collect()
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
        Plot { title: name.into(), across: across.clone(), series: ours.chain(papers).collect() }
    }
}

fn known(values: impl IntoIterator<Item = f64>) -> Option<Estimate> {
    Estimate::of(values.into_iter().filter(|value| value.is_finite()))
}
