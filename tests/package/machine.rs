//! A throwaway Debian system, and a shell in it.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use manetlab::netns::{Namespace, Process};

/// Three emulated systems boot slowly.
const PATIENCE: Duration = Duration::from_secs(240);

/// The user `pi`, whom packaging/make-root makes.
const USER_ID: &str = "1000";

pub(crate) struct Machine {
    pub(crate) name: &'static str,
    process: Process,
}

impl Machine {
    /// A system under systemd.
    pub(crate) fn boot(name: &'static str, network: &Namespace) -> Self {
        Self::start(name, network, "exec /sbin/init")
    }

    /// The same, with systemd-resolved.
    pub(crate) fn boot_with_resolved(name: &'static str, network: &Namespace) -> Self {
        Self::start(name, network, "dpkg --install /root/systemd-resolved_*.deb && exec /sbin/init")
    }

    /// A system that runs only what the test starts in it.
    pub(crate) fn bare(name: &'static str, network: &Namespace) -> Self {
        network.ip("link set lo up").unwrap();
        let machine = Self::start(name, network, "exec sleep infinity");
        machine.until("grep -x sleep /proc/1/comm");
        machine
    }

    fn start(name: &'static str, network: &Namespace, init: &str) -> Self {
        let [root, package] = ["SYSTEM_ROOT", "PACKAGE"]
            .map(|name| std::env::var(name).expect("run this with `make test-package`"));
        let mut command = network.command("unshare");
        command.args(["--pid", "--mount", "--uts", "--ipc", "--kill-child"]);
        command.args(["sh", "-c", include_str!("boot.sh"), "boot", &root, name, &package, init]);
        Self { name, process: Process(command.stdout(Stdio::null()).spawn().unwrap()) }
    }

    /// Runs a line of the shell as the user `pi`, and gives all that it prints. It must succeed.
    #[track_caller]
    pub(crate) fn run(&self, line: &str) -> String {
        self.within(Duration::ZERO, line, None)
    }

    /// The same, but tries again until it succeeds.
    #[track_caller]
    pub(crate) fn until(&self, line: &str) -> String {
        self.within(PATIENCE, line, None)
    }

    /// Tries again until it succeeds and prints exactly `expected`.
    #[track_caller]
    pub(crate) fn until_prints(&self, line: &str, expected: &str) {
        self.within(PATIENCE, line, Some(expected));
    }

    /// Waits until ssh reaches `other` by its full name, and by its short one.
    #[track_caller]
    pub(crate) fn logs_in_to(&self, other: &Self) {
        let name = other.name;
        for host in [&format!("{name}.mesh.internal"), name] {
            self.until_prints(&format!("ssh {host} hostname"), &format!("{name}\n"));
        }
    }

    #[track_caller]
    fn within(&self, patience: Duration, line: &str, expected: Option<&str>) -> String {
        let deadline = Instant::now() + patience;
        loop {
            let (succeeded, output) = self.attempt(line);
            let is_right = succeeded && expected.is_none_or(|expected| output == expected);
            if is_right || Instant::now() >= deadline {
                println!("{}$ {line}\n{output}", self.name);
                assert!(succeeded, "`{line}` failed on {}", self.name);
                assert_eq!(output, expected.unwrap_or(&output));
                return output;
            }
            std::thread::sleep(Duration::from_secs(1));
        }
    }

    fn attempt(&self, line: &str) -> (bool, String) {
        let parent = self.process.0.id();
        let init = std::fs::read_to_string(format!("/proc/{parent}/task/{parent}/children"));
        let mut command = Command::new("nsenter");
        command.args(["--target", init.unwrap_or_default().trim(), "--all", "--root"]);
        command.args(["--wdns=/home/pi", "--setuid", USER_ID, "--setgid", USER_ID]);
        command.env_clear().env("HOME", "/home/pi").env("PATH", "/usr/bin:/usr/sbin");
        let output = command.args(["sh", "-c", line]).output().unwrap();
        let printed = [output.stdout, output.stderr].concat();
        (output.status.success(), String::from_utf8_lossy(&printed).into())
    }
}

/// A fault is often on another machine than the one where it shows, so each tells its side.
impl Drop for Machine {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let state = "cat /etc/resolv.conf; ip -4 -brief address; ip route; \
                sudo journalctl --lines 60 --no-hostname --unit 'manetd*'";
            println!("--- {} ---\n{}", self.name, self.attempt(state).1);
        }
    }
}
