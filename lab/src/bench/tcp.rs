//! The measurements with TCP: its rate, and what a daemon spends meanwhile.

use std::net::Ipv4Addr;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::measures::{Security, Subject, seconds_to_answer, seconds_to_reach};
use crate::estimate::median;
use crate::netns::{Exchange, Process, RADIO};
use crate::{Mesh, Testbed, Topology, address};

/// The turns that each daemon gets to carry TCP, and iperf3's options for one.
const TCP_ROUNDS: usize = 31;
const TURN: &str = "--time 1";

/// The rate at which a daemon's processor time is measured, in bits a second.
const LOAD: f64 = 100e6;

/// The busiest daemon's percentage of a core, while TCP crosses three hops at [`LOAD`].
pub(super) fn processor(subject: &Subject, _seed: u64) -> Result<Vec<f64>> {
    let mut mesh = routed_chain(subject)?;
    let used = |mesh: &Mesh| (0..4).map(|node| mesh.cpu_time(node)).collect::<Result<Vec<_>>>();
    let (before, began) = (used(&mesh)?, mesh.now());
    let rate = tcp_rate(&mut mesh, address(3), &format!("--time 20 --bitrate {LOAD}"))?;
    ensure!(rate > 0.95 * LOAD, "the chain carried only {rate:.0} bit/s");
    let spent = used(&mesh)?.into_iter().zip(before).map(|(after, before)| after - before);
    Ok(vec![100.0 * spent.max().unwrap_or_default().div_duration_f64(mesh.now() - began)])
}

/// TCP over three hops at full speed: its Mbit/s when encrypted, the processor seconds for each gigabit, and the
/// most memory of a daemon afterwards. The machine's time includes the kernel's WireGuard, where there is one.
pub(super) fn encryption(subject: &Subject, _seed: u64) -> Result<Vec<f64>> {
    const SECONDS: f64 = 5.0;
    let run = |security| {
        let mut mesh = routed_chain(&Subject { security, ..subject.clone() })?;
        let used =
            |mesh: &Mesh| anyhow::Ok([mesh.cpu_time(0)?, mesh.cpu_time(3)?, machine_time()?]);
        let before = used(&mesh)?;
        let rate = tcp_rate(&mut mesh, address(3), &format!("--time {SECONDS}"))?;
        let (after, gigabits) = (used(&mesh)?, rate * SECONDS / 1e9);
        let costs = [0, 1, 2].map(|place| (after[place] - before[place]).as_secs_f64() / gigabits);
        let memory = mesh.resident_memory(0)?.max(mesh.resident_memory(3)?) as f64 / 1024.0;
        anyhow::Ok((rate / 1e6, costs, memory))
    };
    let (rate, [sender, receiver, machine], memory) = run(Security::Encryption)?;
    let (_, [.., plain], _) = run(Security::Key)?;
    Ok(vec![rate, sender, receiver, machine, plain, memory])
}

/// The time that all processors have worked for. /proc counts it in hundredths of a second.
fn machine_time() -> Result<Duration> {
    const USER_NICE_SYSTEM_IRQ_SOFTIRQ: [usize; 5] = [1, 2, 3, 6, 7];
    let text = std::fs::read_to_string("/proc/stat")?;
    let ticks = |place| text.split_whitespace().nth(place)?.parse::<u64>().ok();
    let ticks: Option<u64> = USER_NICE_SYSTEM_IRQ_SOFTIRQ.into_iter().map(ticks).sum();
    Ok(Duration::from_millis(10 * ticks.context("cannot read /proc/stat")?))
}

fn routed_chain(subject: &Subject) -> Result<Mesh> {
    let mut mesh = chain_for_tcp(subject)?;
    mesh.start_all()?;
    seconds_to_reach(&mut mesh, 0, 3)?;
    seconds_to_reach(&mut mesh, 3, 0)?;
    Ok(mesh)
}

/// TCP over three hops for each subject, as a share of what static routes carry. One turn can be off
/// by a tenth, so all take turns for many rounds, and each one's median counts.
pub(super) fn throughput(subjects: &[Subject]) -> Result<Vec<Vec<f64>>> {
    let mut meshes = vec![static_chain()?];
    for subject in subjects {
        meshes.push((routed_chain(subject)?, address(3)));
    }
    let rates = take_turns(&mut meshes)?;
    Ok(rates[1..].iter().map(|rate| vec![rate / rates[0]]).collect())
}

/// The median bits a second of TCP from the first host of each chain to an address of its last.
pub(super) fn take_turns(chains: &mut [(Mesh, Ipv4Addr)]) -> Result<Vec<f64>> {
    let mut rates = vec![Vec::new(); chains.len()];
    for _ in 0..TCP_ROUNDS {
        for ((chain, server), rates) in chains.iter_mut().zip(&mut rates) {
            rates.push(tcp_rate(chain, *server, TURN)?);
        }
    }
    Ok(rates.into_iter().filter_map(median).collect())
}

pub(super) fn static_chain() -> Result<(Mesh, Ipv4Addr)> {
    let chain = chain_for_tcp(&Subject::BABELD)?;
    (0..4).try_for_each(|node| route_statically(&chain, node))?;
    Ok((chain, address(3)))
}

pub(super) fn chain_for_tcp(subject: &Subject) -> Result<Mesh> {
    let mesh = subject.hosts(Topology::chain(4))?;
    for node in 0..4 {
        keep_to_mtu(&mesh, node, RADIO)?;
    }
    Ok(mesh)
}

/// A veth carries TCP and batches of UDP in packets of up to 64 KiB, and a radio or a cable never does.
pub(super) fn keep_to_mtu(mesh: &Mesh, node: usize, interface: &str) -> Result<()> {
    let offloads = "tso off gso off tx-udp-segmentation off gro off";
    mesh.host(node).run(&format!("ethtool --offload {interface} {offloads}")).map(drop)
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

fn tcp_rate(mesh: &mut Mesh, server: Ipv4Addr, options: &str) -> Result<f64> {
    let mut iperf3 = mesh.host(3).command("iperf3");
    let _server = Process(iperf3.args(["--server", "--one-off"]).stdout(Stdio::null()).spawn()?);
    let deadline = mesh.now() + Duration::from_secs(5);
    while mesh.host(3).run("ss --no-header --listening --tcp")?.is_empty() && mesh.now() < deadline
    {
        mesh.wait(Duration::from_millis(20))?;
    }
    // The chain's routes have expired since its last turn, and a search must not count in this
    // figure.
    seconds_to_answer(&mut Exchange::new(mesh, 0, 3, server)?)?;
    let client = format!("iperf3 --client {server} {options} --json --connect-timeout 5000");
    let report: serde_json::Value = serde_json::from_str(&mesh.host(0).run(&client)?)?;
    let rate = report["end"]["sum_received"]["bits_per_second"].as_f64();
    rate.with_context(|| format!("iperf3 failed: {}", report["error"]))
}
