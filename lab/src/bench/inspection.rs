//! How long an admin waits for manetctl, from its start to its end.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use manet_proto::control::Map;

use super::measures::Subject;
use crate::estimate::median;
use crate::{Testbed, Topology};

const NODES: usize = 200;
const NEIGHBORS: usize = 8;

/// The time that daemons get to settle, until hellos have slowed down.
const SETTLING: Duration = Duration::from_secs(10);

/// Longer than a node waits between two maps.
const PAUSE: Duration = Duration::from_millis(1100);

/// The median `manetctl status` in milliseconds, and the slowest whole map in seconds, from ten nodes.
pub(super) fn inspection(subject: &Subject, seed: u64) -> Result<Vec<f64>> {
    let mut mesh =
        subject.hosts(Topology::connected(NODES, NEIGHBORS, &mut Rng::with_seed(seed)))?;
    mesh.start_all()?;
    mesh.await_daemons()?;
    mesh.wait(SETTLING)?;
    let (mut statuses, mut slowest) = (Vec::new(), Duration::ZERO);
    for node in (0..NODES).step_by(NODES / 10) {
        let asked = Instant::now();
        mesh.manetctl(node, "status")?;
        statuses.push(asked.elapsed().as_secs_f64() * 1e3);
        let asked = Instant::now();
        let map: Map = mesh.ask(node, "map")?;
        slowest = slowest.max(asked.elapsed());
        ensure!(map.nodes.len() == NODES, "a map has only {} nodes", map.nodes.len());
        mesh.wait(PAUSE)?;
    }
    Ok(vec![median(statuses).context("no node was asked")?, slowest.as_secs_f64()])
}
