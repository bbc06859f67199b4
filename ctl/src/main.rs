//! `manetctl` asks a running `manetd` about itself, and prints the answer for people or as JSON.

mod client;
mod show;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, bail};
use clap::{Parser, Subcommand};
use manet_proto::Key;
use manet_proto::control::{DEFAULT_SOCKET, Query};

/// Shows what a running manetd knows, has it reload, and makes keys.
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
    /// The prefixes outside the mesh, and the gateways that lead to them
    Prefixes,
    /// This node's role, its leader or members, and the leaders nearby
    Cluster,
    /// What OWL has learnt of where other nodes are
    Hints,
    /// Each reading of the device, its source and its age
    Sensors,
    /// Counters since the daemon started
    Stats,
    /// Apply changes to the config and the keys, and name those that need a restart
    Reload,
    /// Print a new key, for the file that `key_file` names
    Keygen,
}

impl Command {
    /// What it asks the daemon, if anything.
    fn query(self) -> Option<Query> {
        Some(match self {
            Self::Status => Query::Status,
            Self::Neighbors => Query::Neighbors,
            Self::Routes => Query::Routes,
            Self::Prefixes => Query::Prefixes,
            Self::Cluster => Query::Cluster,
            Self::Hints => Query::Hints,
            Self::Sensors => Query::Sensors,
            Self::Stats => Query::Stats,
            Self::Reload => Query::Reload,
            Self::Keygen => return None,
        })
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
    let Some(query) = arguments.command.query() else {
        let key = new_key()?;
        return print(&if arguments.json {
            format!("{:#}", serde_json::json!({ "key": key }))
        } else {
            key
        });
    };
    let answer = client::ask(&arguments.socket, query)?;
    print(&if arguments.json {
        format!("{answer:#}")
    } else {
        show::answer(query, answer.clone())
            .context("cannot read the daemon's answer as a table; try --json")?
    })?;
    match answer["problem"].as_str().filter(|_| query == Query::Reload) {
        Some(problem) => bail!("not all of that could be done: {}", problem.escape_debug()),
        None => Ok(()),
    }
}

fn print(text: &str) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot print")
        }
        _ => Ok(()),
    }
}

fn new_key() -> Result<String> {
    let mut bytes = [0; Key::SIZE];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot draw random bytes: {error}"))?;
    Ok(manet_config::key_line(bytes))
}
