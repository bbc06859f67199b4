//! Sends requests to a mesh that is up.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use anyhow::{Context, Result, anyhow, bail};
use manet_problem::problem;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};

use super::{Answer, Done, NodeAccess, Request, is_own_user, socket_address};

fn request(name: &str, request: &Request) -> Result<(UnixStream, Done)> {
    let lab = UnixStream::connect_addr(&socket_address(name)?).ok().filter(is_own_user);
    let fix = "Start one with `manetlab up SCENARIO`, as the same user.";
    let lab = lab.with_context(|| problem!("no mesh named {name:?} is up", "{fix}"))?;
    writeln!(&lab, "{}", serde_json::to_string(request)?)?;
    let mut line = String::new();
    BufReader::new(&lab).read_line(&mut line)?;
    let answer: Answer = serde_json::from_str(&line).context("the mesh has gone down")?;
    Ok((lab, answer.map_err(|why| anyhow!(why))?))
}

/// Cuts the links of `chain`, and names those that are not there.
pub fn cut(name: &str, chain: &str) -> Result<()> {
    if let (_, Done::Linked { absent: Some(links) }) = request(name, &Request::Cut(chain.into()))? {
        eprintln!("manetlab: there is no link {links} to cut");
    }
    Ok(())
}

/// Restores or adds the links of `chain`, with this loss if one is given.
pub fn restore(name: &str, chain: &str, loss: Option<f64>) -> Result<()> {
    request(name, &Request::Restore(chain.into(), loss)).map(drop)
}

/// Runs `command` on a node, or else the user's shell, and gives its exit code.
pub fn shell(name: &str, node: &str, command: &[OsString]) -> Result<u8> {
    let (mut connection, done) = request(name, &Request::Enter(node.into()))?;
    let Done::Entered(NodeAccess { lab, network, dir }) = done else {
        bail!("the mesh gave no way in")
    };
    let mut enter = Command::new("nsenter");
    enter.args([&format!("--target={lab}"), "--mount", &format!("--net={network}"), "--wd=."]);
    if !geteuid().is_root() {
        enter.args(["--user", "--preserve-credentials"]);
    }
    enter.args(["setpriv", "--pdeathsig", "HUP", "--"]).args(command);
    if command.is_empty() {
        eprintln!("This shell is on {node}. `manetctl` asks its daemon, whose log is $DIR/log.");
        enter.arg(std::env::var_os("SHELL").unwrap_or("sh".into()));
    }
    let usual = std::env::var("PATH").unwrap_or_default();
    let path = format!("{}/bin:{usual}:/usr/sbin:/sbin", dir.display());
    // Debian's prompt shows `debian_chroot`.
    enter.env("PATH", path).env("DIR", dir).env("debian_chroot", node);
    let mut child = enter.spawn().context("cannot run nsenter, which util-linux provides")?;
    let pid = Pid::from_raw(child.id().cast_signed());
    std::thread::spawn(move || {
        _ = connection.read(&mut [0]);
        kill(pid, Signal::SIGHUP)
    });
    let status = child.wait()?;
    Ok(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8)
}
