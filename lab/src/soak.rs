//! A long run of real daemons that move, carry traffic and suffer faults at random.

use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;
use manet_proto::Protocol;

use crate::netns::{RADIO, Router};
use crate::table::table;
use crate::testbed::{PACKET_GAP, PACKET_SIZE};
use crate::{Delivery, Mesh, Point, Testbed, Topology, parallel};

const NODES: usize = 10;

/// The side of the field, and how far one node moves in each second, in radio ranges.
const SIDE: f64 = 2.5;
const STRIDE: f64 = 0.4;

const FLOWS: [(usize, usize); 3] = [(0, 1), (7, 2), (3, 9)];

/// The first nodes are never restarted, so that a leak would show in them.
const VETERANS: usize = 4;

/// Each flow must work again this soon after a fault has ended.
const RECOVERY: Duration = Duration::from_secs(5);

/// The time from the end of one fault to the start of the next.
const CALM_SECONDS: u64 = 10;

/// What a daemon's data may grow by, in KiB, after the first third of the run.
const FLAT: u64 = 256;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    Stop,
    Pause,
    RadioDown,
    Flush,
    Partition,
    OneWay,
    Loss,
}

#[derive(Default)]
struct Outcome {
    faults: usize,
    slowest: Duration,
    loops: usize,
    delivered_percent: f64,
    early: Usage,
    late: Usage,
}

/// The most that any node uses which is never restarted. Memory is in KiB.
#[derive(Default)]
struct Usage {
    resident: u64,
    data: u64,
    files: usize,
}

struct Soak {
    mesh: Mesh,
    rng: Rng,
    places: Vec<Point>,
    fault: Option<(Fault, usize)>,
    outcome: Outcome,
}

/// Runs a mesh of each protocol at once. Gives the table of results, and whether all are in order.
pub fn run(protocols: &[Protocol], span: Duration, seed: u64) -> Result<(String, bool)> {
    let outcomes = parallel::map(protocols, protocols.len(), |&protocol| {
        soak(protocol, span, seed).context(protocol)
    })?;
    let is_good = |outcome: &Outcome| {
        outcome.slowest <= RECOVERY
            && outcome.loops == 0
            && outcome.late.data <= outcome.early.data + FLAT
            && outcome.late.files <= outcome.early.files
    };
    let row = |(protocol, outcome): (&Protocol, &Outcome)| {
        [
            protocol.to_string(),
            outcome.faults.to_string(),
            format!("{:.1} s", outcome.slowest.as_secs_f64()),
            outcome.loops.to_string(),
            format!("{:.1}%", outcome.delivered_percent),
            format!("{} to {} KiB", outcome.early.resident, outcome.late.resident),
            format!("{} to {} KiB", outcome.early.data, outcome.late.data),
            format!("{} to {}", outcome.early.files, outcome.late.files),
            (if is_good(outcome) { "met" } else { "MISSED" }).into(),
        ]
    };
    let header = [
        "PROTOCOL",
        "FAULTS",
        "SLOWEST RECOVERY",
        "LOOPS",
        "DELIVERED",
        "RESIDENT",
        "OF WHICH DATA",
        "OPEN FILES",
        "",
    ];
    Ok((table(header, protocols.iter().zip(&outcomes).map(row)), outcomes.iter().all(is_good)))
}

fn soak(protocol: Protocol, span: Duration, seed: u64) -> Result<Outcome> {
    let places: Vec<Point> =
        (0..NODES).map(|node| [node % 4, node / 4].map(|step| 0.8 * step as f64)).collect();
    let mut mesh = Mesh::new(Router::Manetd(protocol), Topology::within(&places, 1.0))?;
    mesh.share_a_key()?;
    mesh.configure("prefix6 = 'fd77::/64'");
    mesh.start_all()?;
    mesh.await_daemons()?;
    let mut soak =
        Soak { mesh, rng: Rng::with_seed(seed), places, fault: None, outcome: Outcome::default() };
    soak.pass(2)?;
    while soak.mesh.now() < span {
        if soak.mesh.now() < span / 3 || soak.outcome.faults == 0 {
            soak.outcome.early = soak.usage()?;
        }
        soak.suffer(protocol)?;
    }
    soak.outcome.late = soak.usage()?;
    let delivered_percent = Delivery::of(soak.mesh.sent()).percent().unwrap_or_default();
    Ok(Outcome { delivered_percent, ..soak.outcome })
}

