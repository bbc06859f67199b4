//! What the daemon tells systemd, and the unit as systemd reads it. The package test runs both for real.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::*;

#[test]
fn the_daemon_says_when_it_is_ready_feeds_its_watchdog_and_says_when_it_stops() {
    let mesh = hosts(Topology::chain(1));
    configure(&mesh, 0, "", "");
    let (path, mut buffer) = (mesh.dir(0).join("notify"), [0; 200]);
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut next = || {
        let length = systemd.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    };
    let mut command = mesh.host(0).command("sh");
    command.args(["-c", r#"WATCHDOG_PID=$$ exec "$@""#, "sh"]).arg(program("manetd").unwrap());
    command.arg("--config").arg(mesh.dir(0).join("config"));
    let daemon = spawn(command.env("NOTIFY_SOCKET", path).env("WATCHDOG_USEC", "300000"));

    assert_eq!(next(), "READY=1\nSTATUS=running cob as 10.77.0.1\n");
    assert!(mesh.manetctl(0, "status").unwrap().contains("air0 (up)"));
    assert_eq!([next(), next(), next()], ["WATCHDOG=1\n"; 3]);
    mesh.host(0).run(&format!("kill {}", daemon.0.id())).unwrap();
    let last = std::iter::repeat_with(next).find(|said| said != "WATCHDOG=1\n");
    assert_eq!(last.unwrap(), "STOPPING=1\n");
}

#[test]
fn the_units_exposure_is_at_most_three() {
    let unit = concat!(env!("CARGO_MANIFEST_DIR"), "/../systemd/manetd.service");
    let arguments = ["security", "--offline=true", "--threshold=30", unit];
    let output = Command::new("systemd-analyze").args(arguments).output().unwrap();
    let report = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&report));
}
