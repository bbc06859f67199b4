//! The routing daemons that a test host can run.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use manet_proto::Protocol;

use super::{Namespace, RADIO};
use crate::address;
use crate::testbed::address_in_prefix;

/// A routing daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Router {
    /// manetd, with this protocol.
    Manetd(Protocol),
    /// babeld with its defaults for Wi-Fi, to compare with.
    Babeld,
}

impl Router {
    /// Writes a node's config into `dir`, unless one is there, and gives the command to start it.
    pub(super) fn prepare(self, host: &Namespace, node: usize, dir: &Path) -> Result<Command> {
        let config = dir.join("config");
        if !config.exists() {
            fs::write(&config, self.config(node, dir))?;
        }
        let mut command;
        match self {
            Self::Manetd(_) => {
                command = host.command(program("manetd")?);
                command.arg("--config").arg(config);
            }
            Self::Babeld => {
                host.run("babeld -V")?;
                host.ip(&format!("address replace {}/32 dev {RADIO}", address(node)))?;
                command = host.command("babeld");
                command
                    .args(["-I", "", "-S"])
                    .arg(dir.join("state"))
                    .arg("-c")
                    .arg(config)
                    .arg(RADIO);
            }
        }
        Ok(command)
    }

    pub(super) fn config(self, node: usize, dir: &Path) -> String {
        match self {
            Self::Manetd(protocol) => format!(
                "protocol = \"{protocol}\"\naddress = \"{}\"\ncontrol_socket = {:?}\nstate_dir = {:?}\n\n[[interface]]\nname = \"{RADIO}\"\n",
                address_in_prefix(node),
                dir.join("socket"),
                dir.join("state"),
            ),
            Self::Babeld => "default type wireless\n".into(),
        }
    }
}

/// One of the project's programs, from the same build as this one.
pub fn program(name: &str) -> Result<PathBuf> {
    let this = std::env::current_exe()?;
    // Cargo puts tests one directory below the programs.
    let beside = this.ancestors().skip(1).take(2).map(Path::to_path_buf);
    let on_path: Vec<PathBuf> =
        std::env::var_os("PATH").iter().flat_map(std::env::split_paths).collect();
    beside.chain(on_path).map(|dir| dir.join(name)).find(|path| path.is_file()).with_context(|| {
        format!(
            "{name} is neither beside {} nor on the PATH\n  Build it with `cargo build --release`.",
            this.display()
        )
    })
}
