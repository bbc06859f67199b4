//! Setting up real daemons and waiting for them, for both the tests in namespaces and those on radios.

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};

use manet_proto::control::NeighborStatus;
use manet_proto::stats::Stats;
use manetlab::netns::{Process, program};
use manetlab::{Mesh, Testbed, address};

/// Far longer than anything here takes, even on a busy machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

/// A system bus that lets root do anything.
pub(crate) const SYSTEM_BUS: &str = "<busconfig><type>system</type><listen>unix:path=/run/dbus/system_bus_socket</listen>\
    <policy context='default'><allow own='*'/><allow send_destination='*'/><allow receive_sender='*'/>\
    </policy></busconfig>";

#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub(crate) fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// A table with one space between words, so that a test need not know its widths.
pub(crate) fn words(table: &str) -> String {
    table.split_whitespace().collect::<Vec<_>>().join(" ")
}

pub(crate) fn spawn(command: &mut Command) -> Process {
    Process(command.spawn().unwrap())
}

/// Adds lines to the top of a node's config, and to its interface's section.
pub(crate) fn configure(mesh: &Mesh, node: usize, top: &str, section: &str) {
    mesh.configure_node(node, top, section).unwrap();
}

/// Changes one setting in the config that a node will start with.
pub(crate) fn edit_config(mesh: &Mesh, node: usize, old: &str, new: &str) {
    assert!(mesh.config(node).contains(old));
    std::fs::write(mesh.dir(node).join("config"), mesh.config(node).replace(old, new)).unwrap();
}

/// Starts the daemons, and waits until they have found their neighbours.
pub(crate) fn settled(mesh: Mesh) -> Mesh {
    let count = mesh.topology().count();
    first_settled(mesh, count)
}

/// The same for the first `count` hosts alone.
pub(crate) fn first_settled(mut mesh: Mesh, count: usize) -> Mesh {
    (0..count).for_each(|node| mesh.start(node).unwrap());
    (0..count).for_each(|node| await_neighbors_of(&mesh, node));
    mesh
}

pub(crate) fn stats(mesh: &Mesh, node: usize) -> Stats {
    mesh.stats(node).unwrap().unwrap()
}

pub(crate) fn usable_neighbors(mesh: &Mesh, node: usize) -> usize {
    let neighbors: Vec<NeighborStatus> = mesh.ask(node, "neighbors").unwrap_or_default();
    neighbors.iter().filter(|neighbor| neighbor.usable).count()
}

/// Waits until every node can use all of its links.
pub(crate) fn await_neighbors(mesh: &Mesh) {
    (0..mesh.topology().count()).for_each(|node| await_neighbors_of(mesh, node));
}

fn await_neighbors_of(mesh: &Mesh, node: usize) {
    let expected = mesh.topology().neighbors(node).count();
    eventually("neighbors meet", || match expected {
        0 => mesh.manetctl(node, "status").is_ok(),
        _ => usable_neighbors(mesh, node) == expected,
    });
}

#[track_caller]
pub(crate) fn assert_reaches(mesh: &mut Mesh, from: usize, to: usize) {
    let reached = mesh.time_to_reach(from, to, PATIENCE).unwrap();
    assert!(reached.is_some(), "node {from} does not reach node {to}:\n{}", mesh.log(from));
}

/// What one ping prints, whether it is answered or not.
/// A `-W` among the `arguments` overrides the wait of 30 s.
pub(crate) fn ping(mesh: &Mesh, node: usize, arguments: &str) -> String {
    let output = mesh.host(node).run(&format!("ping -n -c 1 -W 30 {arguments}"));
    output.unwrap_or_else(|error| error.to_string())
}

#[track_caller]
pub(crate) fn assert_pings(mesh: &Mesh, node: usize, arguments: &str) {
    let output = ping(mesh, node, arguments);
    assert!(output.contains(" 1 received"), "{output}\n{}", mesh.log(node));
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
    client.set_read_timeout(Some(PATIENCE)).unwrap();
    client.set_write_timeout(Some(PATIENCE)).unwrap();
    (client, server)
}

/// Sends so many bytes over a connection, which must all arrive as they were.
pub(crate) fn assert_carries(mut from: &TcpStream, mut to: &TcpStream, bytes: usize) {
    let sent: Vec<u8> = (0..bytes).map(|index| (index % 251) as u8).collect();
    let mut received = vec![0; bytes];
    std::thread::scope(|scope| {
        scope.spawn(|| from.write_all(&sent).unwrap());
        to.read_exact(&mut received).unwrap();
    });
    assert!(received == sent);
}

#[track_caller]
pub(crate) fn await_log(mesh: &Mesh, node: usize, text: &str) {
    eventually(&format!("the log says {text:?}"), || mesh.log(node).contains(text));
}

/// Runs manetctl on a node's own host, with its config and its /sys. Gives the exit code and all that it prints.
pub(crate) fn ctl(mesh: &Mesh, node: usize, arguments: &str) -> (i32, String) {
    let mut command = mesh.host(node).command("unshare");
    let own_sysfs = r#"mount -t sysfs sys /sys 2>/dev/null; exec "$@""#;
    command.args(["--mount", "sh", "-c", own_sysfs, "sh"]);
    command.arg(program("manetctl").unwrap()).arg("--config").arg(mesh.dir(node).join("config"));
    let output = command.args(arguments.split_whitespace()).output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), printed)
}

/// Waits until that ends with `code`, and prints each of `parts`, whatever the spaces between words.
#[track_caller]
pub(crate) fn await_output(mesh: &Mesh, node: usize, arguments: &str, code: i32, parts: &[&str]) {
    awaited_output(mesh, node, arguments, code, parts);
}

/// The same, and gives all that it has printed.
#[track_caller]
pub(crate) fn awaited_output(
    mesh: &Mesh,
    node: usize,
    arguments: &str,
    code: i32,
    parts: &[&str],
) -> String {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let (exit, output) = ctl(mesh, node, arguments);
        if exit == code && parts.iter().all(|part| words(&output).contains(part)) {
            println!("{output}");
            return output;
        }
        assert!(
            Instant::now() < deadline,
            "`{arguments}` should say {parts:?}, but ends with {exit}:\n{output}"
        );
        std::thread::sleep(Duration::from_millis(50));
    }
}
