//! Many runs of a scenario: several daemons, values of a setting and seeds, side by side.

mod run;
mod standing;
mod testbed_kind;

use std::io::Write;
use std::sync::Mutex;

use anyhow::{Context, Result};

pub use self::run::Run;
pub(crate) use self::run::{MOST_LATE, worst_lateness};
pub use self::standing::{FIGURES, Figure, Standing, Standings};
pub use self::testbed_kind::TestbedKind;
use crate::netns::Router;
use crate::scenario::{Moment, STEP};
use crate::{Scenario, parallel};

/// Something that follows a run step by step, such as a recorder of its frames.
pub trait Watcher: Send {
    /// Takes the state of the run, at time zero and after every [`STEP`].
    fn watch(&mut self, moment: Moment) -> Result<()>;
}

/// What to run, and how.
pub struct Study {
    /// The daemons. Each takes part in every scenario.
    pub routers: Vec<Router>,
    /// The setting that is swept, if one is.
    pub key: Option<String>,
    /// The scenarios, each with its value of that setting.
    pub scenarios: Vec<(Option<String>, Scenario)>,
    /// How many seeds each scenario gets, counting up from its own.
    pub seeds: u64,
    /// The kind of testbed that the scenarios run on.
    pub testbed: TestbedKind,
    /// The runs under way at once, if not as many as the processors can carry.
    pub jobs: Option<usize>,
    /// Whether to print what the nodes logged, on standard error.
    pub log: bool,
}

impl Study {
    /// Refuses a study that its testbed cannot run.
    pub fn check(&self) -> Result<()> {
        self.entrants().try_for_each(|(router, _, scenario)| self.testbed.check(router, scenario))
    }

    fn entrants(&self) -> impl Iterator<Item = (&Router, &Option<String>, &Scenario)> {
        self.scenarios.iter().flat_map(|(value, scenario)| {
            self.routers.iter().map(move |router| (router, value, scenario))
        })
    }

    /// Runs the study. `watcher` follows the first run.
    pub fn run(&self, watcher: Option<&mut impl Watcher>) -> Result<Standings> {
        let seeded =
            |(router, _, scenario)| (0..self.seeds).map(move |more| (router, scenario, more));
        let jobs: Vec<(usize, (&Router, &Scenario, u64))> =
            self.entrants().flat_map(seeded).enumerate().collect();
        let steps = |scenario: &Scenario| scenario.duration.div_duration_f64(STEP) as u64 + 1;
        let bar = parallel::progress(
            "running",
            jobs.iter().map(|(_, (_, scenario, _))| steps(scenario)).sum(),
        )?;
        let watcher = Mutex::new(watcher);
        let reports = parallel::map(
            &jobs,
            self.jobs.unwrap_or_else(|| self.testbed.capacity()),
            |&(job, (router, scenario, more))| {
                let mut scenario = scenario.clone();
                scenario.seed = scenario.seed.wrapping_add(more);
                let mut watcher = (job == 0).then(|| watcher.lock().ok()?.take()).flatten();
                let (mut log, keeps_frames) = (self.log.then(String::new), watcher.is_some());
                let report = self.testbed.play(
                    router,
                    &scenario,
                    keeps_frames,
                    log.as_mut(),
                    |moment: Moment| {
                        bar.inc(1);
                        watcher.as_mut().map_or(Ok(()), |watcher| watcher.watch(moment))
                    },
                );
                log.map_or(Ok(()), |log| {
                    bar.suspend(|| std::io::stderr().write_all(log.as_bytes()))
                })?;
                report.with_context(|| format!("{router}, seed {}", scenario.seed))
            },
        )?;
        let mut reports = reports.into_iter();
        let standing = |(router, value, _): (&Router, &Option<String>, _)| {
            Standing::new(
                router.to_string(),
                value.clone(),
                reports.by_ref().take(self.seeds as usize).collect(),
            )
        };
        Ok(Standings::ranked(
            self.key.clone(),
            self.entrants().map(standing).collect(),
            self.routers.len(),
        ))
    }
}
