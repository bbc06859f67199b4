//! The routing daemons that a test host can run.

use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use manet_config::Mode;
use manet_problem::problem;
use manet_proto::{Protocol, Text};

use super::{Namespace, RADIO};
use crate::address;
use crate::addresses::address_in_prefix;

/// A routing daemon.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Router {
    /// manetd, with this protocol.
    Manetd(Protocol),
    /// babeld with its defaults for Wi-Fi, and optionally an interval between hellos in place of
    /// its own 4 s.
    Babeld(Option<Duration>),
    /// batman-adv with its defaults, which the kernel must have. It cannot be stopped.
    Batman(Batman),
    /// Any other daemon, by its name and a command for `sh` that stays in the foreground.
    Other(String, String),
    /// No daemon: the kernels are given routes of least airtime, from the true distances.
    Oracle,
    /// AODV as RFC 3561 has it, which only the simulator has.
    Rfc3561,
}

/// One of batman-adv's two algorithms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Batman {
    /// The default, which judges links by their loss.
    Iv,
    /// The newer one, which judges them by their throughput.
    V,
}

impl Batman {
    fn name(self) -> &'static str {
        match self {
            Self::Iv => "BATMAN_IV",
            Self::V => "BATMAN_V",
        }
    }
}

impl fmt::Display for Router {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Manetd(protocol) => protocol.fmt(f),
            Self::Babeld(None) => f.pad("babeld"),
            Self::Babeld(Some(hello)) => write!(f, "babeld, {} s hellos", hello.as_secs_f64()),
            Self::Batman(algorithm) => write!(f, "batman-adv, {}", algorithm.name()),
            Self::Other(name, _) => f.pad(name),
            Self::Oracle => f.pad("oracle"),
            Self::Rfc3561 => f.pad("rfc3561"),
        }
    }
}

impl Router {
    /// Its protocol, if it is manetd.
    pub fn protocol(&self) -> Option<Protocol> {
        if let &Self::Manetd(protocol) = self { Some(protocol) } else { None }
    }

    /// The command that starts it on `host`, with the config in `dir`.
    pub(super) fn prepare(&self, host: &Namespace, node: usize, dir: &Path) -> Result<Command> {
        let config = dir.join("config");
        if let Self::Babeld(_) | Self::Other(..) = self {
            host.ip(&format!("address replace {}/32 dev {RADIO}", address(node)))?;
        }
        let mut command;
        match self {
            Self::Manetd(_) => {
                command = host.command(program("manetd")?);
                command.arg("--config").arg(config);
            }
            Self::Babeld(_) => {
                host.run("babeld -V")?;
                command = host.command("babeld");
                command.args(["-I", "", "-S"]).arg(dir.join("state"));
                command.arg("-c").arg(config).arg(RADIO);
            }
            Self::Batman(algorithm) => {
                let (algorithm, own) = (algorithm.name(), address_in_prefix(node));
                // IPv6's own chatter would cross the whole mesh, and count as batman-adv's.
                host.set("ipv6/conf/default/disable_ipv6", "1")?;
                // It is set up in a process of its own, as a daemon is, so that it has no head start. The hosts have no
                // bridge, and the guard against loops through one would hold all broadcasts back for the first 30 s.
                command = host.command("sh");
                command.arg("-c").arg(format!(
                    "echo 'link add name bat0 type batadv ra {algorithm}
                    link set {RADIO} master bat0
                    address add {own} dev bat0
                    ' | ip -batch - && batctl meshif bat0 bridge_loop_avoidance 0 &&
                    ip link set bat0 up && exec sleep infinity"
                ));
            }
            Self::Oracle | Self::Rfc3561 => bail!("{self} has no daemon"),
            Self::Other(_, line) => {
                forward(host)?;
                // In namespaces of its own, all that the daemon starts ends with it, and its PID
                // files and sockets cannot clash with another's.
                command = host.command("unshare");
                command.args(["--pid", "--kill-child", "--mount", "sh", "-c"]);
                command.arg(format!("mount --no-mtab --types tmpfs run /run || exit\n{line}"));
                command.env("INTERFACE", RADIO).env("ADDRESS", address(node).to_string());
                command.env("DIR", dir);
            }
        }
        Ok(command)
    }

    /// A node's config. It ends with the interface's section, so that tests can add to that.
    pub(super) fn config(
        &self,
        node: usize,
        name: &str,
        dir: &Path,
        settings: &str,
        mode: Option<Mode>,
    ) -> String {
        let protocol = match self {
            Self::Manetd(protocol) => protocol,
            Self::Babeld(Some(hello)) => {
                return format!("default type wireless hello-interval {}\n", hello.as_secs_f64());
            }
            Self::Babeld(None) => return "default type wireless\n".into(),
            Self::Batman(_) | Self::Other(..) | Self::Oracle | Self::Rfc3561 => {
                return String::new();
            }
        };
        let lines = [
            format!("protocol = \"{protocol}\""),
            format!("address = \"{}\"", address_in_prefix(node)),
            format!("node_name = \"{}\"", Text::new(name)),
            format!("control_socket = {:?}", dir.join("socket")),
            format!("state_dir = {:?}", dir.join("state")),
            format!("{settings}[[interface]]\nname = \"{RADIO}\""),
        ];
        let mode = mode.map(|mode| format!("mode = \"{}\"", mode.name()));
        lines.into_iter().chain(mode).map(|line| line + "\n").collect()
    }
}

/// Lets a host relay on its radio, as manetd and babeld arrange for themselves.
pub(super) fn forward(host: &Namespace) -> Result<()> {
    for on in ["all", RADIO] {
        host.set(&format!("ipv4/conf/{on}/forwarding"), "1")?;
        host.set(&format!("ipv4/conf/{on}/send_redirects"), "0")?;
        host.set(&format!("ipv4/conf/{on}/rp_filter"), "0")?;
    }
    Ok(())
}

/// One of the project's programs, from the same build as this one.
pub fn program(name: &str) -> Result<PathBuf> {
    let this = super::sandbox::this_program()?;
    // Cargo puts tests one directory below the programs. `make ns3` builds into the one above them.
    let beside = this.ancestors().skip(1).take(2).map(Path::to_path_buf);
    let on_path: Vec<PathBuf> =
        std::env::var_os("PATH").iter().flat_map(std::env::split_paths).collect();
    beside.chain(on_path).map(|dir| dir.join(name)).find(|path| path.is_file()).with_context(|| {
        let this = this.display();
        problem!(
            "{name} is neither beside {this} nor on the PATH",
            "Build it with `cargo build --release`."
        )
    })
}
