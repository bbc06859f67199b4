//! The measurements. Each is the same for every daemon, but for how long it is given to settle.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use manet_config::Document;

use crate::estimate::median;
use crate::netns::{Exchange, Router};
use crate::testbed::PACKET_GAP;
use crate::{Delivery, Mesh, Scenario, Testbed, Topology};

/// After this long without a delivery, a measurement fails.
const LIMIT: Duration = Duration::from_secs(90);

/// What manetd is given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Security {
    None,
    Key,
    Encryption,
}

impl Security {
    /// Only manetd takes notice of it.
    pub(super) fn apply(self, mesh: &mut Mesh) -> Result<()> {
        if self == Self::Encryption {
            mesh.configure("encrypt = true");
        }
        if self == Self::None { Ok(()) } else { mesh.share_a_key() }
    }
}

/// A daemon to measure.
#[derive(Clone, Debug)]
pub(super) struct Subject {
    pub(super) router: Router,
    pub(super) security: Security,
}

impl Subject {
    pub(super) const BABELD: Self = Self { router: Router::Babeld(None), security: Security::None };
    pub(super) const QUICK_BABELD: Self =
        Self { router: Router::Babeld(Some(Duration::from_millis(500))), security: Security::None };

    /// The time to settle, where manetd gets `seconds`. The others always have a minute, which they need.
    fn settling(&self, seconds: u64) -> Duration {
        Duration::from_secs(if self.router.protocol().is_some() { seconds } else { 60 })
    }

    pub(super) fn hosts(&self, topology: Topology) -> Result<Mesh> {
        let mut mesh = Mesh::new(self.router.clone(), topology)?;
        self.security.apply(&mut mesh)?;
        Ok(mesh)
    }
}

/// A mesh whose daemons have run for `seconds`, or another daemon for its minute.
pub(super) fn settled(subject: &Subject, topology: Topology, seconds: u64) -> Result<Mesh> {
    let mut mesh = subject.hosts(topology)?;
    mesh.start_all()?;
    mesh.wait(subject.settling(seconds))?;
    Ok(mesh)
}

pub(super) fn seconds_to_reach(mesh: &mut Mesh, from: usize, to: usize) -> Result<f64> {
    Ok(mesh.time_to_reach(from, to, LIMIT)?.context("no packet arrived")?.as_secs_f64())
}

/// Sends twenty packets a second, until one is answered.
pub(super) fn seconds_to_answer(exchange: &mut Exchange) -> Result<f64> {
    let began = Instant::now();
    while exchange.once(PACKET_GAP).is_none() {
        ensure!(began.elapsed() < LIMIT, "no packet was answered");
    }
    Ok(began.elapsed().as_secs_f64())
}

/// Six hosts in a line, started together: seconds until a packet crosses.
pub(super) fn cold_start(subject: &Subject, _seed: u64) -> Result<Vec<f64>> {
    let mut mesh = subject.hosts(Topology::chain(6))?;
    mesh.start_all()?;
    Ok(vec![seconds_to_reach(&mut mesh, 0, 5)?])
}

/// A stream across a ring of eight: seconds without delivery after its second link is cut.
pub(super) fn repair(subject: &Subject, seed: u64) -> Result<Vec<f64>> {
    let mut mesh = settled(subject, Topology::ring(8), 5)?;
    mesh.stream(0, 4, Duration::from_millis(Rng::with_seed(seed).u64(2000..6000)))?;
    // Not every daemon has routes in the kernel's table, so the way in use is the one that carries more.
    let before = [mesh.sent_bytes(1)?, mesh.sent_bytes(7)?];
    let packets = mesh.stream(0, 4, Duration::from_secs(1))?;
    ensure!(mesh.sent()[packets].iter().any(|it| it.arrival.is_some()), "there is no route to cut");
    let is_by_one = mesh.sent_bytes(1)? - before[0] > mesh.sent_bytes(7)? - before[1];
    let (first, second) = if is_by_one { (1, 2) } else { (7, 6) };
    mesh.set_link(first, second, None)?;
    Ok(vec![seconds_to_reach(&mut mesh, 0, 4)?])
}

/// Lone packets between twelve new pairs of a 5 × 5 grid: the percentage that arrive within
/// 2 s, and their median delay in milliseconds.
pub(super) fn first_packet(subject: &Subject, seed: u64) -> Result<Vec<f64>> {
    let mut mesh = settled(subject, Topology::grid(5), 12)?;
    let mut nodes: Vec<usize> = (0..25).collect();
    Rng::with_seed(seed).shuffle(&mut nodes);
    let mut delays = Vec::new();
    for pair in nodes.chunks_exact(2) {
        let arrival = mesh.deliver(pair[0], pair[1], Duration::from_secs(2))?;
        delays.extend(arrival.map(|arrival| arrival.delay.as_secs_f64() * 1e3));
    }
    let delivered = 100.0 * delays.len() as f64 / mesh.sent().len() as f64;
    Ok(vec![delivered, median(delays).unwrap_or(f64::INFINITY)])
}

/// 30 nodes roam at 1 to 10 m/s with ten flows: the percentage delivered of the packets that had a
/// path, and the bytes that a node sends each second.
pub(super) fn moving(subject: &Subject, seed: u64) -> Result<Vec<f64>> {
    let mut scenario = Scenario::parse(&Document::new("moving.toml", include_str!("moving.toml")))?;
    (scenario.seed, scenario.settle) = (seed, subject.settling(10));
    let report = scenario.play(&mut subject.hosts(scenario.unlinked())?)?;
    Ok(vec![report.connected.percent().context("no flow had a path")?, report.control_rate()])
}

/// A direct link that loses half its frames, beside a clean way of two hops: the percentage delivered.
pub(super) fn lossy_shortcut(subject: &Subject, _seed: u64) -> Result<Vec<f64>> {
    let mut topology = Topology::ring(3);
    topology.link(0, 2, Some(0.5));
    let mut mesh = settled(subject, topology, 15)?;
    mesh.stream(0, 2, Duration::from_secs(30))?;
    mesh.wait(Duration::from_secs(1))?;
    Ok(Vec::from_iter(Delivery::of(mesh.sent()).percent()))
}

/// A grid with no traffic: the bytes that a node sends each second, and a daemon's memory in MiB.
pub(super) fn idle(subject: &Subject, side: usize) -> Result<Vec<f64>> {
    let (mesh, [bytes, _]) = idle_traffic(subject, side)?;
    let sizes = (0..side * side).map(|node| Ok(mesh.resident_memory(node)? as f64 / 1024.0));
    Ok(vec![bytes, median(sizes.collect::<Result<Vec<_>>>()?).unwrap_or_default()])
}

/// Such a grid, and the bytes and the frames that a node sends each second.
pub(super) fn idle_traffic(subject: &Subject, side: usize) -> Result<(Mesh, [f64; 2])> {
    let mut mesh = settled(subject, Topology::grid(side), 20)?;
    let (before, began) = (mesh.control_traffic()?, mesh.now());
    mesh.wait(Duration::from_secs(40))?;
    let after = mesh.control_traffic()?;
    let node_seconds = (side * side) as f64 * (mesh.now() - began).as_secs_f64();
    let counts = [after.bytes - before.bytes, after.frames - before.frames];
    Ok((mesh, counts.map(|count| count as f64 / node_seconds)))
}
