//! `manetlab` runs scenarios, the demo, the benchmark and the soak.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{Args, Parser, Subcommand, ValueEnum};
use manet_config::{Mode, protocol_named};
use manet_proto::{Protocol, Revocation};
use manetlab::bench::{self, Measure};
use manetlab::netns::{Router, enter_sandbox};
use manetlab::{Medium, Mesh, Report, Scenario, address, demo, guest, soak};

/// Runs meshes for testing, in a simulator or with real daemons. It leaves nothing behind.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a scenario file, and report how its flows fared
    Run(Run),
    /// Show a small mesh of real daemons form clusters, carry traffic and heal
    Demo,
    /// Run a program as root in a QEMU guest that has mac80211_hwsim and sees your files read-only
    Guest {
        /// The program and its arguments [default: only fetch the guest's kernel]
        #[arg(trailing_var_arg = true)]
        command: Vec<OsString>,
    },
    /// Measure manetd beside babeld, with real daemons
    Bench {
        /// What to measure [default: all]
        measures: Vec<Measure>,

        /// The protocol to measure; may be repeated [default: all]
        #[arg(long = "protocol", value_name = "PROTOCOL", value_parser = protocol_named)]
        protocols: Vec<Protocol>,

        /// Give manetd a key, so that its frames are authenticated
        #[arg(long)]
        keys: bool,
    },
    /// Run real daemons for long, with movement, traffic and random faults; exit with 1 if one leaks, loops or heals slowly
    Soak {
        /// How long to run
        #[arg(long, default_value = "30m")]
        duration: humantime::Duration,

        /// The protocol to run; may be repeated [default: all]
        #[arg(long = "protocol", value_name = "PROTOCOL", value_parser = protocol_named)]
        protocols: Vec<Protocol>,

        /// What the moves and faults are drawn from
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
}

#[derive(Args)]
struct Run {
    /// The scenario file
    scenario: PathBuf,

    /// Where to run it
    #[arg(long, value_name = "TESTBED", default_value = "sim", overrides_with = "on")]
    on: Testbed,

    /// The Wi-Fi mode on hwsim: ibss or mesh
    #[arg(long, default_value = "ibss", value_parser = Mode::named)]
    mode: Mode,

    /// Use this seed instead of the scenario's
    #[arg(long)]
    seed: Option<u64>,

    /// Use this protocol instead of the scenario's
    #[arg(long, value_parser = protocol_named)]
    protocol: Option<Protocol>,

    /// Print the report as JSON
    #[arg(long)]
    json: bool,

    /// Print what the nodes logged, on standard error
    #[arg(long)]
    log: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Testbed {
    /// The simulator, in virtual time
    Sim,
    /// Real daemons, in network namespaces
    Netns,
    /// Real daemons on simulated Wi-Fi radios, in a QEMU guest
    Hwsim,
    /// The same on this machine's own kernel, which needs root and mac80211_hwsim
    HwsimHost,
}

fn main() -> ExitCode {
    match execute(Arguments::parse().command, &mut io::stdout()) {
        Ok(code) => code.into(),
        Err(error)
            if error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("manetlab: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Gives the exit code.
fn execute(command: Command, out: &mut impl Write) -> Result<u8> {
    match command {
        Command::Run(run) => return run.execute(out),
        Command::Guest { command } if command.is_empty() => _ = guest::prepare()?,
        Command::Guest { command } => return guest::run(&command),
        Command::Demo => enter_sandbox().and_then(|()| demo::run(out))?,
        Command::Bench { measures, protocols, keys } => {
            enter_sandbox()?;
            let measures = if measures.is_empty() { Measure::value_variants() } else { &measures };
            writeln!(out, "{}", bench::run(measures, or_all(&protocols), keys)?)?;
        }
        Command::Soak { duration, protocols, seed } => {
            enter_sandbox()?;
            let (table, met) = soak::run(or_all(&protocols), duration.into(), seed)?;
            writeln!(out, "{table}")?;
            return Ok((!met).into());
        }
    }
    Ok(0)
}

fn or_all(protocols: &[Protocol]) -> &[Protocol] {
    if protocols.is_empty() { &Protocol::ALL } else { protocols }
}

impl Run {
    fn execute(&self, out: &mut impl Write) -> Result<u8> {
        let mut scenario = Scenario::load(&self.scenario)?;
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        scenario.protocol = self.protocol.unwrap_or(scenario.protocol);
        let report = match self.on {
            Testbed::Sim => self.simulate(&scenario)?,
            Testbed::Netns | Testbed::HwsimHost => self.run_daemons(&scenario)?,
            // This same command, on the guest's own kernel. The last `--on` is the one that counts.
            Testbed::Hwsim => {
                self.check_real(&scenario)?;
                let (program, arguments) =
                    (std::env::current_exe()?.into(), std::env::args_os().skip(1));
                return guest::run(
                    &[vec![program], arguments.collect(), vec!["--on=hwsim-host".into()]].concat(),
                );
            }
        };
        let text =
            if self.json { serde_json::to_string_pretty(&report)? } else { report.to_string() };
        writeln!(out, "{text}")?;
        Ok(0)
    }

    fn simulate(&self, scenario: &Scenario) -> Result<Report> {
        let mut sim = scenario.simulator();
        if self.log {
            sim.keep_log();
        }
        let report = scenario.play(&mut sim);
        for (at, node, event) in sim.log() {
            let (at, name) = (at.as_secs_f64(), &scenario.names()[*node]);
            writeln!(io::stderr(), "{at:9.3} {name} ({}): {event}", address(*node))?;
        }
        Ok(Report {
            first_death_s: sim.deaths().first().map(|(_, at)| at.as_secs_f64()),
            ..report?
        })
    }

    /// Checks that real daemons can play the scenario. Their drivers report what they report.
    fn check_real(&self, scenario: &Scenario) -> Result<()> {
        let Medium { loss, signal, feedback, .. } = scenario.medium;
        ensure!(
            scenario.tuning.without.is_empty()
                && scenario.tuning.revocation == Revocation::default()
                && scenario.battery.is_none()
                && !scenario.has_gps()
                && scenario.medium == Medium { loss, signal, feedback, ..Medium::default() },
            "`without`, `revocation`, `battery`, `gps`, `delay`, `jitter` and `duplication` work only in the simulator\n  Leave them out, or use --on sim."
        );
        ensure!(
            self.on == Testbed::Netns || loss == 0.0,
            "hwsim loses no frames\n  Leave out `loss`, or use --on netns or --on sim."
        );
        Ok(())
    }

    fn run_daemons(&self, scenario: &Scenario) -> Result<Report> {
        self.check_real(scenario)?;
        enter_sandbox()?;
        let (router, hosts) = (Router::Manetd(scenario.protocol), scenario.unlinked());
        let mut mesh = match self.on {
            Testbed::Netns => Mesh::on_medium(router, hosts, scenario.medium)?,
            _ => Mesh::on_radios(router, hosts, self.mode)?,
        };
        mesh.configure(&scenario.sections);
        let report = scenario.play(&mut mesh);
        for (node, name) in scenario.names().iter().enumerate().filter(|_| self.log) {
            writeln!(io::stderr(), "{name} ({}):\n{}", address(node), mesh.log(node))?;
        }
        report
    }
}
