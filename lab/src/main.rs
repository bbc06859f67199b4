//! `manetlab` runs scenarios, the demo and the benchmark.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{Args, Parser, Subcommand, ValueEnum};
use manet_config::protocol_named;
use manet_proto::Protocol;
use manetlab::bench::{self, Measure};
use manetlab::netns::{Router, enter_sandbox};
use manetlab::{Medium, Mesh, Report, Scenario, address, demo};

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
    /// Measure manetd beside babeld, with real daemons
    Bench {
        /// What to measure [default: all]
        measures: Vec<Measure>,

        /// The protocol to measure; may be repeated [default: all]
        #[arg(long = "protocol", value_name = "PROTOCOL", value_parser = protocol_named)]
        protocols: Vec<Protocol>,
    },
}

#[derive(Args)]
struct Run {
    /// The scenario file
    scenario: PathBuf,

    /// Where to run it
    #[arg(long, value_name = "TESTBED", default_value = "sim")]
    on: Testbed,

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

#[derive(Clone, Copy, ValueEnum)]
enum Testbed {
    /// The simulator, in virtual time
    Sim,
    /// Real daemons, in network namespaces
    Netns,
}

fn main() -> ExitCode {
    match execute(Arguments::parse().command, &mut io::stdout()) {
        Err(error)
            if error.downcast_ref().map(io::Error::kind) != Some(io::ErrorKind::BrokenPipe) =>
        {
            eprintln!("manetlab: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn execute(command: Command, out: &mut impl Write) -> Result<()> {
    match command {
        Command::Run(run) => {
            let mut scenario = Scenario::load(&run.scenario)?;
            scenario.seed = run.seed.unwrap_or(scenario.seed);
            scenario.protocol = run.protocol.unwrap_or(scenario.protocol);
            let report = match run.on {
                Testbed::Sim => simulate(&scenario, run.log)?,
                Testbed::Netns => run_daemons(&scenario, run.log)?,
            };
            let text =
                if run.json { serde_json::to_string_pretty(&report)? } else { report.to_string() };
            Ok(writeln!(out, "{text}")?)
        }
        Command::Demo => enter_sandbox().and_then(|()| demo::run(out)),
        Command::Bench { measures, protocols } => {
            enter_sandbox()?;
            let measures = if measures.is_empty() { Measure::value_variants() } else { &measures };
            let protocols = if protocols.is_empty() { &Protocol::ALL[..] } else { &protocols };
            Ok(writeln!(out, "{}", bench::run(measures, protocols)?)?)
        }
    }
}

fn simulate(scenario: &Scenario, log: bool) -> Result<Report> {
    let mut sim = scenario.simulator();
    if log {
        sim.keep_log();
    }
    let report = scenario.play(&mut sim);
    for (at, node, event) in sim.log() {
        writeln!(
            io::stderr(),
            "{:9.3} {} ({}): {event}",
            at.as_secs_f64(),
            scenario.names()[*node],
            address(*node)
        )?;
    }
    report
}

fn run_daemons(scenario: &Scenario, log: bool) -> Result<Report> {
    ensure!(
        scenario.without.is_empty()
            && scenario.medium == Medium { loss: scenario.medium.loss, ..Medium::default() },
        "`without`, `delay`, `jitter` and `duplication` work only in the simulator\n  Leave them out, or use --on sim."
    );
    enter_sandbox()?;
    let mut mesh =
        Mesh::on_medium(Router::Manetd(scenario.protocol), scenario.unlinked(), scenario.medium)?;
    let report = scenario.play(&mut mesh);
    for (node, name) in scenario.names().iter().enumerate().filter(|_| log) {
        writeln!(io::stderr(), "{name} ({}):\n{}", address(node), mesh.log(node))?;
    }
    report
}
