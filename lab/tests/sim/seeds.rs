//! Runs a check once for each of many seeds.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, Result, anyhow};
use manetlab::Medium;
use rayon::prelude::*;

use crate::net::PROTOCOL;

/// Runs `check` for each seed. In the environment, `SEED=7` runs just that one, and `SEEDS=5000`
/// that many.
pub(crate) fn for_seeds(count: u64, check: impl Fn(u64) -> Result<()> + Sync) {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let seeds = number("SEED").map_or(0..number("SEEDS").unwrap_or(count), |seed| seed..seed + 1);
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    let protocol =
        PROTOCOL.get().map(|protocol| format!("PROTOCOL={protocol} ")).unwrap_or_default();
    let run = |seed| {
        catch_unwind(AssertUnwindSafe(|| check(seed)))
            .unwrap_or_else(|_| Err(anyhow!("it panicked")))
    };
    let replay = |seed| format!("replay with: {protocol}SEED={seed} cargo test --test sim {test}");
    seeds.into_par_iter().try_for_each(|seed| run(seed).with_context(|| replay(seed))).unwrap();
}

/// A perfect medium, with drivers that report the signal, failures, both or neither.
pub(crate) fn drivers(seed: u64) -> Medium {
    Medium { signal: seed & 1 != 0, feedback: seed & 2 != 0, ..Medium::default() }
}
