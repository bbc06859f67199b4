//! Who hears whom, as a scenario goes on.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use super::movement::Movement;
use super::{Direction, Ground, Scenario};
use crate::{LinkFaults, Testbed, Topology};

enum Source<'a> {
    Links(&'a Topology),
    Field(Movement<'a>),
}

pub(super) struct Air<'a> {
    source: Source<'a>,
    faults: LinkFaults,
    /// The connected component that each node is in, if that has been worked out since the last
    /// change.
    islands: Option<Vec<usize>>,
}

impl<'a> Air<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        let source = match &scenario.ground {
            Ground::Links(topology) => Source::Links(topology),
            Ground::Field(field) => {
                Source::Field(Movement::new(field, Rng::with_seed(scenario.seed).fork()))
            }
        };
        Self { source, faults: LinkFaults::new(), islands: None }
    }

    pub(super) fn movement(&mut self) -> Option<&mut Movement<'a>> {
        if let Source::Field(movement) = &mut self.source { Some(movement) } else { None }
    }

    pub(super) fn topology(&self) -> Topology {
        let (mut topology, is_field) = match &self.source {
            Source::Links(topology) => ((*topology).clone(), false),
            Source::Field(movement) => (movement.topology(), true),
        };
        for (&(from, to), &loss) in &self.faults {
            // On a field, no fault makes a radio reach further.
            if !is_field || topology.loss(from, to).is_some() {
                topology.direct(from, to, loss);
            }
        }
        topology
    }

    pub(super) fn apply(&mut self, testbed: &mut dyn Testbed) -> Result<()> {
        self.islands = None;
        if let Source::Field(movement) = &self.source {
            testbed.set_places(movement.places())?;
        }
        testbed.set_topology(self.topology())
    }

    pub(super) fn set(
        &mut self,
        testbed: &mut dyn Testbed,
        links: &[Direction],
        loss: Option<f64>,
    ) -> Result<()> {
        self.faults.extend(links.iter().map(|&link| (link, loss)));
        testbed.set_faults(&self.faults)?;
        self.apply(testbed)
    }

    pub(super) fn advance(&mut self, testbed: &mut dyn Testbed, span: Duration) -> Result<()> {
        if self.movement().is_some_and(|movement| movement.advance(span)) {
            self.apply(testbed)
        } else {
            Ok(())
        }
    }

    /// Whether two-way links lead from one node to the other.
    pub(super) fn connects(&mut self, testbed: &dyn Testbed, (from, to): (usize, usize)) -> bool {
        let islands = self.islands.get_or_insert_with(|| testbed.topology().islands());
        islands[from] == islands[to]
    }
}
