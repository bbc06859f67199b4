//! A network namespace with no name. It lasts only while this process or a child holds it, and
//! children die with the thread that started them, so not even SIGKILL leaves one behind.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use manet_problem::problem;
use nix::sched::{CloneFlags, setns, unshare};

use super::tethered;

/// Where Debian keeps `ip` and `nft`, which only root has on its path.
const SYSTEM_PATH: &str = "/usr/sbin:/sbin";

/// One test host's network.
pub struct Namespace(File);

impl Namespace {
    /// A network with nothing in it.
    pub fn new() -> Result<Self> {
        on_own_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).map_err(|error| {
                problem!(
                    "cannot make a network namespace: {error}",
                    "This needs CAP_SYS_ADMIN: run it with sudo, or through `make`."
                )
            })?;
            Ok(Self(File::open("/proc/thread-self/ns/net")?))
        })
    }

    /// The path by which other programs can open this namespace.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.descriptor())
    }

    pub(super) fn descriptor(&self) -> i32 {
        self.0.as_raw_fd()
    }

    /// Does `work` inside the namespace. A socket that it opens stays there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> std::io::Result<T> + Send) -> Result<T> {
        on_own_thread(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET)?;
            Ok(work()?)
        })
    }

    /// Does `work` inside the namespace, on a thread that nobody waits for.
    pub(super) fn spawn(&self, work: impl FnOnce() + Send + 'static) -> Result<()> {
        // A thread is born in its parent's namespace.
        self.enter(|| std::thread::Builder::new().spawn(work).map(drop))
    }

    /// Sets a kernel setting, given by its path under /proc/sys/net.
    pub fn set(&self, setting: &str, value: &str) -> Result<()> {
        self.enter(|| std::fs::write(format!("/proc/sys/net/{setting}"), value))
            .with_context(|| format!("cannot set {setting}"))
    }

    /// A command that will run inside the namespace.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = tethered("nsenter");
        command.arg(format!("--net={}", self.path())).arg(program);
        command.env("PATH", format!("{}:{SYSTEM_PATH}", std::env::var("PATH").unwrap_or_default()));
        command.env("LC_ALL", "C").stdin(Stdio::null());
        command
    }

    /// Runs the words of `line` inside, and gives the output.
    pub fn run(&self, line: &str) -> Result<String> {
        self.feed(line, "")
    }

    /// Runs `ip` commands inside, one a line.
    pub fn ip(&self, commands: &str) -> Result<String> {
        self.feed("ip -batch -", commands)
    }

    /// Runs the words of `line` inside, with `input` to read.
    pub fn feed(&self, line: &str, input: &str) -> Result<String> {
        let mut words = line.split_whitespace();
        let program = words.next().context("the command is empty")?;
        let mut command = self.command(program);
        command.args(words).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().context("cannot run setpriv, which util-linux provides")?;
        // A program that stops reading has failed, and says why below.
        _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
        let output = child.wait_with_output()?;
        ensure!(
            output.status.code() != Some(127),
            problem!("{program} is not installed", "`make tools` installs what the lab needs.")
        );
        let [out, err] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        ensure!(output.status.success(), "`{line}` failed: {}", format!("{err}{out}").trim());
        Ok(out)
    }
}

/// Namespaces belong to threads, so the caller's never changes.
fn on_own_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
