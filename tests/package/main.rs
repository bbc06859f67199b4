//! The package, on three clean Debian systems with a radio each, under a real systemd and beside a
//! real NetworkManager. It follows docs/getting-started.md. `make test-package` runs it in a guest,
//! which has no network.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::process::Stdio;
use std::time::{Duration, Instant};

use manet_config::Mode;
use manet_proto::Protocol;
use manetlab::netns::{Process, Router};
use manetlab::{Mesh, Topology};

/// Three emulated systems boot slowly.
const PATIENCE: Duration = Duration::from_secs(240);

struct Machine(Process);

impl Machine {
    fn boot(mesh: &Mesh, node: usize) -> Self {
        let [root, package] = ["SYSTEM_ROOT", "PACKAGE"]
            .map(|name| std::env::var(name).expect("run this with `make test-package`"));
        mesh.host(node).ip("link set air0 name wlan0").unwrap();
        let mut command = mesh.host(node).command("unshare");
        command.args(["--pid", "--mount", "--uts", "--ipc", "--kill-child"]);
        command.args(["sh", "-c", include_str!("boot.sh"), "boot"]);
        command.args([root, format!("pi{}", node + 1), package]);
        Self(Process(command.stdout(Stdio::null()).spawn().unwrap()))
    }

    /// Runs a line of the shell as root, and gives its success and all that it prints.
    fn attempt(&self, line: &str) -> (bool, String) {
        let parent = self.0.0.id();
        let init =
            std::fs::read_to_string(format!("/proc/{parent}/task/{parent}/children")).unwrap();
        let mut command = std::process::Command::new("nsenter");
        command.args(["--target", init.trim(), "--all", "--root", "--wd", "sh", "-c", line]);
        let output = command.env("TMPDIR", "/tmp").output().unwrap();
        let printed = [output.stdout, output.stderr].concat();
        (output.status.success(), String::from_utf8_lossy(&printed).into())
    }

    #[track_caller]
    fn run(&self, line: &str) -> String {
        let (succeeded, output) = self.attempt(line);
        println!("$ {line}\n{output}");
        assert!(succeeded, "{}", self.attempt("journalctl --lines 40").1);
        output
    }

    #[track_caller]
    fn until(&self, line: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        while !self.attempt(line).0 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_secs(1));
        }
        self.run(line)
    }
}

#[test]
fn three_new_machines_become_a_mesh_and_the_service_looks_after_itself() {
    let mesh =
        Mesh::on_radios(Router::Manetd(Protocol::Cob), Topology::chain(3), Mode::Ibss).unwrap();
    let pis = [0, 1, 2].map(|node| Machine::boot(&mesh, node));
    for pi in &pis {
        pi.until("test -e /run/systemd/system && nmcli device | grep 'wlan0.*disconnected'");
        pi.run("apt-get install --yes /root/manetd.deb");
    }
    from_install_to_ssh(&pis);
    has_little_privilege(&pis[1]);
    reloads_and_restarts(&pis);
    survives_an_upgrade_and_leaves_nothing(&pis);
}

fn from_install_to_ssh([first, second, third]: &[Machine; 3]) {
    let printed = first.run("sudo manetctl init --country DE --take");
    let join = printed.lines().find(|line| line.contains("manetctl init --key")).unwrap();
    second.run(join);
    // Unless it is told to take the radio, it says who has it, and so does the daemon.
    assert!(third.run(&join.replace(" --take", "")).contains("in use by NetworkManager"));
    third.until("manetctl doctor | grep 'in use by NetworkManager'");
    assert_eq!(second.run("manetctl invite").trim(), join.trim());
    third.run(join);

    first.until("manetctl map | grep '3 nodes and 2 links'");
    first.until("manetctl trace pi3");
    first.run("manetctl map; manetctl doctor && manetctl --node pi3 doctor");
    let key = first
        .run("ssh-keygen -q -t ed25519 -N '' -f /root/.ssh/id_ed25519 && cat /root/.ssh/*.pub");
    third.run(&format!("echo '{key}' >> /root/.ssh/authorized_keys"));
    assert!(
        first
            .run("ssh -o StrictHostKeyChecking=no \"root@$(manetctl address pi3)\" hostname")
            .starts_with("pi3")
    );
}

fn has_little_privilege(relay: &Machine) {
    relay.run("systemd-analyze security --threshold=30 manetd | tail -n 14; systemd-analyze security --threshold=30 manetd >/dev/null");
    let status = relay
        .run("grep -E '^(Uid|CapEff|Seccomp):' /proc/$(systemctl show -P MainPID manetd)/status");
    assert!(
        !status.contains("Uid:\t0")
            && status.contains("CapEff:\t0000000000003000")
            && status.contains("Seccomp:\t2")
    );
    relay.run(
        "journalctl MANETD_KIND=neighbor-up MANETD_NODE=$(manetctl address pi1) | grep 'is up'",
    );
}

fn reloads_and_restarts([first, relay, _]: &[Machine; 3]) {
    relay.run("sed -i 's/^#node_name.*/node_name = \"roof\"/' /etc/manetd/manetd.toml && systemctl reload manetd");
    first.until("manetctl neighbors | grep roof");
    // One that hangs is found by the watchdog, and one that does not is left alone.
    for (signal, restarts) in [("KILL", 1), ("STOP", 2)] {
        relay.run(&format!("systemctl kill --signal {signal} manetd"));
        relay.until(&format!(
            "test $(systemctl show -P NRestarts manetd) = {restarts} && systemctl is-active manetd"
        ));
        first.until("manetctl trace pi3");
    }
    relay.run("journalctl --unit manetd | grep -i 'watchdog timeout'");
    assert_eq!(first.run("systemctl show -P NRestarts manetd").trim(), "0");
}

fn survives_an_upgrade_and_leaves_nothing([first, relay, _]: &[Machine; 3]) {
    let (files, process) = ("sha256sum /etc/manetd/*", "systemctl show -P MainPID manetd");
    let before = [files, process].map(|line| relay.run(line));
    relay.run("cd /tmp && dpkg-deb --raw-extract /root/manetd.deb new && sed -i 's/^Version: .*/&.1/' new/DEBIAN/control && echo '# new' >> new/usr/share/manetd/manetd.toml && dpkg-deb -Znone --build new && dpkg --install new.deb");
    assert!(relay.run(files) == before[0] && relay.run(process) != before[1]);
    relay.run("systemctl is-enabled manetd");
    first.until("manetctl trace pi3");

    relay.run("dpkg --purge manetd");
    relay.run("! ls -d /etc/manetd && ! ls /etc/NetworkManager/conf.d/manetd* && ! grep manet0 /proc/net/dev");
}
