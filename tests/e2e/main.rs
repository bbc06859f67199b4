//! The built programs, on test hosts in network namespaces. `make test` builds them first, and
//! lends the privilege. Tests here wait for conditions, and assert no speed.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod addresses;
mod admin;
mod all_nodes;
mod black_holes;
mod control;
mod dissector;
mod dns;
mod doctor;
mod doctor_uplinks;
mod encryption;
mod faults;
mod host;
mod init;
mod inspect;
mod interfaces;
mod ipv6;
mod keys;
mod lab;
mod machines;
mod map;
#[path = "../members.rs"]
mod members;
mod metering;
mod multicast;
mod nat;
mod ns3;
mod other_programs;
mod overload;
mod prds;
mod reload;
mod remote;
mod report;
mod resolver;
mod scenarios;
mod service;
mod share;
mod slow_links;
mod studies;
mod trace;
mod traffic;
mod tunnel;
mod up;
mod uplinks;
#[path = "../waiting.rs"]
mod waiting;
mod watching;

// Each module takes these names, and the functions below, with `use crate::*`.
use std::fs;
use std::net::{IpAddr, ToSocketAddrs, UdpSocket};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use manet_proto::Protocol::{self, Cob};
use manet_proto::control::ClusterStatus;
use manetlab::netns::{Exchange, Process, RADIO, Router, program};
use manetlab::{Mesh, Testbed, Topology, address};
use serde_json::Value;
use waiting::*;

/// Hosts with no daemon running yet.
fn hosts(topology: Topology) -> Mesh {
    hosts_for(Cob, topology)
}

fn hosts_for(protocol: Protocol, topology: Topology) -> Mesh {
    Mesh::new(Router::Manetd(protocol), topology).unwrap()
}

/// Hosts in a line, and `others` beside them that are in no mesh.
fn line(protocol: Protocol, nodes: usize, others: usize) -> Mesh {
    hosts_for(protocol, Topology::new(nodes + others, (1..nodes).map(|node| (node - 1, node))))
}

/// Daemons that have found their neighbours.
fn running(protocol: Protocol, topology: Topology) -> Mesh {
    settled(hosts_for(protocol, topology))
}

/// A socket on a node's host, which does not wait for ever.
fn udp(mesh: &Mesh, node: usize, address: impl ToSocketAddrs + Send) -> UdpSocket {
    let socket = mesh.host(node).enter(|| UdpSocket::bind(address)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn open_exchange(mesh: &Mesh, client: usize, server: usize, at: impl Into<IpAddr>) -> Exchange {
    Exchange::new(mesh, client, server, at).unwrap()
}

/// Runs a command while the node's daemon is paused. A flush fails if the daemon keeps putting things back.
fn run_unnoticed(mesh: &mut Mesh, node: usize, line: &str) {
    mesh.set_paused(node, true).unwrap();
    mesh.host(node).run(line).unwrap();
    mesh.set_paused(node, false).unwrap();
}

/// Makes a host's firewall drop every packet at this hook.
fn block(mesh: &Mesh, node: usize, hook: &str) {
    let rules = format!(
        "table inet wall {{ chain {hook} {{ type filter hook {hook} priority 0; policy drop; }}; }}"
    );
    mesh.host(node).feed("nft -f -", &rules).unwrap();
}

/// Runs the commands in what manetctl has printed, as its reader would. There must be some.
#[track_caller]
fn run_fixes(mesh: &Mesh, node: usize, printed: &str) {
    let is_command = |line: &&str| {
        ["nft ", "iptables", "ip6tables", "ip "].iter().any(|it| line.starts_with(it))
    };
    let commands: Vec<&str> = printed.lines().map(str::trim).filter(is_command).collect();
    assert!(!commands.is_empty(), "{printed}");
    mesh.host(node).feed("sh -e", &commands.join("\n")).unwrap();
    reload_if_advised(mesh, node, printed);
}

fn reload_if_advised(mesh: &Mesh, node: usize, printed: &str) {
    if words(printed).contains("`manetctl reload`") {
        mesh.manetctl(node, "reload").unwrap();
    }
}

/// Whether the tests run in a user namespace that has no user but root.
fn has_one_user() -> bool {
    fs::read_to_string("/proc/self/uid_map").unwrap().split_whitespace().skip(2).eq(["1"])
}

fn has_leader(mesh: &Mesh, node: usize) -> bool {
    mesh.ask::<ClusterStatus>(node, "cluster").is_ok_and(|cluster| cluster.leader.is_some())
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
