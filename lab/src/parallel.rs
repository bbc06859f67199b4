//! Runs jobs side by side, behind a progress bar that only a terminal gets.

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub(crate) fn processors() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A bar that is full after `length` steps.
pub(crate) fn progress(title: &str, length: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}%, {eta} left")?;
    Ok(ProgressBar::new(length)
        .with_style(style)
        .with_message(title.to_owned())
        .with_finish(ProgressFinish::AndClear))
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
    let next = AtomicUsize::new(0);
    let worker = || {
        let taken = std::iter::from_fn(|| {
            Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&job| job < jobs.len())
        });
        let results = taken.map(|job| Ok((job, work(&jobs[job])?))).collect::<Result<Vec<_>>>();
        results.inspect_err(|_| next.store(jobs.len(), Ordering::Relaxed))
    };
    let mut results = Vec::new();
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..at_once.min(jobs.len())).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().try_for_each(|worker| {
            worker
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                .map(|done| results.extend(done))
        })
    })?;
    results.sort_by_key(|&(job, _)| job);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
