//! Waiting for real daemons, for both the tests in namespaces and those on radios.

use std::net::{IpAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use manet_proto::control::NeighborStatus;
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
