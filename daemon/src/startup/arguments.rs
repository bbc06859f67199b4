//! The command line. The other programs use clap, whose code would stay in the daemon's memory.

use std::ffi::OsString;
use std::path::PathBuf;

use lexopt::Arg::{Long, Short};
use manet_config::DEFAULT_PATH;

/// What the command line asks for.
#[derive(Debug, PartialEq)]
pub(crate) enum Task {
    Route { config: PathBuf },
    Check { config: PathBuf },
    Help,
    Version,
}

impl Task {
    /// `arguments` are those after the program's name.
    pub(crate) fn parse(
        arguments: impl IntoIterator<Item = impl Into<OsString>>,
    ) -> Result<Self, lexopt::Error> {
        let mut parser = lexopt::Parser::from_args(arguments);
        let (mut config, mut only_check) = (PathBuf::from(DEFAULT_PATH), false);
        while let Some(argument) = parser.next()? {
            match argument {
                Long("config") => config = parser.value()?.into(),
                Long("check") => only_check = true,
                Short('h') | Long("help") => return Ok(Self::Help),
                Short('V') | Long("version") => return Ok(Self::Version),
                _ => return Err(argument.unexpected()),
            }
        }
        Ok(if only_check { Self::Check { config } } else { Self::Route { config } })
    }
}

pub(crate) fn help() -> String {
    format!(
        "\
An on-demand routing daemon for mobile ad hoc networks. It runs in the foreground until SIGTERM
or Ctrl-C, and then leaves the host as it found it. SIGHUP reloads the configuration.

Usage: manetd [OPTIONS]

Options:
      --config <FILE>  The configuration file [default: {DEFAULT_PATH}]
      --check          Only check the configuration, which needs no privilege
  -h, --help           Print help
  -V, --version        Print version

Examples:
  sudo manetctl init                   write a config for this machine's radio
  sudo manetd --config node.toml       route
  manetd --check --config node.toml    only check the config"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Task, String> {
        Task::parse(line.split_whitespace()).map_err(|error| error.to_string())
    }

    #[test]
    fn options_come_in_any_order_and_the_config_has_a_default() {
        assert_eq!(parse(""), Ok(Task::Route { config: DEFAULT_PATH.into() }));
        for line in ["--check --config a.toml", "--config=a.toml --check"] {
            assert_eq!(parse(line), Ok(Task::Check { config: "a.toml".into() }));
        }
        assert_eq!(parse("--check -h"), Ok(Task::Help));
        assert_eq!(parse("--version"), Ok(Task::Version));
    }

    #[test]
    fn a_mistake_is_named() {
        for line in ["--chek", "--config", "a.toml"] {
            assert!(parse(line).is_err_and(|error| error.contains(line)), "{line}");
        }
    }
}
