//! `manetctl` asks a running `manetd` about itself, and prints the answer for people or as JSON.

mod client;
mod show;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use manet_proto::control::{DEFAULT_SOCKET, Query};

/// Shows what a running manetd knows.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The daemon's control socket
    #[arg(long, global = true, value_name = "PATH", default_value = DEFAULT_SOCKET)]
    socket: PathBuf,

    /// Print JSON instead of a table
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Clone, Copy, Subcommand)]
enum Command {
    /// This node at a glance
    Status,
    /// The nodes in range, and the link to each
    #[command(alias = "neighbours")]
    Neighbors,
    /// The routes that are installed now
    Routes,
    /// This node's role, its leader or members, and the leaders nearby
    Cluster,
    /// What OWL has learnt of where other nodes are
    Hints,
    /// Each reading of the device, its source and its age
    Sensors,
    /// Counters since the daemon started
    Stats,
}

impl From<Command> for Query {
    fn from(command: Command) -> Self {
        match command {
            Command::Status => Self::Status,
            Command::Neighbors => Self::Neighbors,
            Command::Routes => Self::Routes,
            Command::Cluster => Self::Cluster,
            Command::Hints => Self::Hints,
            Command::Sensors => Self::Sensors,
            Command::Stats => Self::Stats,
        }
    }
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("manetctl: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &Arguments) -> Result<()> {
    let query = arguments.command.into();
    let answer = client::ask(&arguments.socket, query)?;
    let text = if arguments.json {
        format!("{answer:#}")
    } else {
        show::answer(query, answer)
            .context("cannot read the daemon's answer as a table; try --json")?
    };
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot print")
        }
        _ => Ok(()),
    }
}
