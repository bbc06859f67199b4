//! `manetd` drives one [`manet_proto::Node`] with real sockets, a TUN device and kernel routes.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod agents;
mod clock;
mod control;
mod counters;
mod driver;
mod host;
mod interfaces;
mod log;
mod privilege;
mod radio;
mod sys;
mod traffic;
mod tun;
mod wifi;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use manet_config::Config;

/// An on-demand routing daemon for mobile ad hoc networks. It runs in the foreground until SIGTERM
/// or Ctrl-C, and then leaves the host as it found it.
#[derive(Parser)]
#[command(version)]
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
    let config = Config::load(&arguments.config)?;
    if arguments.check {
        println!("{}: ok", arguments.config.display());
        return Ok(());
    }
    privilege::check()?;
    log::start(config.log_level);
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(driver::run(&config))
}
