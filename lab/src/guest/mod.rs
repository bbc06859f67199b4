//! Runs a program in a small QEMU guest with the distribution's kernel, for its mac80211_hwsim. The
//! guest sees the host's files, read-only, and has no network. It is emulated, so it needs no privilege
//! and runs the same on every machine.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{IsTerminal, Read, Seek};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use manet_problem::problem;

use crate::netns::tethered;

const PREPARE: &str = include_str!("prepare.sh");
const INIT: &str = include_str!("init.sh");

/// The variable that is set in the guest, where a program may do as it likes with every radio.
pub const MARK: &str = "MANETLAB_GUEST";

/// Bytes of the job on the kernel's command line, which holds 2048 in all.
const MAX_JOB: usize = 1900;

/// Fetches the guest's kernel unless that is done, and gives the directory that holds it.
pub fn prepare() -> Result<PathBuf> {
    let foreign =
        problem!("the guest runs only on x86-64", "Use the host's own kernel: --on hwsim-host.");
    ensure!(cfg!(target_arch = "x86_64"), foreign);
    let home = std::env::home_dir().map(|home| home.join(".cache"));
    let cache = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from);
    let cache = cache.or(home).context("there is no home directory")?;
    let (dir, recipe) = (cache.join("manetlab"), [PREPARE, INIT].concat());
    if fs::read_to_string(dir.join("recipe")).ok().as_ref() != Some(&recipe) {
        eprintln!("fetching a kernel for the guest into {}", dir.display());
        fs::create_dir_all(&dir)?;
        let output =
            Command::new("bash").args(["-c", PREPARE, "prepare"]).arg(&dir).arg(INIT).output()?;
        let why = String::from_utf8_lossy(output.stderr.trim_ascii());
        let fix =
            "On Debian or Ubuntu, run `sudo apt-get update`; `make test-wifi` installs the rest.";
        ensure!(output.status.success(), problem!("no guest kernel can be had: {why}", "{fix}"));
        fs::write(dir.join("recipe"), recipe)?;
    }
    Ok(dir)
}

/// Runs `command` in a guest, as root and in the present directory, and gives its exit code.
pub fn run(command: &[OsString]) -> Result<u8> {
    let (dir, job) = (prepare()?, STANDARD.encode(job(command)?));
    ensure!(job.len() <= MAX_JOB, "the command is too long for the guest");
    // Files with no name, so that nothing is left however this ends.
    let (mut console, mut status) = (tempfile::tempfile()?, tempfile::tempfile()?);
    let port = |file: &File| format!("file:/proc/{}/fd/{}", std::process::id(), file.as_raw_fd());
    let mut qemu = tethered("qemu-system-x86_64");
    qemu.args(["-accel", "tcg", "-smp", "2", "-m", "1024"]);
    qemu.args(["-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"]);
    qemu.arg("-kernel").arg(dir.join("vmlinuz")).arg("-initrd").arg(dir.join("initramfs"));
    qemu.args(["-append", &format!("console=ttyS0 quiet panic=-1 mitigations=off job={job}")]);
    qemu.arg("-virtfs");
    qemu.arg("local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap");
    for port in [&port(&console), "file:/dev/stdout", "file:/dev/stderr", &port(&status)] {
        qemu.args(["-serial", port]);
    }
    // QEMU would truncate a file that it was given as its output, so it gets pipes.
    let mut child =
        qemu.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let (out, err) = (child.stdout.take(), child.stderr.take());
    std::thread::scope(|scope| {
        scope.spawn(|| out.map(|mut out| std::io::copy(&mut out, &mut std::io::stdout())));
        scope.spawn(|| err.map(|mut err| std::io::copy(&mut err, &mut std::io::stderr())));
        child.wait()
    })?;
    match text_of(&mut status)?.trim().parse() {
        Ok(code) => Ok(code),
        Err(_) => bail!("the guest ended before its job did:\n{}", text_of(&mut console)?),
    }
}

/// The command as a line for the guest's shell.
fn job(command: &[OsString]) -> Result<String> {
    let quoted = |word: &OsString| -> Result<String> {
        let word = word.to_str().context("an argument is not UTF-8")?;
        Ok(format!("'{}'", word.replace('\'', r"'\''")))
    };
    let words = command.iter().map(quoted).collect::<Result<Vec<_>>>()?;
    let (dir, path) =
        (quoted(&std::env::current_dir()?.into())?, "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin");
    // A serial port is a terminal, so the program would draw its progress into a file too.
    let term = if std::io::stderr().is_terminal() { "linux" } else { "dumb" };
    let variables = format!("PATH={path} TERM={term} TMPDIR=/dev/shm {MARK}=1");
    Ok(format!("cd {dir} && exec env {variables} {}", words.join(" ")))
}

fn text_of(file: &mut File) -> Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into())
}
