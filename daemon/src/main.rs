//! `manetd` drives one [`manet_proto::Node`] with real sockets, a TUN device and kernel routes.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod agents;
mod arguments;
mod bpf;
mod clock;
mod control;
mod counters;
mod driver;
mod host;
mod icmp;
mod interfaces;
mod log;
mod mss;
mod packet;
mod ping;
mod privilege;
mod radio;
mod service;
mod sys;
mod traffic;
mod tun;
mod uplinks;
mod wifi;
mod wrap;

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use manet_config::{Config, read_keys};
use manet_problem::problem;

use crate::arguments::Task;
use crate::driver::Setup;
use crate::log::Log;

/// The exit code for a mistake on the command line.
const USAGE: u8 = 2;

fn main() -> ExitCode {
    let outcome = match Task::parse(std::env::args_os().skip(1)) {
        Ok(Task::Route { config }) => route(&config),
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

/// A closed pipe is no error.
fn print(line: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn route(config: &Path) -> Result<()> {
    let setup = Setup::load(config)?;
    privilege::check()?;
    let log = Log::start(setup.config.log_level);
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(driver::run(setup, log))
}

fn check(path: &Path) -> Result<()> {
    if let Some(keys) = Config::load(path)?.key_file {
        if File::open(&keys).is_err_and(|error| error.kind() == ErrorKind::PermissionDenied) {
            eprintln!("{}: not checked, because this user may not read it", keys.display());
        } else {
            read_keys(&keys)?;
        }
    }
    print(&format!("{}: ok", path.display()))
}
