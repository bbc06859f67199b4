//! `manetd` drives one [`manet_proto::Node`] with real sockets, a TUN device and kernel routes.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod agents;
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
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use manet_config::{Config, read_keys};

use crate::driver::Setup;
use crate::log::Log;

/// An on-demand routing daemon for mobile ad hoc networks. It runs in the foreground until SIGTERM
/// or Ctrl-C, and then leaves the host as it found it. SIGHUP reloads the configuration.
#[derive(Parser)]
#[command(
    version,
    after_help = "Examples:\n  sudo manetctl init                   write a config for this machine's radio\n  sudo manetd --config node.toml       route\n  manetd --check --config node.toml    only check the config"
)]
struct Arguments {
    /// The configuration file
    #[arg(long, value_name = "FILE", default_value = manet_config::DEFAULT_PATH)]
    config: PathBuf,

    /// Only check the configuration, which needs no privilege
    #[arg(long)]
    check: bool,
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("manetd: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &Arguments) -> Result<()> {
    if arguments.check {
        return check(&arguments.config);
    }
    let setup = Setup::load(&arguments.config)?;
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
    println!("{}: ok", path.display());
    Ok(())
}
