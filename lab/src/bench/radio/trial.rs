//! One run on a radio, be that ns-3's or the simulator's.

use std::time::Duration;

use anyhow::{Context, Result};
use manet_proto::Protocol;

use super::site::place;
use crate::netns::Router;
use crate::study::{MOST_LATE, TestbedKind};
use crate::{Medium, Mesh, Point, RadioModel, Sim, Testbed, Topology, parallel};

/// The daemon and the radio of one run.
#[derive(Clone)]
pub(super) struct Trial {
    pub(super) testbed: TestbedKind,
    pub(super) router: Router,
    pub(super) radio: RadioModel,
    pub(super) with_key: bool,
    pub(super) seed: u64,
}

/// What a trial found.
pub(super) struct Finding<T> {
    pub(super) value: T,
    /// On ns-3, the percentage of the work's time for which ns-3 was behind the clock.
    pub(super) late_percent: Option<f64>,
}

impl<T> Finding<T> {
    /// Whether ns-3 fell too far behind the clock for the result to count.
    pub(super) fn is_spoilt(&self) -> bool {
        self.late_percent.is_some_and(|late| late > MOST_LATE)
    }
}

/// Does `work` for each job, with up to `at_once` under way. A job for which ns-3 fell too far
/// behind is repeated once, alone.
pub(super) fn find_all<J: Sync, T: Send>(
    title: &str,
    jobs: &[J],
    at_once: usize,
    work: impl Fn(&J) -> Result<Finding<T>> + Sync,
) -> Result<Vec<Finding<T>>> {
    let bar = parallel::progress(title, jobs.len() as u64)?;
    let mut findings = parallel::map(jobs, at_once, |job| work(job).inspect(|_| bar.inc(1)))?;
    for (job, finding) in jobs.iter().zip(&mut findings).filter(|(_, it)| it.is_spoilt()) {
        bar.inc_length(1);
        *finding = work(job)?;
        bar.inc(1);
    }
    Ok(findings)
}

impl Trial {
    /// Puts nodes at `places`, and does `work` with them.
    pub(super) fn run<T>(
        &self,
        places: &[Point],
        work: impl FnOnce(&mut dyn Testbed) -> Result<T>,
    ) -> Result<Finding<T>> {
        self.run_after(places, |_| Ok(()), work)
    }

    /// Puts nodes at `places`, lets their daemons start and settle, and does `work` with them.
    pub(super) fn run_settled<T>(
        &self,
        places: &[Point],
        work: impl FnOnce(&mut dyn Testbed) -> Result<T>,
    ) -> Result<Finding<T>> {
        let seconds = match self.router {
            Router::Oracle => 1,
            Router::Manetd(_) => 20,
            Router::Babeld(_) | Router::Other(..) => 60,
        };
        let settle = |testbed: &mut dyn Testbed| {
            testbed.start_all()?;
            testbed.wait(Duration::from_secs(seconds))
        };
        self.run_after(places, settle, work)
    }

    fn run_after<T>(
        &self,
        places: &[Point],
        prepare: impl FnOnce(&mut dyn Testbed) -> Result<()>,
        work: impl FnOnce(&mut dyn Testbed) -> Result<T>,
    ) -> Result<Finding<T>> {
        let run = |testbed: &mut dyn Testbed| {
            place(testbed, places)?;
            prepare(testbed)?;
            let began = testbed.now();
            let value = work(testbed);
            value
                .map(|value| (began, value))
                .with_context(|| format!("{}, seed {}", self.router, self.seed))
        };
        if self.testbed == TestbedKind::Sim {
            let (_, value) = run(&mut self.simulator(places))?;
            return Ok(Finding { value, late_percent: None });
        }
        let mut mesh = self.mesh(places.len())?;
        let (began, value) = run(&mut mesh)?;
        Ok(Finding { value, late_percent: mesh.late_percent(began)? })
    }

    fn simulator(&self, places: &[Point]) -> Sim {
        let protocol = self.router.protocol().unwrap_or(Protocol::Cob);
        let mut sim = Sim::on_radio(protocol, places, self.radio, self.seed);
        if self.router == Router::Oracle {
            sim.use_oracle();
        }
        sim
    }

    fn mesh(&self, nodes: usize) -> Result<Mesh> {
        let medium = Medium { radio: Some(self.radio), ..Medium::default() };
        let mut mesh =
            Mesh::on_ns3(self.router.clone(), Topology::new(nodes, []), medium, self.seed)?;
        if self.with_key {
            mesh.share_a_key()?;
        }
        Ok(mesh)
    }
}
