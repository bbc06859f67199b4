//! One run on a radio, be that ns-3's or the simulator's.

use std::time::Duration;

use anyhow::{Context, Result};
use manet_proto::Protocol;

use super::figures::Figure;
use super::site::place;
use super::{RadioTestbed, Site, Workload};
use crate::bench::measures::Security;
use crate::estimate::mean;
use crate::lateness::MOST_LATE;
use crate::netns::Router;
use crate::{Medium, Mesh, Point, RadioModel, Sim, Testbed, Topology};

/// Figures, each with its name.
pub(super) type Named = Vec<(String, Option<f64>)>;

/// What a trial found.
pub(super) struct Finding {
    pub(super) figures: Named,
    /// On ns-3, the percentage of the work's time for which ns-3 was behind the clock.
    pub(super) late_percent: Option<f64>,
}

impl Finding {
    /// Whether ns-3 fell too far behind the clock for the result to count.
    pub(super) fn is_spoilt(&self) -> bool {
        self.late_percent.is_some_and(|late| late > MOST_LATE)
    }

    /// The mean of each figure of `runs`, and their worst lateness.
    pub(super) fn of_all(runs: &[Self]) -> Self {
        let names = runs[0].figures.iter().map(|(name, _)| name.clone());
        let means = (0..).map(|index| mean(runs.iter().filter_map(|run| run.figures[index].1)));
        let late_percent = runs.iter().filter_map(|run| run.late_percent).reduce(f64::max);
        Self { figures: names.zip(means).collect(), late_percent }
    }
}

/// The daemon and the radio of one run.
pub(super) struct Trial {
    pub(super) on: RadioTestbed,
    pub(super) router: Router,
    pub(super) radio: RadioModel,
    pub(super) security: Security,
    /// The nodes of a workload's site.
    pub(super) nodes: usize,
    pub(super) seed: u64,
}

impl Trial {
    /// Nodes at `places`, whose daemons have not started.
    pub(super) fn open(&self, places: &[Point]) -> Result<Box<dyn Testbed>> {
        let mut testbed: Box<dyn Testbed> = match self.on {
            RadioTestbed::Sim => Box::new(self.simulator(places)),
            RadioTestbed::Ns3 => Box::new(self.mesh(places.len())?),
        };
        place(&mut *testbed, places)?;
        Ok(testbed)
    }

    /// Nodes at `places`, whose daemons have started and settled.
    pub(super) fn settled(&self, places: &[Point]) -> Result<Box<dyn Testbed>> {
        let seconds = match self.router {
            Router::Oracle | Router::Rfc3561 => 1,
            Router::Manetd(_) => 20,
            Router::Babeld(_) | Router::Batman(_) | Router::Other(..) => 60,
        };
        let mut testbed = self.open(places)?;
        testbed.start_all()?;
        testbed.wait(Duration::from_secs(seconds))?;
        Ok(testbed)
    }

    /// Does `work` on `testbed`, and notes how ns-3 kept time meanwhile.
    pub(super) fn find(
        &self,
        mut testbed: Box<dyn Testbed>,
        work: impl FnOnce(&mut dyn Testbed) -> Result<Named>,
    ) -> Result<Finding> {
        let began = testbed.now();
        let figures =
            work(&mut *testbed).context(format!("{}, seed {}", self.router, self.seed))?;
        Ok(Finding { figures, late_percent: testbed.late_percent(began)? })
    }

    /// Runs `workload` on a site, and takes these of its figures.
    pub(super) fn workload(&self, workload: Workload, figures: &[Figure]) -> Result<Finding> {
        let site = Site::new(self.nodes, Site::SIDE, self.seed)?;
        self.find(self.settled(site.places())?, |testbed| {
            let outcome = workload.run(testbed, &site)?;
            Ok(figures.iter().map(|it| (it.name.into(), (it.of)(&outcome))).collect())
        })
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
        self.security.apply(&mut mesh)?;
        Ok(mesh)
    }
}
