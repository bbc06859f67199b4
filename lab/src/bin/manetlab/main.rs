//! `manetlab` runs and compares scenarios, keeps a mesh up, and takes the project's measurements.

mod draft;
mod studies;

use std::ffi::OsString;
use std::io::{self, Write};
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Parser, Subcommand, ValueEnum};
use manet_config::protocol_named;
use manet_proto::Protocol;
use manetlab::bench::Bench;
use manetlab::netns::enter_sandbox;
use manetlab::papers::Experiment;
use manetlab::{Scenario, demo, guest, papers, soak, up};

use self::studies::{Compare, Run};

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
    /// Run every protocol on a scenario, and rank them
    Compare(Compare),
    /// Keep a scenario's mesh of real daemons up, for `shell`, `cut` and `restore`
    Up {
        /// The scenario file, whose flows, faults and moves are not played
        scenario: PathBuf,
        /// Use this protocol instead of the scenario's
        #[arg(long, value_parser = protocol_named)]
        protocol: Option<Protocol>,
        #[command(flatten)]
        mesh: MeshName,
    },
    /// Open a shell on a node of the mesh that is up, or run a command there
    Shell {
        #[command(flatten)]
        mesh: MeshName,
        /// The node
        node: String,
        /// The program and its arguments [default: your shell]
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<OsString>,
    },
    /// Cut links of the mesh that is up, with no word to either end
    Cut {
        #[command(flatten)]
        mesh: MeshName,
        /// The links, as in A-B or A-B-C; 'A>B' is one direction
        links: String,
    },
    /// Restore or add links of the mesh that is up
    Restore {
        #[command(flatten)]
        mesh: MeshName,
        /// The links, as in A-B or A-B-C; 'A>B' is one direction
        links: String,
        /// The share of frames that they lose [default: none, or what a map says]
        #[arg(long, value_name = "SHARE", value_parser = share)]
        loss: Option<f64>,
    },
    /// Repeat the experiments of the protocols' papers in the simulator, and print tables in Markdown
    Papers {
        /// Which to repeat [default: all]
        experiments: Vec<Experiment>,
        /// Write the plots into this directory
        #[arg(long, value_name = "DIR")]
        plots: Option<PathBuf>,
        /// The seeds for each point [default: 3 to 10, by the network's size]
        #[arg(long, value_name = "COUNT")]
        seeds: Option<NonZeroU64>,
    },
    /// Show a small mesh of real daemons form clusters, carry traffic, and route around a cut link and a slow one
    Demo,
    /// Run a program as root in a QEMU guest that has mac80211_hwsim and sees your files read-only
    Guest {
        /// The program and its arguments [default: only fetch the guest's kernel]
        #[arg(trailing_var_arg = true)]
        command: Vec<OsString>,
    },
    /// Measure manetd beside babeld and batman-adv, with real daemons, on fading Wi-Fi and on clean links
    Bench(Bench),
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
struct MeshName {
    /// The mesh's name, where several are up
    #[arg(long, default_value = up::DEFAULT_NAME)]
    name: String,
}

fn share(text: &str) -> Result<f64, &'static str> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("give a share from 0 to 1, such as 0.05 for 5%")
}

fn main() -> ExitCode {
    let error = match execute(Arguments::parse().command, &mut io::stdout()) {
        Ok(code) => return code.into(),
        Err(error) => error,
    };
    if error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    eprintln!("manetlab: {error:#}");
    ExitCode::FAILURE
}

/// Gives the exit code.
fn execute(command: Command, out: &mut impl Write) -> Result<u8> {
    match command {
        Command::Run(run) => return run.execute(out),
        Command::Compare(compare) => return compare.execute(out),
        Command::Up { scenario, protocol, mesh } => {
            let mut scenario = Scenario::load(&scenario)?;
            scenario.protocol = protocol.unwrap_or(scenario.protocol);
            up::run(&scenario, &mesh.name, out)?;
        }
        Command::Shell { mesh, node, command } => return up::shell(&mesh.name, &node, &command),
        Command::Cut { mesh, links } => up::cut(&mesh.name, &links)?,
        Command::Restore { mesh, links, loss } => up::restore(&mesh.name, &links, loss)?,
        Command::Papers { experiments, plots, seeds } => {
            let chosen =
                if experiments.is_empty() { Experiment::value_variants() } else { &experiments };
            papers::run(chosen, seeds.map(u64::from), plots.as_deref(), out)?
        }
        Command::Guest { command } if command.is_empty() => _ = guest::prepare()?,
        Command::Guest { command } => return guest::run(&command),
        Command::Demo => enter_sandbox().and_then(|()| demo::run(out))?,
        Command::Bench(bench) => bench.run(out)?,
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
