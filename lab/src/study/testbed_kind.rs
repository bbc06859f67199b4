//! Sets up the testbed for one run.

use std::fmt::Write;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use manet_config::Mode;
use manet_problem::{Problem, problem};
use manet_proto::Protocol;

use super::Run;
use crate::netns::{Router, ns3_program};
use crate::scenario::Moment;
use crate::{Driver, Mesh, Report, Scenario, Testbed, address, parallel};

/// A kind of testbed.
#[derive(Clone, Copy, PartialEq)]
pub enum TestbedKind {
    /// The simulator.
    Sim,
    /// Real daemons on a bridge.
    Netns,
    /// Real daemons on ns-3's 802.11.
    Ns3,
    /// Real daemons on mac80211_hwsim.
    Radios(Mode),
}

impl TestbedKind {
    /// Checks that `router` can play `scenario` here. Real drivers report what they report.
    pub fn check(self, router: &Router, scenario: &Scenario) -> Result<()> {
        ensure!(
            router.protocol().is_some() || matches!(self, Self::Netns | Self::Ns3),
            problem!("{router} runs only in namespaces", "Add --on netns or --on ns3.")
        );
        if self == Self::Sim {
            return Ok(());
        }
        ensure!(
            router.protocol().is_none_or(|protocol| Protocol::ALL.contains(&protocol)),
            problem!("{router} is an experiment, which manetd does not run", "Use --on sim.")
        );
        if self == Self::Ns3 {
            return check_for_ns3(scenario);
        }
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

    /// How many runs may be under way at once. Under load, ns-3 needs a processor for itself.
    pub(crate) fn capacity(self) -> usize {
        if self == Self::Ns3 { parallel::processors().div_ceil(2) } else { parallel::processors() }
    }

    /// The hosts for `scenario`, with no link and no daemon yet.
    pub(crate) fn mesh(self, router: &Router, scenario: &Scenario) -> Result<Mesh> {
        let (router, hosts) = (router.clone(), scenario.unlinked());
        let mut mesh = match self {
            Self::Radios(mode) => Mesh::on_radios(router, hosts, mode)?,
            Self::Ns3 => Mesh::on_ns3(router, hosts, scenario.medium, scenario.seed)?,
            Self::Sim | Self::Netns => Mesh::on_medium(router, hosts, scenario.medium)?,
        };
        mesh.configure(&scenario.sections);
        mesh.name_nodes(scenario.names());
        Ok(mesh)
    }

    /// Plays `scenario`, and adds what the nodes logged to `log`, also if it fails.
    pub(super) fn play(
        self,
        router: &Router,
        scenario: &Scenario,
        keeps_frames: bool,
        log: Option<&mut String>,
        mut watcher: impl FnMut(Moment) -> Result<()>,
    ) -> Result<Run> {
        let mut zero = Duration::ZERO;
        let mut play = |testbed: &mut dyn Testbed| -> Result<Report> {
            keeps_frames.then(|| testbed.keep_frames()).transpose()?;
            let report = scenario.play_watched(testbed, |moment| {
                zero = moment.zero;
                watcher(moment)
            })?;
            Ok(Report { protocol: router.to_string(), ..report })
        };
        let title = |node: usize| format!("{} ({})", scenario.names()[node], address(node));
        if self != Self::Sim {
            let mut mesh = self.mesh(router, scenario)?;
            let report = play(&mut mesh);
            if let Some(log) = log {
                (0..scenario.names().len())
                    .try_for_each(|node| writeln!(log, "{}:\n{}", title(node), mesh.log(node)))?;
            }
            return Ok(Run { report: report?, late_percent: mesh.late_percent(zero)? });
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
        Ok(Run { report: report?, late_percent: None })
    }
}

fn check_for_ns3(scenario: &Scenario) -> Result<()> {
    scenario.check_for_ns3()?;
    let silent = Problem::new(
        "on ns-3 a host has a TAP device, which reports nothing of its radio",
        "Use `driver = \"pi\"`, with `broadcast_rate = 12` for mac80211's broadcasts, or use --on sim.",
    );
    ensure!(
        scenario.medium.radio.is_none_or(|radio| radio.driver == Driver::Pi),
        scenario.mistake_at("radio.driver", silent)
    );
    ns3_program().map(drop)
}