impl Soak {
    fn usage(&self) -> Result<Usage> {
        (0..VETERANS).try_fold(Usage::default(), |most, node| {
            Ok(Usage {
                resident: self.mesh.resident_memory(node)?.max(most.resident),
                data: self.mesh.data_memory(node)?.max(most.data),
                files: self.mesh.open_files(node)?.max(most.files),
            })
        })
    }

    /// One fault, and the calm after it.
    fn suffer(&mut self, protocol: Protocol) -> Result<()> {
        use Fault::{Flush, Kill, Loss, OneWay, Partition, Pause, RadioDown, Stop};
        let fault =
            [Kill, Stop, Pause, RadioDown, Flush, Partition, OneWay, Loss][self.rng.usize(..8)];
        let node = self.rng.usize(if matches!(fault, Kill | Stop) { VETERANS } else { 0 }..NODES);
        self.switch(fault, node, true)?;
        let seconds = if matches!(fault, Flush) { 0 } else { self.rng.u64(1..=8) };
        self.pass(seconds)?;
        self.switch(fault, node, false)?;
        let (first, ended) = (self.mesh.sent().len(), self.mesh.now());
        self.pass(CALM_SECONDS)?;
        let recovery = |flow: usize| {
            let packets = self.mesh.sent()[first + flow..].iter().step_by(FLOWS.len());
            packets.filter_map(|packet| packet.arrived_at()).min().unwrap_or(self.mesh.now())
                - ended
        };
        let slowest = (0..FLOWS.len()).map(recovery).max().unwrap_or_default();
        if slowest > RECOVERY {
            eprintln!(
                "{protocol}: {slowest:.1?} to recover from {fault:?} at node {node}, which ended at {ended:.0?}"
            );
        }
        self.outcome.faults += 1;
        self.outcome.slowest = self.outcome.slowest.max(slowest);
        Ok(())
    }

    fn switch(&mut self, fault: Fault, node: usize, on: bool) -> Result<()> {
        self.fault = on.then_some((fault, node));
        let radio = format!("link set {RADIO} {}", if on { "down" } else { "up" });
        match (fault, on) {
            (Fault::Kill, true) => self.mesh.kill(node)?,
            (Fault::Stop, true) => self.mesh.stop(node)?,
            (Fault::Kill | Fault::Stop, false) => self.mesh.start(node)?,
            (Fault::Pause, _) => self.mesh.set_paused(node, on)?,
            (Fault::RadioDown, _) => drop(self.mesh.host(node).ip(&radio)?),
            (Fault::Flush, true) => drop(self.mesh.host(node).ip("route flush table main")?),
            (Fault::Flush | Fault::Partition | Fault::OneWay | Fault::Loss, _) => {}
        }
        self.set_links()
    }

    fn set_links(&mut self) -> Result<()> {
        let mut topology = Topology::within(&self.places, 1.0);
        let is_west = |of: usize, node: usize| self.places[node][0] < self.places[of][0];
        for ((from, to), _) in topology.clone().edges() {
            let loss = match self.fault {
                Some((Fault::Partition, node)) if is_west(node, from) != is_west(node, to) => None,
                Some((Fault::OneWay, node)) if from == node => None,
                Some((Fault::Loss, node)) if from == node || to == node => Some(0.4),
                _ => continue,
            };
            topology.direct(from, to, loss);
        }
        self.mesh.set_topology(topology)
    }

    /// Lets the flows run. Each second one node moves, unless that would part the mesh.
    fn pass(&mut self, seconds: u64) -> Result<()> {
        for _ in 0..seconds {
            let (node, mut places) = (self.rng.usize(..NODES), self.places.clone());
            places[node] = places[node]
                .map(|at| (at + STRIDE * (2.0 * self.rng.f64() - 1.0)).clamp(0.0, SIDE));
            if Topology::within(&places, 1.0).is_connected() {
                self.places = places;
                self.set_links()?;
            }
            for _ in 0..Duration::from_secs(1).div_duration_f64(PACKET_GAP) as usize {
                FLOWS.into_iter().for_each(|(from, to)| _ = self.mesh.send(from, to, PACKET_SIZE));
                self.mesh.wait(PACKET_GAP)?;
            }
            for (from, to) in FLOWS {
                // Tables are read one after another, so a route that changes meanwhile can seem to loop.
                let loops = || anyhow::Ok(self.mesh.route(from, to)?.len() > NODES);
                self.outcome.loops += usize::from(loops()? && loops()?);
            }
        }
        Ok(())
    }
}
