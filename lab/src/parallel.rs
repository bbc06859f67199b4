//! Runs jobs side by side, behind a progress bar that only a terminal gets.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rayon::ThreadPoolBuilder;
use rayon::iter::{ParallelBridge, ParallelIterator};

pub(crate) fn processors() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A bar that is full after `length` steps.
pub(crate) fn progress(title: &str, length: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}%, {eta} left")?;
    let bar = ProgressBar::new(length).with_style(style).with_message(title.to_owned());
    Ok(bar.with_finish(ProgressFinish::AndClear))
}

/// Does `work` for each job, with up to `at_once` under way, and gives the results in order. After
/// a failure no further job begins.
///
/// Each job stays on one thread, as a mesh must.
pub(crate) fn map<J: Sync, R: Send>(
    jobs: &[J],
    at_once: usize,
    work: impl Fn(&J) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let pool = ThreadPoolBuilder::new().num_threads(at_once.min(jobs.len())).build()?;
    // Unlike `par_iter`, the bridge begins the jobs in order, so the longest can be put first.
    let numbered =
        jobs.iter().enumerate().par_bridge().map(|(number, job)| Ok((number, work(job)?)));
    let results: Result<BTreeMap<usize, R>> = pool.install(|| numbered.collect());
    Ok(results?.into_values().collect())
}

/// Does as [`map`] for each case with each of its `seeds`, and gives the results case by case.
pub(crate) fn by_seed<C: Sync, R: Send>(
    title: &str,
    cases: &[C],
    seeds: impl Fn(&C) -> RangeInclusive<u64>,
    at_once: usize,
    work: impl Fn(&C, u64) -> Result<R> + Sync,
) -> Result<Vec<Vec<R>>> {
    let seeded = |case| seeds(case).map(move |seed| (case, seed));
    let jobs: Vec<(&C, u64)> = cases.iter().flat_map(seeded).collect();
    let bar = progress(title, jobs.len() as u64)?;
    let results = map(&jobs, at_once, |&(case, seed)| work(case, seed).inspect(|_| bar.inc(1)));
    let mut results = results?.into_iter();
    Ok(cases.iter().map(|case| results.by_ref().take(seeds(case).count()).collect()).collect())
}
