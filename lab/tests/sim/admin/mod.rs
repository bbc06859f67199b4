//! Changes from one seat, which is node 0.

mod faults;
mod orders;
mod rotation;
mod settings;

use std::collections::BTreeSet;

use manet_admin::{Command, DEFAULT_TRIAL, Fate, Task, Verdict};
use manet_config::Assignment;
use manet_proto::{Key, NodeId, Protocol};
use manetlab::administered::Administered;
use manetlab::{Testbed, Topology, address};

use crate::net::secs;

fn id(node: usize) -> NodeId {
    address(node).into()
}

fn ids(nodes: &[usize]) -> BTreeSet<NodeId> {
    nodes.iter().copied().map(id).collect()
}

fn settle(mut mesh: Administered) -> Administered {
    (0..mesh.sim.topology().count()).for_each(|node| mesh.start(node).unwrap());
    mesh.wait(secs(8)).unwrap();
    mesh
}

fn settled(topology: Topology) -> Administered {
    settle(Administered::new(Protocol::Cob, topology, 1))
}

/// Sets `assignments`, which spaces separate, on one node or on all.
fn set(target: Option<usize>, assignments: &str) -> Task {
    let assignments = assignments.split(' ').map(|text| Assignment::parse(text).unwrap()).collect();
    Task::Set { target: target.map(id), assignments, trial: DEFAULT_TRIAL }
}

fn rotate(without: &[usize]) -> Task {
    Task::Rotate(ids(without))
}

fn admit(nodes: &[usize]) -> Task {
    Task::Admit(ids(nodes))
}

fn skipping(task: Task, nodes: &[usize]) -> Command {
    Command { skip: ids(nodes), ..task.into() }
}

fn fates(verdict: &Verdict) -> Vec<Fate> {
    verdict.nodes.values().map(|node| node.fate).collect()
}

/// What the admin is told about a node.
fn said(verdict: &Verdict, node: usize) -> String {
    verdict.nodes[&id(node)].problem.as_ref().map(ToString::to_string).unwrap_or_default()
}

#[track_caller]
fn assert_stopped(verdict: &Verdict, node: usize, words: &str) {
    assert!(verdict.failure.is_some() && said(verdict, node).contains(words), "{verdict:#?}");
}

#[track_caller]
fn succeed(mesh: &mut Administered, command: impl Into<Command>) -> Verdict {
    let verdict = mesh.run(command).unwrap();
    assert_eq!(verdict.failure, None, "{verdict:#?}");
    verdict
}

/// Those of the nodes that are on.
fn protocols(mesh: &Administered) -> Vec<Protocol> {
    let nodes = 0..mesh.sim.topology().count();
    nodes.filter_map(|node| Some(mesh.running(node)?.config.protocol)).collect()
}

fn keys(mesh: &mut Administered) -> Vec<Vec<Key>> {
    (0..mesh.sim.topology().count()).map(|node| mesh.disk(node).keys.clone()).collect()
}

fn restart(mesh: &mut Administered, node: usize) {
    mesh.kill(node).unwrap();
    mesh.start(node).unwrap();
}
