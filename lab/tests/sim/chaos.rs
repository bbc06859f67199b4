//! Every fault at once. The simulator looks for loops throughout, and traffic must flow again soon after.

use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use manet_proto::{Class, Protocol};
use manetlab::{Medium, Point, Sim, Testbed, Topology, script};

use crate::net::{every_protocol, farthest, millis, secs};
use crate::seeds::{drivers, for_seeds};

/// Runs up to `most` nodes that move, restart, freeze, swap batteries and send in every class. The
/// medium loses, reorders and duplicates frames, carries some one way only, and splits in two. Each
/// node's sequence numbers start just before they wrap around. The run ends with every daemon
/// running, on a perfect medium.
pub(crate) fn chaos(protocol: Protocol, seed: u64, most: usize, span: Duration) -> Result<Sim> {
    chaos_with(protocol, seed, most, span, |_| {})
}

/// Does as [`chaos`], and lets `each_step` add faults and traffic of its own every 50 ms.
pub(crate) fn chaos_with(
    protocol: Protocol,
    seed: u64,
    most: usize,
    span: Duration,
    mut each_step: impl FnMut(&mut Sim),
) -> Result<Sim> {
    let mut rng = Rng::with_seed(seed);
    let count = rng.usize(3..=most);
    let side = (count as f64 * std::f64::consts::PI / (4.0 + 8.0 * rng.f64())).sqrt();
    let somewhere = |rng: &mut Rng| [side * rng.f64(), side * rng.f64()];
    let mut places: Vec<Point> = (0..count).map(|_| somewhere(&mut rng)).collect();
    let mut sim = Sim::new(protocol, Topology::within(&places, 1.0), seed);
    let jitter = millis(*rng.choice(&[1, 10, 60, 400]).unwrap());
    sim.set_medium(Medium {
        loss: 0.2 * rng.f64(),
        duplication: 0.3 * rng.f64(),
        jitter,
        ..drivers(seed)
    });
    (0..count).filter(|_| rng.f64() < 0.25).for_each(|node| sim.use_old_kernel(node));
    sim.start_all()?;

    let (busy, restarts) = ([0, 1, 2].map(|_| rng.usize(..count)), 0.01 + 0.1 * rng.f64());
    let (mut wall, mut unheard) = (None, None);
    while sim.now() < span {
        let node = rng.usize(..count);
        if rng.f64() < 0.02 {
            places[node] = somewhere(&mut rng);
        }
        let target = somewhere(&mut rng);
        places[node] =
            [0, 1].map(|axis| places[node][axis] + (target[axis] - places[node][axis]) * 0.1);
        match rng.usize(..100) {
            0 => wall = Some(side * rng.f64()),
            1 => wall = None,
            2 | 3 => unheard = Some(node),
            4 | 5 => sim.set_paused(node, true)?,
            6..20 => sim.set_paused(node, false)?,
            _ => {}
        }
        sim.set_topology(obstructed(&places, wall, unheard))?;
        sim.locate(node, places[node].map(|share| share * 100.0), target);
        match rng.f64() / restarts {
            ..1.0 => sim.kill(node).and_then(|()| sim.start(node))?,
            ..1.1 => sim.stop(node)?,
            ..1.2 => sim.kill(node)?,
            _ => sim.start(node)?,
        }
        if rng.f64() < 0.1 {
            sim.set_battery(node, rng.u64(1..=100) << 32, 100 << 32);
        }
        for to in busy {
            let (from, class) = (rng.usize(..count), Class::ALL[rng.usize(..4)]);
            (from != to).then(|| sim.send_marked(from, to, class));
        }
        each_step(&mut sim);
        sim.wait(millis(50))?;
    }
    sim.set_medium(drivers(seed));
    sim.set_topology(Topology::within(&places, 1.0))?;
    (0..count).try_for_each(|node| sim.set_paused(node, false))?;
    sim.start_all()?;
    Ok(sim)
}

/// No link crosses the `wall`, and half the neighbours of one node do not hear it.
fn obstructed(places: &[Point], wall: Option<f64>, unheard: Option<usize>) -> Topology {
    let mut topology = Topology::within(places, 1.0);
    for from in 0..places.len() {
        for to in 0..places.len() {
            let parted =
                wall.is_some_and(|wall| (places[from][0] < wall) != (places[to][0] < wall));
            if parted || (unheard == Some(from) && to % 2 == 0) {
                topology.direct(from, to, None);
            }
        }
    }
    topology
}

#[test]
fn traffic_flows_again_within_five_seconds_of_the_last_fault() {
    every_protocol(|protocol| {
        for_seeds(300, |seed| {
            let mut sim = chaos(protocol, seed, 10, secs(6))?;
            let ends = (0..3).map(|from| (from, farthest(&sim, from))).filter(|(a, b)| a != b);
            let mut flows: Vec<_> = ends.map(|ends| (ends, Vec::new())).collect();
            let end = sim.now() + secs(5);
            while sim.now() < end && !flows.is_empty() {
                flows
                    .iter_mut()
                    .for_each(|((from, to), packets)| packets.push(sim.send(*from, *to, 0)));
                sim.wait(millis(50))?;
                flows.retain(|(_, packets)| {
                    packets.iter().all(|&packet| sim.sent()[packet].arrival.is_none())
                });
            }
            ensure!(flows.is_empty(), "no packet has gone between {:?}", flows[0].0);
            Ok(())
        });
    });
}

#[test]
fn a_node_survives_what_it_hears_with_any_bytes_changed() {
    every_protocol(|protocol| {
        let recorded = script::recorded(protocol).unwrap();
        assert!(!script::play(&recorded).routes().is_empty());
        for_seeds(300, |seed| {
            let (mut rng, mut script) = (Rng::with_seed(seed), recorded.clone());
            for _ in 0..rng.usize(1..40) {
                let place = rng.usize(1..script.len());
                script[place] = *rng.choice(&[0, 1, 2, 127, 255, script[place] ^ 1]).unwrap();
            }
            script::play(&script);
            Ok(())
        });
    });
}
