//! The built programs, on test hosts in network namespaces. `make test` builds them first, and
//! lends the privilege. Tests here wait for conditions, and assert no speed.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod addresses;
mod control;
mod dissector;
mod doctor;
mod faults;
mod host;
mod init;
mod inspect;
mod interfaces;
mod ipv6;
mod keys;
mod lab;
mod map;
mod ns3;
mod overload;
mod prds;
mod reload;
mod remote;
mod service;
mod slow_links;
mod studies;
mod trace;
mod traffic;
mod up;
mod uplinks;
#[path = "../waiting.rs"]
mod waiting;
mod watching;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use manet_proto::Protocol;
use manet_proto::control::ClusterStatus;
use manetlab::netns::{Exchange, Router};
use manetlab::{Mesh, Testbed, Topology, address};

use waiting::{
    PATIENCE, assert_reaches, await_log, await_neighbors, await_neighbors_of, await_output,
    connect, ctl, eventually, usable_neighbors,
};

/// Hosts with no daemon running yet.
fn hosts(topology: Topology) -> Mesh {
    Mesh::new(Router::Manetd(Protocol::Cob), topology).unwrap()
}

/// Hosts in a line, and `others` beside them that are in no mesh.
fn line(protocol: Protocol, nodes: usize, others: usize) -> Mesh {
    Mesh::new(
        Router::Manetd(protocol),
        Topology::new(nodes + others, (1..nodes).map(|node| (node - 1, node))),
    )
    .unwrap()
}

/// Daemons that have found their neighbours.
fn running(protocol: Protocol, topology: Topology) -> Mesh {
    settled(Mesh::new(Router::Manetd(protocol), topology).unwrap())
}

/// Starts the daemons, and waits until they have found their neighbours.
fn settled(mesh: Mesh) -> Mesh {
    let count = mesh.topology().count();
    first_settled(mesh, count)
}

/// The same for the first `count` hosts alone.
fn first_settled(mut mesh: Mesh, count: usize) -> Mesh {
    (0..count).for_each(|node| mesh.start(node).unwrap());
    (0..count).for_each(|node| await_neighbors_of(&mesh, node));
    mesh
}

/// Changes one setting in the config that a node will start with.
fn edit_config(mesh: &Mesh, node: usize, old: &str, new: &str) {
    assert!(mesh.config(node).contains(old));
    std::fs::write(mesh.dir(node).join("config"), mesh.config(node).replace(old, new)).unwrap();
}

/// A table with one space between words, so that a test need not know its widths.
fn words(table: &str) -> String {
    table.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Makes a host's firewall drop every packet at this hook.
fn block(mesh: &Mesh, node: usize, hook: &str) {
    let rules = format!(
        "table inet wall {{ chain {hook} {{ type filter hook {hook} priority 0; policy drop; }}; }}"
    );
    mesh.host(node).feed("nft -f -", &rules).unwrap();
}

fn has_leader(mesh: &Mesh, node: usize) -> bool {
    mesh.ask::<ClusterStatus>(node, "cluster").is_ok_and(|cluster| cluster.leader.is_some())
}

/// What one ping prints, whether it is answered or not.
fn ping(mesh: &Mesh, node: usize, arguments: &str) -> String {
    mesh.host(node)
        .run(&format!("ping -n -c 1 -W 30 {arguments}"))
        .unwrap_or_else(|error| error.to_string())
}

#[track_caller]
fn assert_pings(mesh: &Mesh, node: usize, arguments: &str) {
    let output = ping(mesh, node, arguments);
    assert!(output.contains(" 1 received"), "{output}\n{}", mesh.log(node));
}

/// Waits until a ping is told that there is no way. One that is under way as its route breaks gets
/// no answer at all, so each waits only a little longer than a search in vain takes.
#[track_caller]
fn await_unreachable(mesh: &Mesh, from: usize, to: usize) {
    eventually(&format!("node {to} is unreachable"), || {
        ping(mesh, from, &format!("-W 10 {}", address(to))).contains("Unreachable")
    });
}

/// Does `work` while packets go back and forth, each of which must be answered.
fn losing_nothing(mut exchange: Exchange, work: impl FnOnce()) {
    assert!(exchange.once(PATIENCE).is_some());
    let (working, done) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while done.recv_timeout(Duration::from_millis(2)) == Err(RecvTimeoutError::Timeout) {
                assert!(exchange.once(PATIENCE).is_some(), "a packet was lost");
            }
        });
        let _working = working;
        work();
    });
}
