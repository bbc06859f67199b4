//! Many runs of a scenario: several daemons, values of a setting and seeds, side by side.

mod figure;
mod run;
mod standing;
mod testbed_kind;

use std::io::Write;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::sync::Mutex;

use anyhow::{Context, Result, bail};
use clap::Args;
use itertools::{Itertools, iproduct};
use manet_config::Mode;
use manet_problem::problem;

pub use self::figure::{FIGURES, Figure};
pub use self::standing::{Standing, Standings};
pub use self::testbed_kind::TestbedKind;
use crate::netns::Router;
use crate::scenario::{Moment, STEP, Sweep};
use crate::{Scenario, parallel};

/// What a study runs, where, and how often.
#[derive(Args, Clone)]
pub struct Plan {
    /// The scenario file
    pub scenario: PathBuf,
    /// Where to run it
    #[arg(long, value_name = "TESTBED", default_value = "sim", overrides_with = "on")]
    pub on: TestbedKind,
    /// The Wi-Fi mode on hwsim: ibss or mesh
    #[arg(long, default_value = "ibss", value_parser = Mode::named)]
    mode: Mode,
    /// Use this seed instead of the scenario's
    #[arg(long)]
    seed: Option<u64>,
    /// Run this many seeds, from that one on
    #[arg(long, value_name = "COUNT", default_value = "1")]
    seeds: NonZeroU16,
    /// Runs under way at once [default: one for each processor; on ns-3, for every two]
    #[arg(long, value_name = "COUNT")]
    jobs: Option<NonZeroU16>,
    /// Print what the nodes logged, on standard error
    #[arg(long)]
    log: bool,
}

/// A study that has passed every check.
pub struct Study {
    plan: Plan,
    /// The setting that is swept, if one is.
    key: Option<String>,
    /// How many daemons there are.
    rivals: usize,
    /// Each daemon in turn, for each value of the setting.
    entrants: Vec<Entrant>,
}

/// One daemon in one scenario.
struct Entrant {
    router: Router,
    scenario: Scenario,
    /// The scenario's value of the setting that is swept.
    value: Option<String>,
}

impl Study {
    /// Reads the scenario, and refuses what the testbed cannot run. With no `routers`, the
    /// scenario's own protocol runs.
    pub fn new(plan: Plan, mut routers: Vec<Router>, sweep: Option<Sweep>) -> Result<Self> {
        // The file is first checked as it stands, so that its own mistakes are shown with their lines.
        let written = Scenario::load(&plan.scenario)?;
        if routers.is_empty() {
            routers.push(Router::Manetd(written.protocol));
        }
        let scenarios = match &sweep {
            Some(sweep) => sweep.scenarios(&written, &plan.scenario)?,
            None => vec![(None, written)],
        };
        if let Some(name) = routers.iter().map(Router::to_string).duplicates().next() {
            bail!(problem!("{name} is named twice", "Give each daemon a name of its own."));
        }
        let mut entrants = Vec::new();
        for ((value, mut scenario), router) in iproduct!(scenarios, routers.clone()) {
            plan.on.check(&router, &scenario)?;
            scenario.seed = plan.seed.unwrap_or(scenario.seed);
            scenario.protocol = router.protocol().unwrap_or(scenario.protocol);
            entrants.push(Entrant { router, scenario, value });
        }
        Ok(Self { plan, key: sweep.map(|sweep| sweep.key), rivals: routers.len(), entrants })
    }

    /// The scenario of the first run.
    pub fn first_scenario(&self) -> &Scenario {
        &self.entrants[0].scenario
    }

    /// Runs the study. `watcher` follows the first run, at time zero and after every [`STEP`].
    pub fn run(
        &self,
        watcher: Option<impl FnMut(Moment) -> Result<()> + Send>,
    ) -> Result<Standings> {
        let (plan, seeds) = (&self.plan, u64::from(self.plan.seeds.get()));
        let steps = |it: &Entrant| it.scenario.duration.div_duration_f64(STEP) as u64 + 1;
        let bar =
            parallel::progress("running", seeds * self.entrants.iter().map(steps).sum::<u64>())?;
        let watcher = Mutex::new(watcher);
        let run = |&(entrant, more): &(usize, u64)| {
            let Entrant { router, scenario, .. } = &self.entrants[entrant];
            let (mut scenario, mut log) = (scenario.clone(), String::new());
            scenario.seed = scenario.seed.wrapping_add(more);
            let is_first = (entrant, more) == (0, 0);
            let mut watcher = is_first.then(|| watcher.lock().ok()?.take()).flatten();
            let report = plan.play(router, &scenario, watcher.is_some(), &mut log, |moment| {
                bar.inc(1);
                watcher.as_mut().map_or(Ok(()), |watcher| watcher(moment))
            });
            if plan.log {
                bar.suspend(|| std::io::stderr().write_all(log.as_bytes()))?;
            }
            report.with_context(|| format!("{router}, seed {}", scenario.seed))
        };
        let runs = iproduct!(0..self.entrants.len(), 0..seeds).collect_vec();
        let at_once = plan.jobs.map_or_else(|| plan.on.capacity(), |jobs| jobs.get().into());
        let mut reports = parallel::map(&runs, at_once, run)?.into_iter();
        let standings = self.entrants.iter().map(|Entrant { router, value, .. }| {
            let runs = reports.by_ref().take(seeds as usize).collect();
            Standing::new(router.to_string(), value.clone(), runs)
        });
        Ok(Standings::ranked(self.key.clone(), standings.collect(), self.rivals))
    }
}
