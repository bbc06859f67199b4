//! Waiting for real daemons, for both the tests in namespaces and those on radios.

use std::net::{IpAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use manet_proto::control::NeighborStatus;
use manetlab::netns::program;
use manetlab::{Mesh, Testbed, address};

/// Far longer than anything here takes, even on a busy machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub(crate) fn usable_neighbors(mesh: &Mesh, node: usize) -> usize {
    let neighbors: Vec<NeighborStatus> = mesh.ask(node, "neighbors").unwrap_or_default();
    neighbors.iter().filter(|neighbor| neighbor.usable).count()
}

/// Waits until every node can use all of its links.
pub(crate) fn await_neighbors(mesh: &Mesh) {
    (0..mesh.topology().count()).for_each(|node| await_neighbors_of(mesh, node));
}

pub(crate) fn await_neighbors_of(mesh: &Mesh, node: usize) {
    eventually("neighbors meet", || {
        usable_neighbors(mesh, node) == mesh.topology().neighbors(node).count()
    });
}

#[track_caller]
pub(crate) fn assert_reaches(mesh: &mut Mesh, from: usize, to: usize) {
    let reached = mesh.time_to_reach(from, to, PATIENCE).unwrap();
    assert!(reached.is_some(), "node {from} does not reach node {to}:\n{}", mesh.log(from));
}

pub(crate) fn connect(mesh: &Mesh, from: usize, to: usize) -> (TcpStream, TcpStream) {
    connect_to(mesh, from, to, address(to).into())
}

pub(crate) fn connect_to(
    mesh: &Mesh,
    from: usize,
    to: usize,
    address: IpAddr,
) -> (TcpStream, TcpStream) {
    let listener = mesh.host(to).enter(|| TcpListener::bind((address, 0))).unwrap();
    let target = listener.local_addr().unwrap();
    let client = mesh.host(from).enter(|| TcpStream::connect_timeout(&target, PATIENCE)).unwrap();
    let (server, _) = listener.accept().unwrap();
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    client.set_write_timeout(Some(PATIENCE)).unwrap();
    (client, server)
}

#[track_caller]
pub(crate) fn await_log(mesh: &Mesh, node: usize, text: &str) {
    eventually(&format!("the log says {text:?}"), || mesh.log(node).contains(text));
}

/// Runs manetctl on a node's own host, with its config and its /sys. Gives the exit code and all that it prints.
pub(crate) fn ctl(mesh: &Mesh, node: usize, arguments: &str) -> (i32, String) {
    let mut command = mesh.host(node).command("unshare");
    command.args([
        "--mount",
        "sh",
        "-c",
        r#"mount -t sysfs sys /sys 2>/dev/null; exec "$@""#,
        "sh",
    ]);
    command.arg(program("manetctl").unwrap()).arg("--config").arg(mesh.dir(node).join("config"));
    let output = command.args(arguments.split_whitespace()).output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

/// Waits until that ends with `code`, and prints each of `parts`, whatever the spaces between words.
#[track_caller]
pub(crate) fn await_output(mesh: &Mesh, node: usize, arguments: &str, code: i32, parts: &[&str]) {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let (exit, output) = ctl(mesh, node, arguments);
        let words = output.split_whitespace().collect::<Vec<_>>().join(" ");
        if exit == code && parts.iter().all(|part| words.contains(part)) {
            return println!("{output}");
        }
        assert!(
            Instant::now() < deadline,
            "`{arguments}` should say {parts:?}, but ends with {exit}:\n{output}"
        );
        std::thread::sleep(Duration::from_millis(50));
    }
}
