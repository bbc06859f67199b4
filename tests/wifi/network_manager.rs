//! The real NetworkManager, as a fresh Raspberry Pi OS has it.

use std::process::Stdio;

use manetlab::netns::{Process, program};

use crate::*;

/// The guest with NetworkManager's files laid over its own, until this is dropped.
struct Installation<'a>(&'a Mesh);

impl<'a> Installation<'a> {
    fn on(mesh: &'a Mesh) -> Self {
        let unpacked =
            program("manetd").unwrap().parent().unwrap().with_file_name("network-manager");
        let script = format!(
            "for dir in usr etc var; do
                mkdir -p /run/layers/$dir/upper /run/layers/$dir/work
                mount -t overlay -o lowerdir={}/$dir:/$dir,upperdir=/run/layers/$dir/upper,workdir=/run/layers/$dir/work overlay /$dir
            done
            mkdir -p /run/dbus
            echo \"{SYSTEM_BUS}\" > /run/dbus/config
            printf '[main]\\nplugins=keyfile\\ndns=none\\nauth-polkit=false\\n' > /etc/NetworkManager/NetworkManager.conf
            printf '[main]\\nWirelessEnabled=false\\n' > /var/lib/NetworkManager/NetworkManager.state",
            unpacked.display()
        );
        let installation = Self(mesh);
        mesh.host(0).feed("sh -e", &script).unwrap();
        installation
    }

    /// Starts it with nothing left in /run, and waits until it has seen the radio.
    fn boot(&self) -> [Process; 2] {
        let start = |script: &str| {
            let mut command = self.0.host(0).command("unshare");
            spawn(
                command
                    .args(["--mount", "sh", "-ec", script])
                    .stdout(Stdio::null())
                    .stderr(Stdio::null()),
            )
        };
        self.0.host(0).run("rm -rf /run/NetworkManager /run/dbus/system_bus_socket").unwrap();
        let bus = start("exec dbus-daemon --nofork --config-file /run/dbus/config");
        eventually("the bus listens", || fs::exists("/run/dbus/system_bus_socket").unwrap());
        // With /sys read-only, it waits for no udev.
        let manager = start("mount -t sysfs -o ro sys /sys; exec NetworkManager --no-daemon");
        eventually("it has seen the radio", || {
            self.0.host(0).run("nmcli device").is_ok_and(|all| all.contains("air0"))
        });
        [manager, bus]
    }
}

impl Drop for Installation<'_> {
    fn drop(&mut self) {
        _ = self
            .0
            .host(0)
            .feed("sh", "umount -l /usr /etc /var; rm -rf /run/layers /run/NetworkManager");
    }
}

#[test]
fn a_radio_that_was_taken_is_still_free_and_unblocked_after_a_reboot() {
    let mesh = hosts(Cob, Mode::Ibss, Topology::chain(1));
    let (_block, installation) = (Block, Installation::on(&mesh));
    let running = installation.boot();
    let is_blocked = |mesh: &Mesh| ctl(mesh, 0, "doctor").1.contains("blocked by rfkill");
    await_output(&mesh, 0, "init --no-start", 0, &["rfkill: air0:"]);
    await_output(
        &mesh,
        0,
        "doctor",
        5,
        &["blocks the radio at each boot Run: nmcli radio wifi on"],
    );

    await_output(&mesh, 0, "init --no-start --take", 0, &["Took air0 from NetworkManager."]);
    drop(running);
    let _running = installation.boot();

    assert!(!is_blocked(&mesh));
    assert_has(&words(&mesh.host(0).run("nmcli device").unwrap()), &["air0 wifi unmanaged"]);
    let mut daemon = mesh.host(0).command(program("manetd").unwrap());
    let _daemon =
        spawn(daemon.arg("--config").arg(mesh.dir(0).join("config")).stderr(Stdio::null()));
    await_output(&mesh, 0, "status", 0, &["air0 (up)"]);
}
