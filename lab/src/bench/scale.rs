//! The measurements of large networks: of real daemons, and in the simulator.

use std::fs::{self, File};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use itertools::Itertools;

use super::measures::{Subject, settled};
use crate::netns::{Process, memory, program, scratch, tethered};
use crate::{Delivery, Testbed, Topology};

const PAIRS: usize = 200;

/// Longer than any search lasts.
const PATIENCE: Duration = Duration::from_secs(8);

/// The field that each simulated node has, in square metres: that of ARC's paper.
const ROOM: f64 = 23_000.0;

/// The traffic of a simulated field, as a line of its scenario.
const FLOWS: &str = "flow = [{ pairs = 10, rate = 4, begin = '3s' }]";

/// Lone packets between random connected pairs: the percentage that arrive, and their median delay in
/// milliseconds.
pub(super) fn pairs(subject: &Subject, topology: &Topology, seed: u64) -> Result<Vec<f64>> {
    let mut mesh = settled(subject, topology.clone(), 10)?;
    let (mut rng, islands) = (Rng::with_seed(seed), topology.islands());
    let drawn = (0..1000 * PAIRS).map(|_| [0, 1].map(|_| rng.usize(..topology.count())));
    let connected = drawn.filter(|&[from, to]| from != to && islands[from] == islands[to]);
    for [from, to] in connected.unique_by(|&[a, b]| [a.min(b), a.max(b)]).take(PAIRS) {
        mesh.deliver(from, to, PATIENCE)?;
    }
    let delivery = Delivery::of(mesh.sent());
    let percent = delivery.percent().context("no two nodes are connected")?;
    Ok(vec![percent, delivery.median_delay_ms.unwrap_or(f64::INFINITY)])
}

/// The seconds that 1,000 moving nodes take for 300 s.
pub(super) fn simulator(subject: &Subject, _seed: u64) -> Result<Vec<f64>> {
    Ok(vec![simulate(subject, 1000, 300, FLOWS)?[0]])
}

/// What a node of 10,000 costs, over one of 1,000: in time, memory and control bytes. First without
/// traffic, and then with flows, which are three times as long in the larger field.
pub(super) fn growth(subject: &Subject, _seed: u64) -> Result<Vec<f64>> {
    let mut ratios = Vec::new();
    for flows in ["", FLOWS] {
        let [small, large] = [1000, 10_000].map(|nodes| simulate(subject, nodes, 15, flows));
        ratios.extend(small?.iter().zip(large?).map(|(small, large)| large / small / 10.0));
    }
    Ok(ratios)
}

/// The seconds, the most KiB and the control bytes of a run, in a process of its own.
fn simulate(subject: &Subject, nodes: u32, seconds: u32, flows: &str) -> Result<[f64; 3]> {
    let (dir, side) = (tempfile::tempdir_in(scratch())?, (ROOM * f64::from(nodes)).sqrt());
    let [scenario, report, log] = ["scenario", "report", "log"].map(|name| dir.path().join(name));
    let text = format!(
        "protocol = '{}'\nduration = '{seconds}s'\nnodes = {nodes}\n{flows}\nfield = {{ range = 250, size = [{side}, {side}], speeds = [1, 10], model = 'direction' }}",
        subject.router
    );
    fs::write(&scenario, text)?;
    let mut command = tethered(program("manetlab")?);
    command.args(["run", "--json"]).arg(scenario);
    command.stdout(File::create(&report)?).stderr(File::create(&log)?);
    let (began, mut most) = (Instant::now(), 0);
    let mut process = Process(command.spawn()?);
    while process.0.try_wait()?.is_none() {
        most = memory(process.0.id(), "VmHWM:").unwrap_or(most);
        std::thread::sleep(Duration::from_millis(10));
    }
    let took = began.elapsed();
    ensure!(process.0.wait()?.success(), "{}", fs::read_to_string(log)?);
    let report: serde_json::Value = serde_json::from_slice(&fs::read(report)?)?;
    let bytes = report["control"]["bytes"].as_f64().context("the report has no bytes")?;
    Ok([took.as_secs_f64(), most as f64, bytes])
}
