//! The built programs, on test hosts in network namespaces. `make test` builds them first, and
//! lends the privilege. Tests here wait for conditions, and assert no speed.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod host;
mod inspect;
mod lab;
mod prds;
mod traffic;
#[path = "../waiting.rs"]
mod waiting;

use manet_proto::Protocol;
use manet_proto::control::ClusterStatus;
use manetlab::netns::Router;
use manetlab::{Mesh, Testbed, Topology};

use waiting::{PATIENCE, assert_reaches, connect, eventually, usable_neighbors};

/// Hosts with no daemon running yet.
fn hosts(topology: Topology) -> Mesh {
    Mesh::new(Router::Manetd(Protocol::Cob), topology).unwrap()
}

/// Daemons that have found their neighbours.
fn running(protocol: Protocol, topology: Topology) -> Mesh {
    settled(Mesh::new(Router::Manetd(protocol), topology).unwrap())
}

/// Starts the daemons, and waits until they have found their neighbours.
fn settled(mut mesh: Mesh) -> Mesh {
    mesh.start_all().unwrap();
    for node in 0..mesh.topology().count() {
        eventually("neighbors meet", || {
            usable_neighbors(&mesh, node) == mesh.topology().neighbors(node).count()
        });
    }
    mesh
}

fn has_leader(mesh: &Mesh, node: usize) -> bool {
    mesh.ask::<ClusterStatus>(node, "cluster").is_ok_and(|cluster| cluster.leader.is_some())
}
