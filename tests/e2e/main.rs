//! The built programs, on test hosts in network namespaces. `make test` builds them first, and
//! lends the privilege. Tests here wait for conditions, and assert no speed.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod host;
mod inspect;
mod lab;
mod traffic;

use std::time::{Duration, Instant};

use manet_proto::Protocol;
use manet_proto::control::{ClusterStatus, NeighborStatus};
use manetlab::netns::Router;
use manetlab::{Mesh, Testbed, Topology};

/// Far longer than anything here takes, even on a busy machine.
const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Hosts with no daemon running yet.
fn hosts(topology: Topology) -> Mesh {
    Mesh::new(Router::Manetd(Protocol::Cob), topology).unwrap()
}

/// Daemons that have found their neighbours.
fn running(protocol: Protocol, topology: Topology) -> Mesh {
    let mut mesh = Mesh::new(Router::Manetd(protocol), topology).unwrap();
    mesh.start_all().unwrap();
    for node in 0..mesh.topology().count() {
        eventually("neighbors meet", || {
            usable_neighbors(&mesh, node) == mesh.topology().neighbors(node).count()
        });
    }
    mesh
}

fn usable_neighbors(mesh: &Mesh, node: usize) -> usize {
    let neighbors: Vec<NeighborStatus> = mesh.ask(node, "neighbors").unwrap_or_default();
    neighbors.iter().filter(|neighbor| neighbor.usable).count()
}

fn has_leader(mesh: &Mesh, node: usize) -> bool {
    mesh.ask::<ClusterStatus>(node, "cluster").is_ok_and(|cluster| cluster.leader.is_some())
}

#[track_caller]
fn assert_reaches(mesh: &mut Mesh, from: usize, to: usize) {
    let reached = mesh.time_to_reach(from, to, PATIENCE).unwrap();
    assert!(reached.is_some(), "node {from} does not reach node {to}:\n{}", mesh.log(from));
}
