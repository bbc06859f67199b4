//! Child processes that cannot outlive the lab.

use std::ffi::OsStr;
use std::process::{Child, Command};

use nix::unistd::Pid;

/// A child that is killed when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub(super) fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id().cast_signed())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// A command whose process is killed when the thread that started it ends.
pub(crate) fn tethered(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL"]).arg(program);
    command
}
