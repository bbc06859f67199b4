//! Who hears whom, as a scenario goes on.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use super::movement::Movement;
use super::{Direction, Ground, Scenario};
use crate::{LinkFaults, Testbed, Topology};

pub(super) struct Air {
    /// Where the nodes are, on a field.
    pub(super) movement: Option<Movement>,
    /// The links that the scenario lists, if it has no field.
    listed: Topology,
    faults: LinkFaults,
}

impl Air {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let (listed, movement) = match &scenario.ground {
            Ground::Links(topology) => (topology.clone(), None),
            Ground::Field(field) => {
                let movement = Movement::new(field.clone(), Rng::with_seed(scenario.seed).fork());
                (scenario.unlinked(), Some(movement))
            }
        };
        Self { movement, listed, faults: LinkFaults::new() }
    }

    pub(super) fn topology(&self) -> Topology {
        let mut topology =
            self.movement.as_ref().map_or_else(|| self.listed.clone(), Movement::topology);
        for (&(from, to), &loss) in &self.faults {
            // On a field, no fault makes a radio reach further.
            if self.movement.is_none() || topology.loss(from, to).is_some() {
                topology.direct(from, to, loss);
            }
        }
        topology
    }

    pub(super) fn apply(&mut self, testbed: &mut dyn Testbed) -> Result<()> {
        if let Some(movement) = &self.movement {
            testbed.set_places(movement.places())?;
        }
        testbed.set_topology(self.topology())
    }

    pub(super) fn set(
        &mut self,
        testbed: &mut dyn Testbed,
        links: &[Direction],
        loss: impl Fn(Direction) -> Option<f64>,
    ) -> Result<()> {
        self.faults.extend(links.iter().map(|&link| (link, loss(link))));
        testbed.set_faults(&self.faults)?;
        self.apply(testbed)
    }

    pub(super) fn advance(&mut self, testbed: &mut dyn Testbed, span: Duration) -> Result<()> {
        let has_moved = self.movement.as_mut().is_some_and(|movement| movement.advance(span));
        if has_moved { self.apply(testbed) } else { Ok(()) }
    }
}
