//! The kinds of testbed, and what each can run.

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;
use manet_problem::{Problem, problem};
use manet_proto::Protocol;

use crate::netns::{Router, ns3_program};
use crate::{Driver, Scenario, parallel};

/// A kind of testbed.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum TestbedKind {
    /// The simulator, in virtual time
    Sim,
    /// Real daemons, in network namespaces
    Netns,
    /// Real daemons on ns-3's 802.11, in real time; `make ns3` builds what that needs
    Ns3,
    /// Real daemons on simulated Wi-Fi radios, in a QEMU guest
    Hwsim,
    /// The same on this machine's own kernel, which needs root and mac80211_hwsim
    HwsimHost,
}

impl TestbedKind {
    /// Checks that `router` can play `scenario` here. Real drivers report what they report.
    pub fn check(self, router: &Router, scenario: &Scenario) -> Result<()> {
        if router.protocol().is_none() {
            scenario.check_for_other(&router.to_string())?;
        }
        if self == Self::Sim {
            scenario.check_for_simulator()?;
        }
        if *router == Router::Rfc3561 {
            let problem = problem!("{router} runs only in the simulator", "Use --on sim.");
            return if self == Self::Sim { Ok(()) } else { Err(problem.into()) };
        }
        if router.protocol().is_none() && !matches!(self, Self::Netns | Self::Ns3) {
            bail!(problem!("{router} runs only in namespaces", "Add --on netns or --on ns3."));
        }
        if self == Self::Sim {
            return Ok(());
        }
        if router.protocol().is_some_and(|protocol| !Protocol::ALL.contains(&protocol)) {
            bail!(problem!(
                "{router} is an experiment, which manetd does not run",
                "Use --on sim."
            ));
        }
        if self == Self::Ns3 {
            return check_for_ns3(scenario);
        }
        scenario.check_for_daemons()?;
        let fix = "Leave out `loss`, or use --on netns or --on sim.";
        let lossless =
            scenario.mistake_at("medium.loss", Problem::new("hwsim loses no frames", fix));
        ensure!(self == Self::Netns || scenario.medium.loss == 0.0, lossless);
        Ok(())
    }

    /// Says so if the links of a map cannot have their rates here.
    pub(super) fn warning(self, scenario: &Scenario) -> Option<String> {
        let (fastest, most) = (scenario.fastest_link()?, scenario.bitrate()?.capacity());
        match self {
            Self::Netns => None,
            Self::Sim => (fastest > most).then(|| {
                format!("the simulator carries {most:.0} Mbit/s at most, and the map has up to {fastest:.0}")
            }),
            _ => Some("this testbed's radios choose their own rates, and not the map's".into()),
        }
    }

    /// How many runs may be under way at once. Under load, ns-3 needs a processor for itself.
    pub(crate) fn capacity(self) -> usize {
        if self == Self::Ns3 { parallel::processors().div_ceil(2) } else { parallel::processors() }
    }
}

fn check_for_ns3(scenario: &Scenario) -> Result<()> {
    scenario.check_for_ns3()?;
    let silent = Problem::new(
        "on ns-3 a host has a TAP device, which reports nothing of its radio",
        "Use `driver = \"pi\"`, with `broadcast_rate = 12` for mac80211's broadcasts, or use --on sim.",
    );
    let is_silent = scenario.medium.radio.is_none_or(|radio| radio.driver == Driver::Pi);
    ensure!(is_silent, scenario.mistake_at("radio.driver", silent));
    ns3_program().map(drop)
}
