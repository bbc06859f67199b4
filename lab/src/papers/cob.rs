//! COB's experiments (§V-A and §V-B): one discovery at a time, on an ideal medium. Nodes stand
//! still meanwhile, as the paper has them, and where a random walk leaves them: anywhere alike.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use itertools::Itertools;
use manet_proto::Protocol;

use super::{Design, Measure, additions, by_nodes, mean, seeds_for};
use crate::output::Across;
use crate::topology::distance;
use crate::{Counts, Medium, Point, Sim, Testbed, Topology};

const DENSITIES: [usize; 4] = [100, 200, 400, 800];

/// Nodes, and the side of their square in metres.
const DIAMETERS: [(usize, f64); 5] =
    [(250, 125.0), (500, 250.0), (1000, 500.0), (2000, 1000.0), (4000, 2000.0)];

/// The discoveries of one run.
const PAIRS: usize = 50;

const SETTLING: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(8);

/// The time that lets the rest of a round die out.
const PAUSE: Duration = Duration::from_millis(150);

fn measures(hops: Measure) -> Vec<Measure> {
    vec![
        Measure::named("distance, m"),
        hops.plotted("hops"),
        Measure::named("delay, ms").plotted("delay"),
        Measure::named("messages").plotted("messages"),
        Measure::named("found, %"),
    ]
}

pub(super) fn density() -> Design {
    Design {
        across: Across::Numbers("nodes".into()),
        points: by_nodes(DENSITIES),
        variants: &["cob", "aodv, 50 m", "aodv, 150 m"],
        measures: measures(Measure::named("hops").beside(|_| 4.0)),
        run: |trial| {
            // The paper's flood has the short haul as its range. The third has COB's radio.
            let radios = [(Protocol::Cob, 150.0), (Protocol::Aodv, 50.0), (Protocol::Aodv, 150.0)];
            let (protocol, range) = radios[trial.variant];
            discover(protocol, DENSITIES[trial.point], 500.0, range, trial.seed)
        },
    }
}

pub(super) fn diameter() -> Design {
    Design {
        across: Across::Numbers("side, m".into()),
        points: DIAMETERS.map(|(nodes, side)| (side, seeds_for(nodes))).into(),
        variants: &["cob"],
        measures: measures(Measure::named("hops")),
        run: |trial| {
            let (nodes, side) = DIAMETERS[trial.point];
            discover(Protocol::Cob, nodes, side, 75.0, trial.seed)
        },
    }
}

/// Sends lone packets between connected pairs. No node is in two, so no route is known beforehand.
/// A short haul is a third of `range`.
fn discover(
    protocol: Protocol,
    nodes: usize,
    side: f64,
    range: f64,
    seed: u64,
) -> Result<Vec<f64>> {
    let mut rng = Rng::with_seed(seed).fork();
    let places: Vec<Point> = (0..nodes).map(|_| [side * rng.f64(), side * rng.f64()]).collect();
    let mut sim = Sim::new(protocol, Topology::within(&places, range), seed);
    sim.set_medium(Medium { signal: true, ..Medium::default() });
    sim.do_without(&additions());
    sim.start_all()?;
    sim.wait(SETTLING)?;
    let islands = sim.topology().islands();
    let mut order: Vec<usize> = (0..nodes).collect();
    rng.shuffle(&mut order);
    let pairs = order.into_iter().tuples().filter(|&(from, to)| islands[from] == islands[to]);
    let (mut distances, mut arrivals) = (Vec::new(), Vec::new());
    for (from, to) in pairs.take(PAIRS) {
        distances.push(distance(places[from], places[to]));
        arrivals.extend(sim.deliver(from, to, PATIENCE)?);
        sim.wait(PAUSE)?;
    }
    let count = distances.len() as f64;
    Ok(vec![
        mean(distances),
        mean(arrivals.iter().map(|arrival| arrival.hops as f64)),
        mean(arrivals.iter().map(|arrival| arrival.delay.as_secs_f64() * 1e3)),
        Counts::of(&sim)?.routing_messages as f64 / count,
        100.0 * arrivals.len() as f64 / count,
    ])
}
