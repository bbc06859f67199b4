//! Gives the process the privilege that a mesh needs, and a place for files that ends with it.

use std::fs;
use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use manet_problem::problem;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

/// Every system has this directory, and nobody keeps programs or scenarios in it.
const MOUNT_POINT: &str = "/dev/shm";

static SCRATCH: OnceLock<PathBuf> = OnceLock::new();

/// Under a chroot, the kernel names a program rightly only until its mounts are made private.
static THIS_PROGRAM: OnceLock<PathBuf> = OnceLock::new();

/// Makes the process root of a user namespace, unless it is root already, and mounts a file system
/// that only it and its children see. It must still have just one thread.
pub fn enter_sandbox() -> Result<()> {
    let program = std::env::current_exe()?;
    THIS_PROGRAM.get_or_init(|| program);
    isolate().map_err(|error| {
        problem!(
            "cannot get the privilege to make test hosts: {error:#}",
            "This system does not lend it through a user namespace. Run manetlab with sudo."
        )
    })?;
    SCRATCH.get_or_init(|| MOUNT_POINT.into());
    Ok(())
}

fn isolate() -> Result<()> {
    let (user, group) = (geteuid(), getegid());
    if !user.is_root() {
        unshare(CloneFlags::CLONE_NEWUSER)?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("0 {group} 1"))?;
    }
    // Some systems keep this device to root, and a user namespace does not change that.
    fs::File::options().write(true).open("/dev/net/tun").context("/dev/net/tun")?;
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_PRIVATE, None::<&str>)?;
    Ok(mount(Some("manetlab"), MOUNT_POINT, Some("tmpfs"), MsFlags::empty(), None::<&str>)?)
}

/// Where a mesh keeps its configs, sockets and logs.
pub(crate) fn scratch() -> PathBuf {
    SCRATCH.get().cloned().unwrap_or_else(std::env::temp_dir)
}

pub(super) fn this_program() -> std::io::Result<PathBuf> {
    THIS_PROGRAM.get().cloned().map_or_else(std::env::current_exe, Ok)
}
