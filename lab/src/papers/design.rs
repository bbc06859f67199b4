//! What an experiment runs and measures.

use anyhow::Result;

use crate::output::Across;

/// Each variant is run at each point, with the same seeds.
pub(super) struct Design {
    pub(super) across: Across,
    /// Each point's place on that axis, and its seeds.
    pub(super) points: Vec<(f64, u64)>,
    /// The names of the variants. The first is the baseline.
    pub(super) variants: Vec<String>,
    pub(super) measures: Vec<Measure>,
    pub(super) run: Run,
}

/// Gives each measure, or NaN for one that the run does not have.
pub(super) enum Run {
    EachPoint(fn(Trial) -> Result<Vec<f64>>),
    /// One run gives them for every point, as when the axis is time. It has the first point's seeds.
    AllPoints(fn(Trial) -> Result<Vec<Vec<f64>>>),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Trial {
    pub(super) point: usize,
    pub(super) variant: usize,
    pub(super) seed: u64,
}

#[derive(Default)]
pub(super) struct Measure {
    pub(super) name: &'static str,
    /// Whether the measure is also given as a multiple of the baseline's, seed by seed.
    pub(super) is_compared: bool,
    /// The last part of its plot's file name, if it has a plot.
    pub(super) plot: Option<&'static str>,
    /// The paper's value at a place of the axis, or NaN.
    pub(super) paper: Option<fn(f64) -> f64>,
}

impl Measure {
    pub(super) fn named(name: &'static str) -> Self {
        Self { name, ..Self::default() }
    }

    pub(super) fn compared(self) -> Self {
        Self { is_compared: true, ..self }
    }

    pub(super) fn plotted(self, file: &'static str) -> Self {
        Self { plot: Some(file), ..self }
    }

    pub(super) fn beside(self, paper: fn(f64) -> f64) -> Self {
        Self { paper: Some(paper), ..self }
    }
}

/// The seeds for a network of this size. A large one takes longer, and varies less from seed to
/// seed.
pub(super) fn seeds_for(nodes: usize) -> u64 {
    match nodes {
        ..=100 => 8,
        101..=750 => 4,
        _ => 3,
    }
}

/// The seeds for each point of a sweep over a small network. Neighbouring points bear each other out.
const SWEEP_SEEDS: u64 = 4;

/// Points along an axis of nodes.
pub(super) fn by_nodes(counts: impl IntoIterator<Item = usize>) -> Vec<(f64, u64)> {
    counts.into_iter().map(|nodes| (nodes as f64, seeds_for(nodes))).collect()
}

/// Points at 0, 1 and so on, for networks of these sizes.
pub(super) fn by_place(sizes: impl IntoIterator<Item = usize>) -> Vec<(f64, u64)> {
    sizes.into_iter().enumerate().map(|(place, nodes)| (place as f64, seeds_for(nodes))).collect()
}

/// The points of a sweep over these values.
pub(super) fn by_value(values: impl IntoIterator<Item = u32>) -> Vec<(f64, u64)> {
    values.into_iter().map(|value| (value.into(), SWEEP_SEEDS)).collect()
}

pub(super) fn names<T: ToString>(variants: impl IntoIterator<Item = T>) -> Vec<String> {
    variants.into_iter().map(|variant| variant.to_string()).collect()
}
