//! One run of a study, on a testbed of its own.

use std::fmt::Write;

use anyhow::Result;

use super::{Plan, TestbedKind};
use crate::netns::Router;
use crate::scenario::Moment;
use crate::{Mesh, Report, Scenario, Testbed, address};

impl Plan {
    /// Plays `scenario`. If the plan asks for what the nodes logged, that is added to `log`, also
    /// if the run fails.
    pub(super) fn play(
        &self,
        router: &Router,
        scenario: &Scenario,
        keeps_frames: bool,
        log: &mut String,
        watcher: impl FnMut(Moment) -> Result<()>,
    ) -> Result<Report> {
        let play = |testbed: &mut dyn Testbed| {
            if keeps_frames {
                testbed.keep_frames()?;
            }
            let mut report = scenario.play_watched(testbed, watcher)?;
            report.warnings.extend(self.on.warning(scenario));
            if matches!(router, Router::Other(..)) && scenario.restricts_nodes() {
                let warning = "paths follow the nodes' `key`, `block` and `relay`, which only manetd is given";
                report.warnings.push(warning.into());
            }
            Ok(Report { protocol: router.to_string(), ..report })
        };
        let title = |node: usize| format!("{} ({})", scenario.names()[node], address(node));
        if self.on == TestbedKind::Sim {
            let mut sim = scenario.simulator();
            if *router == Router::Rfc3561 {
                sim.use_rfc3561();
            }
            if self.log {
                sim.keep_log();
            }
            let report = play(&mut sim);
            for (at, node, event) in sim.log() {
                writeln!(log, "{:9.3} {}: {event}", at.as_secs_f64(), title(*node))?;
            }
            return report;
        }
        let (router, hosts) = (router.clone(), scenario.unlinked());
        let mut mesh = match self.on {
            TestbedKind::Hwsim | TestbedKind::HwsimHost => {
                Mesh::on_radios(router, hosts, self.mode)?
            }
            TestbedKind::Ns3 => Mesh::on_ns3(router, hosts, scenario.medium, scenario.seed)?,
            TestbedKind::Sim | TestbedKind::Netns => {
                Mesh::on_medium(router, hosts, scenario.medium)?
            }
        };
        scenario.configure(&mut mesh)?;
        let report = play(&mut mesh);
        for node in (0..scenario.names().len()).filter(|_| self.log) {
            writeln!(log, "{}:\n{}", title(node), mesh.log(node))?;
        }
        report
    }
}
