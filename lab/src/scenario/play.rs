//! Plays a scenario on a testbed.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, bail};
use fastrand::Rng;
use manet_proto::control::Role;

use super::movement::Movement;
use super::{Action, Direction, Ground, Scenario};
use crate::agenda::Agenda;
use crate::{FlowReport, Report, Testbed, Topology};

/// How often moving nodes get new links.
const MOVEMENT_STEP: Duration = Duration::from_millis(100);

/// How often a satellite receiver reports.
const FIX_PERIOD: Duration = Duration::from_secs(1);

/// The time after the end, for packets that are still under way.
const AFTERMATH: Duration = Duration::from_secs(1);

enum Cue<'a> {
    Action(&'a Action),
    Packet { flow: usize },
    Movement,
    Fixes,
}

/// Who hears whom, as the scenario goes on.
struct Air<'a> {
    movement: Option<Movement<'a>>,
    /// As it would be without faults.
    natural: Topology,
    faults: BTreeMap<Direction, Option<f64>>,
}

impl<'a> Air<'a> {
    fn new(scenario: &'a Scenario) -> Self {
        let (natural, movement) = match &scenario.ground {
            Ground::Links(topology) => (topology.clone(), None),
            Ground::Field(field) => {
                let movement = Movement::new(field, Rng::with_seed(scenario.seed).fork());
                (movement.topology(), Some(movement))
            }
        };
        Self { movement, natural, faults: BTreeMap::new() }
    }

    fn apply(&self, testbed: &mut dyn Testbed) -> Result<()> {
        let mut topology = self.natural.clone();
        for (&(from, to), &loss) in &self.faults {
            // On a field, no fault makes a radio reach further.
            if self.movement.is_none() || topology.loss(from, to).is_some() {
                topology.direct(from, to, loss);
            }
        }
        if topology == *testbed.topology() { Ok(()) } else { testbed.set_topology(topology) }
    }

    fn set(
        &mut self,
        testbed: &mut dyn Testbed,
        links: &[Direction],
        loss: Option<f64>,
    ) -> Result<()> {
        self.faults.extend(links.iter().map(|&link| (link, loss)));
        self.apply(testbed)
    }

    fn advance(&mut self, testbed: &mut dyn Testbed, now: Duration) -> Result<()> {
        let Some(movement) = &mut self.movement else { return Ok(()) };
        if !movement.advance(now, MOVEMENT_STEP) {
            return Ok(());
        }
        self.natural = movement.topology();
        self.apply(testbed)
    }
}

impl Scenario {
    /// Starts every daemon of `testbed`, plays the scenario there, and reports how it went.
    pub fn play(&self, testbed: &mut dyn Testbed) -> Result<Report> {
        let mut cues = Agenda::new();
        self.actions.iter().for_each(|(at, action)| cues.add(*at, Cue::Action(action)));
        self.flows
            .iter()
            .enumerate()
            .for_each(|(flow, about)| cues.add(about.begin, Cue::Packet { flow }));
        cues.add(MOVEMENT_STEP, Cue::Movement);
        cues.add(MOVEMENT_STEP, Cue::Fixes);

        let (mut air, mut packets) = (Air::new(self), vec![Vec::new(); self.flows.len()]);
        air.apply(testbed)?;
        testbed.start_all()?;
        testbed.await_daemons()?;
        let start = testbed.now();
        while let Some((at, cue)) = cues.next_by(self.duration) {
            testbed.run_until(start + at)?;
            match cue {
                Cue::Action(action) => self.act(testbed, &mut air, action)?,
                Cue::Packet { flow } => {
                    let about = &self.flows[flow];
                    packets[flow].push(testbed.send(about.from, about.to, about.bytes));
                    if at + about.gap < about.end {
                        cues.add(at + about.gap, cue);
                    }
                }
                Cue::Fixes => {
                    let fixes = air.movement.iter().flat_map(Movement::fixes).enumerate();
                    fixes.for_each(|(node, (place, velocity))| {
                        testbed.locate(node, place, velocity)
                    });
                    cues.add(at + FIX_PERIOD, cue);
                }
                Cue::Movement => {
                    air.advance(testbed, at)?;
                    cues.add(at + MOVEMENT_STEP, cue);
                }
            }
        }
        testbed.run_until(start + self.duration)?;
        self.report(testbed, &packets)
    }

    fn act(&self, testbed: &mut dyn Testbed, air: &mut Air, action: &Action) -> Result<()> {
        match *action {
            Action::Move(node, walk) => {
                air.movement.iter_mut().for_each(|movement| movement.send(node, walk));
                Ok(())
            }
            Action::Link(ref links, loss) => air.set(testbed, links, loss),
            Action::CutRoute { from, to, hop } => {
                let Some(&[a, b]) = testbed.route(from, to)?.windows(2).nth(hop - 1) else {
                    let (from, to) = (&self.names()[from], &self.names()[to]);
                    bail!(
                        "there is no hop {hop} on a route from {from} to {to} to cut\n  Let a flow use that route first."
                    );
                };
                air.set(testbed, &[(a, b), (b, a)], None)
            }
            Action::Stop(node) => testbed.stop(node),
            Action::Kill(node) => testbed.kill(node),
            Action::Start(node) => testbed.start(node),
            Action::Restart(node) => testbed.kill(node).and_then(|()| testbed.start(node)),
        }
    }

    fn report(&self, testbed: &mut dyn Testbed, packets: &[Vec<usize>]) -> Result<Report> {
        let control = testbed.control_traffic()?;
        testbed.wait(AFTERMATH)?;
        let flows = self.flows.iter().zip(packets).map(|(flow, packets)| {
            let sent: Vec<_> = packets.iter().map(|&index| testbed.sent()[index]).collect();
            FlowReport::new(&self.names()[flow.from], &self.names()[flow.to], &sent)
        });
        let mut report = Report::new(
            self.protocol,
            self.seed,
            self.names().len(),
            self.duration,
            control,
            flows.collect(),
        );
        for (node, name) in self.names().iter().enumerate() {
            testbed.stats(node)?.inspect(|stats| report.add(stats));
            if testbed.cluster(node)?.is_some_and(|cluster| cluster.role == Role::Leader) {
                report.leaders.push(name.clone());
            }
        }
        Ok(report)
    }
}
