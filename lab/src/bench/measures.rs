//! The measurements. Each is the same for every daemon, but for how long it is given to settle.

use std::net::Ipv4Addr;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

use crate::netns::{Exchange, Process, RADIO, Router};
use crate::table::median;
use crate::testbed::PACKET_GAP;
use crate::{Mesh, Testbed, Topology, address};

/// After this long without a delivery, a measurement fails.
const LIMIT: Duration = Duration::from_secs(90);

/// The turns that each daemon gets to carry TCP.
const TCP_ROUNDS: usize = 21;

/// A daemon to measure.
#[derive(Clone, Copy, Debug)]
pub(super) struct Subject {
    pub(super) router: Router,
    pub(super) with_key: bool,
}

impl Subject {
    pub(super) const BABELD: Self = Self { router: Router::Babeld, with_key: false };

    pub(super) fn hosts(self, topology: Topology) -> Result<Mesh> {
        let mut mesh = Mesh::new(self.router, topology)?;
        if self.with_key {
            mesh.share_a_key()?;
        }
        Ok(mesh)
    }
}

/// A mesh whose daemons have run for `seconds`. babeld has always had a minute, which it needs.
fn settled(subject: Subject, topology: Topology, seconds: u64) -> Result<Mesh> {
    let mut mesh = subject.hosts(topology)?;
    mesh.start_all()?;
    mesh.wait(Duration::from_secs(if subject.router == Router::Babeld { 60 } else { seconds }))?;
    Ok(mesh)
}

fn seconds_to_reach(mesh: &mut Mesh, from: usize, to: usize) -> Result<f64> {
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
pub(super) fn cold_start(subject: Subject, _seed: u64) -> Result<Vec<f64>> {
    let mut mesh = subject.hosts(Topology::chain(6))?;
    mesh.start_all()?;
    Ok(vec![seconds_to_reach(&mut mesh, 0, 5)?])
}

/// A stream across a ring of eight: seconds without delivery after its second link is cut.
pub(super) fn repair(subject: Subject, seed: u64) -> Result<Vec<f64>> {
    let mut mesh = settled(subject, Topology::ring(8), 5)?;
    mesh.stream(0, 4, Duration::from_millis(Rng::with_seed(seed).u64(3000..7000)))?;
    let route = mesh.route(0, 4)?;
    ensure!(route.len() > 2, "there is no route to cut");
    mesh.set_link(route[1], route[2], None)?;
    Ok(vec![seconds_to_reach(&mut mesh, 0, 4)?])
}

/// Lone packets between twelve new pairs of a 5 × 5 grid: the percentage that arrive, and their
/// median delay in milliseconds.
pub(super) fn first_packet(subject: Subject, seed: u64) -> Result<Vec<f64>> {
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

/// A 7 × 7 grid with no traffic: bytes that a node sends each second, and its memory in MiB.
pub(super) fn idle(subject: Subject, _seed: u64) -> Result<Vec<f64>> {
    let (mut mesh, window) = (settled(subject, Topology::grid(7), 60)?, Duration::from_secs(40));
    let (nodes, before) = (mesh.topology().count(), mesh.control_traffic()?);
    mesh.wait(window)?;
    let bytes = (mesh.control_traffic()?.bytes - before.bytes) as f64;
    let sizes = (0..nodes)
        .map(|node| Ok(mesh.resident_memory(node)? as f64 / 1024.0))
        .collect::<Result<Vec<_>>>()?;
    Ok(vec![bytes / nodes as f64 / window.as_secs_f64(), median(sizes).unwrap_or_default()])
}

/// TCP over three hops for each subject, as a share of what static routes carry. One turn can be off
/// by a tenth, so all take turns for many rounds, and each one's median counts.
pub(super) fn throughput(subjects: &[Subject]) -> Result<Vec<Vec<f64>>> {
    let mut meshes = vec![static_chain()?];
    for &subject in subjects {
        let mut mesh = chain_for_tcp(subject)?;
        mesh.start_all()?;
        seconds_to_reach(&mut mesh, 0, 3)?;
        seconds_to_reach(&mut mesh, 3, 0)?;
        meshes.push((mesh, address(3)));
    }
    let rates = take_turns(&mut meshes, TCP_ROUNDS)?;
    Ok(rates[1..].iter().map(|rate| vec![rate / rates[0]]).collect())
}

/// The median bits a second of TCP from the first host of each chain to an address of its last.
pub(super) fn take_turns(chains: &mut [(Mesh, Ipv4Addr)], rounds: usize) -> Result<Vec<f64>> {
    let mut rates = vec![Vec::new(); chains.len()];
    for _ in 0..rounds {
        for ((chain, server), rates) in chains.iter_mut().zip(&mut rates) {
            rates.push(tcp_rate(chain, *server)?);
        }
    }
    Ok(rates.into_iter().filter_map(median).collect())
}

pub(super) fn static_chain() -> Result<(Mesh, Ipv4Addr)> {
    let chain = chain_for_tcp(Subject::BABELD)?;
    (0..4).try_for_each(|node| route_statically(&chain, node))?;
    Ok((chain, address(3)))
}

pub(super) fn chain_for_tcp(subject: Subject) -> Result<Mesh> {
    let mesh = subject.hosts(Topology::chain(4))?;
    for node in 0..4 {
        // On a radio, TCP crosses in packets no larger than the MTU.
        mesh.host(node).run(&format!("ethtool --offload {RADIO} tso off gso off"))?;
    }
    Ok(mesh)
}

fn route_statically(chain: &Mesh, node: usize) -> Result<()> {
    let host = chain.host(node);
    host.set("ipv4/ip_forward", "1")?;
    host.ip(&format!("address add {}/32 dev {RADIO}", address(node)))?;
    for far in (0..chain.topology().count()).filter(|&far| far != node) {
        let via = if far > node { node + 1 } else { node - 1 };
        host.ip(&format!("route add {} via {} dev {RADIO} onlink", address(far), address(via)))?;
    }
    Ok(())
}

fn tcp_rate(mesh: &mut Mesh, server: Ipv4Addr) -> Result<f64> {
    let _server = Process(
        mesh.host(3)
            .command("iperf3")
            .args(["--server", "--one-off"])
            .stdout(Stdio::null())
            .spawn()?,
    );
    let deadline = mesh.now() + Duration::from_secs(5);
    while mesh.host(3).run("ss --no-header --listening --tcp")?.is_empty() && mesh.now() < deadline
    {
        mesh.wait(Duration::from_millis(20))?;
    }
    // Its routes have ended since its last turn, and a search is no part of this figure.
    seconds_to_answer(&mut Exchange::new(mesh, 0, 3, server)?)?;
    let report = mesh
        .host(0)
        .run(&format!("iperf3 --client {server} --time 2 --json --connect-timeout 5000"))?;
    let report: serde_json::Value = serde_json::from_str(&report)?;
    report["end"]["sum_received"]["bits_per_second"]
        .as_f64()
        .with_context(|| format!("iperf3 failed: {}", report["error"]))
}
