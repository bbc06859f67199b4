//! Sets up the testbed for one run.

use std::fmt::Write;

use anyhow::{Context, Result, ensure};
use manet_config::{Mode, Problem};
use manet_proto::Protocol;

use crate::netns::Router;
use crate::scenario::Moment;
use crate::{Mesh, Report, Scenario, Testbed, address};

/// A kind of testbed.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// The simulator.
    Sim,
    /// Real daemons on a bridge.
    Netns,
    /// Real daemons on mac80211_hwsim.
    Radios(Mode),
}

impl Stage {
    /// Checks that `router` can play `scenario` here. Real drivers report what they report.
    pub fn check(self, router: &Router, scenario: &Scenario) -> Result<()> {
        ensure!(
            router.protocol().is_some() || self == Self::Netns,
            "{router} runs only in namespaces\n  Add --on netns."
        );
        if self == Self::Sim {
            return Ok(());
        }
        ensure!(
            router.protocol().is_none_or(|protocol| Protocol::ALL.contains(&protocol)),
            "{router} is an experiment, which manetd does not run\n  Use --on sim."
        );
        scenario.check_for_daemons()?;
        let lossless = Problem::new(
            "hwsim loses no frames",
            "Leave out `loss`, or use --on netns or --on sim.",
        );
        ensure!(
            self == Self::Netns || scenario.medium.loss == 0.0,
            scenario.mistake_at("medium.loss", lossless)
        );
        Ok(())
    }

    /// The hosts for `scenario`, with no link and no daemon yet.
    pub(crate) fn mesh(self, router: &Router, scenario: &Scenario) -> Result<Mesh> {
        let (router, hosts) = (router.clone(), scenario.unlinked());
        let mut mesh = match self {
            Self::Radios(mode) => Mesh::on_radios(router, hosts, mode)?,
            Self::Sim | Self::Netns => Mesh::on_medium(router, hosts, scenario.medium)?,
        };
        mesh.configure(&scenario.sections);
        mesh.call_nodes(scenario.names());
        Ok(mesh)
    }

    /// Plays `scenario`, and adds what the nodes logged to `log`, also if it fails.
    pub(super) fn play(
        self,
        router: &Router,
        scenario: &Scenario,
        keeps_frames: bool,
        log: Option<&mut String>,
        watcher: impl FnMut(Moment) -> Result<()>,
    ) -> Result<Report> {
        let play = |testbed: &mut dyn Testbed| {
            keeps_frames.then(|| testbed.keep_frames()).transpose()?;
            Ok(Report { protocol: router.to_string(), ..scenario.play_watched(testbed, watcher)? })
        };
        let title = |node: usize| format!("{} ({})", scenario.names()[node], address(node));
        if self != Self::Sim {
            let mut mesh = self.mesh(router, scenario)?;
            let report = play(&mut mesh);
            if let Some(log) = log {
                (0..scenario.names().len())
                    .try_for_each(|node| writeln!(log, "{}:\n{}", title(node), mesh.log(node)))?;
            }
            return report;
        }
        let mut scenario = scenario.clone();
        scenario.protocol = router.protocol().context("the simulator runs only manetd")?;
        let mut sim = scenario.simulator();
        log.is_some().then(|| sim.keep_log());
        let report = play(&mut sim);
        if let Some(log) = log {
            sim.log().iter().try_for_each(|(at, node, event)| {
                writeln!(log, "{:9.3} {}: {event}", at.as_secs_f64(), title(*node))
            })?;
        }
        report
    }
}
