//! The routing daemons that a test host can run.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use manet_config::Mode;
use manet_proto::Protocol;

use super::{Namespace, RADIO};
use crate::address;
use crate::testbed::{address_in_prefix, name_of};

/// A routing daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Router {
    /// manetd, with this protocol.
    Manetd(Protocol),
    /// babeld with its defaults for Wi-Fi, to compare with.
    Babeld,
}

impl Router {
    /// The command that starts it on `host`, with the config in `dir`.
    pub(super) fn prepare(self, host: &Namespace, node: usize, dir: &Path) -> Result<Command> {
        let config = dir.join("config");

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

    /// A node's config. It ends with the interface's section, so that tests can add to that.
    pub(super) fn config(
        self,
        node: usize,
        dir: &Path,
        settings: &str,
        mode: Option<Mode>,
    ) -> String {
        let Self::Manetd(protocol) = self else { return "default type wireless\n".into() };

        let lines = [
            format!("protocol = \"{protocol}\""),
            format!("address = \"{}\"", address_in_prefix(node)),
            format!("node_name = \"{}\"", name_of(node)),
            format!("control_socket = {:?}", dir.join("socket")),
            format!("state_dir = {:?}", dir.join("state")),
            format!("{settings}[[interface]]\nname = \"{RADIO}\""),
        ];
        lines
            .into_iter()
            .chain(mode.map(|mode| format!("mode = \"{}\"", mode.name())))
            .map(|line| line + "\n")
            .collect()
    }
}

/// One of the project's programs, from the same build as this one.
pub fn program(name: &str) -> Result<PathBuf> {
    let this = super::sandbox::this_program()?;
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
