//! `manetd` drives one [`manet_proto::Node`] with real sockets, a TUN device and kernel routes.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod admin;
mod agents;
mod control;
mod datapath;
mod dns;
mod driver;
mod host;
mod log;
mod os;
mod radios;
mod startup;

use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use manet_config::{Config, is_unreadable};
use manet_problem::problem;

use crate::startup::arguments::{self, Task};

/// The exit code for a mistake on the command line.
const USAGE: u8 = 2;

fn main() -> ExitCode {
    let outcome = match Task::parse(std::env::args_os().skip(1)) {
        Ok(Task::Route { config }) => startup::run(&config),
        Ok(Task::Check { config }) => check(&config),
        Ok(Task::Help) => print(&arguments::help()),
        Ok(Task::Version) => print(concat!("manetd ", env!("CARGO_PKG_VERSION"))),
        Err(error) => {
            eprintln!("manetd: {}", problem!("{error}", "`manetd --help` lists the options."));
            return ExitCode::from(USAGE);
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("manetd: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Prints a line. It is no error if the reader has closed the pipe.
fn print(line: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn check(path: &Path) -> Result<()> {
    let config = Config::load(path)?;
    if let Some(keys) = &config.key_file {
        if is_unreadable(keys) {
            eprintln!("{}: not checked, because this user may not read it", keys.display());
        } else {
            config.keys()?;
        }
    }
    print(&format!("{}: ok", path.display()))
}
