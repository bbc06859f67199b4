//! COB's experiments (§V). In most, nodes stand still while lone packets go between them, as the paper has it.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use itertools::Itertools;
use manet_proto::control::Role;

use super::contender::{AODV, Contender, RFC_AODV};
use super::design::{Design, Measure, Run, Trial, by_value, names, seeds_for};
use super::mean;
use crate::output::Across;
use crate::scenario::movement::{Field, Model, Movement};
use crate::testbed::PACKET_SIZE;
use crate::topology::distance;
use crate::{Arrival, Bitrate, Counts, Medium, Point, Sim, Testbed};

const DENSITIES: [usize; 4] = [100, 200, 400, 800];

/// The side of their square, in metres.
const SIDE: f64 = 500.0;

/// The seeds for each of those. The leaders that a seed gives decide much of its cost.
const DENSITY_SEEDS: u64 = 8;

/// Nodes on a square whose side has half as many metres.
const DIAMETERS: [usize; 5] = [250, 500, 1000, 2000, 4000];

/// The fields for 802.11. They are sparser than the paper's, since hellos among hundreds of neighbours would fill
/// a channel of 2 Mbit/s by themselves. A short haul is 25 m.
const MAC_NODES: [usize; 3] = [150, 300, 450];
const MAC_RANGE: f64 = 75.0;

/// The square metres for each node, as the field grows.
const MAC_AREA: f64 = 800.0;

/// Between a node's moves, up to the length of the paper's runs.
const PAUSES_S: [u32; 4] = [0, 30, 100, 300];

/// The discoveries of one run.
const PAIRS: usize = 50;

/// The time that the densest field takes to know all its links.
const SETTLING: Duration = Duration::from_secs(10);

/// A lone packet is lost after this long, which is more than RFC 3561's rings and first flood take.
const PATIENCE: Duration = Duration::from_secs(8);

/// The time that lets the rest of a round die out.
const GAP: Duration = Duration::from_millis(150);

/// How long a run on 802.11 keeps the channel full before it measures, and then while it does.
const WARM_UP: Duration = Duration::from_secs(2);
const LOAD_TIME: Duration = Duration::from_secs(5);

/// How often it tops its packets up, and when it takes one for lost: after about twice table I's longest delay.
const LOAD_STEP: Duration = Duration::from_millis(2);
const PATIENCE_IF_LOADED: Duration = Duration::from_secs(3);

const COB: Contender = Contender::new("COB", "protocol = 'cob'");

fn measures(hops: Measure) -> Vec<Measure> {
    vec![
        Measure::named("distance, m"),
        hops.plotted("hops"),
        Measure::named("delay, ms").plotted("delay"),
        Measure::named("messages").plotted("messages"),
        Measure::named("delivered, %"),
    ]
}

/// Figures 1 to 3, 7 and 8.
pub(super) fn density() -> Design {
    // Each has its range and its field's side, in metres. The paper's flood has COB's short haul as its range.
    const VARIANTS: [(&str, Contender, f64, f64); 4] = [
        ("COB", COB, 150.0, SIDE),
        ("COB, sparse", COB, 75.0, 2.0 * SIDE),
        ("RFC 3561", RFC_AODV, 50.0, SIDE),
        ("AODV", AODV, 50.0, SIDE),
    ];
    Design {
        across: Across::Numbers("nodes".into()),
        points: DENSITIES.map(|nodes| (nodes as f64, DENSITY_SEEDS)).into(),
        variants: names(VARIANTS.map(|(name, ..)| name)),
        measures: measures(Measure::named("hops").beside(|_| 4.0)),
        run: Run::EachPoint(|Trial { point, variant, seed }| {
            let (_, contender, range, side) = VARIANTS[variant];
            Ground::new(contender, DENSITIES[point], side, range, Model::Walk, seed)?.one_by_one()
        }),
    }
}

/// Figures 4 to 6.
pub(super) fn diameter() -> Design {
    Design {
        across: Across::Numbers("side, m".into()),
        points: DIAMETERS.map(|nodes| (side_for(nodes), seeds_for(nodes))).into(),
        variants: names(["random walk", "random waypoint"]),
        measures: measures(Measure::named("hops")),
        run: Run::EachPoint(|Trial { point, variant, seed }| {
            let (nodes, model) = (DIAMETERS[point], [Model::Walk, Model::Waypoint][variant]);
            Ground::new(COB, nodes, side_for(nodes), 75.0, model, seed)?.one_by_one()
        }),
    }
}

fn side_for(nodes: usize) -> f64 {
    nodes as f64 / 2.0
}

/// Figures 9 and 10. Here the nodes do move, which is slow to simulate in a crowd. So they are 100, and
/// the floods get COB's range to stay connected.
pub(super) fn pause() -> Design {
    const CONTENDERS: [Contender; 3] = [COB, RFC_AODV, AODV];
    Design {
        across: Across::Numbers("pause, s".into()),
        points: by_value(PAUSES_S),
        variants: names(CONTENDERS),
        measures: vec![
            Measure::named("delay, ms").plotted("delay"),
            Measure::named("messages").plotted("messages"),
            Measure::named("delivered, %"),
        ],
        run: Run::EachPoint(|Trial { point, variant, seed }| {
            let (contender, pause) = (CONTENDERS[variant], PAUSES_S[point]);
            let text = format!(
                "duration = '25s'\nsettle = '3s'\nnodes = 100\nmedium.signal = true\nflow = [{{ pairs = {PAIRS}, lasts = '1s', rate = 1, end = '20s' }}]\n[field]\nrange = 150\nsize = [{SIDE}, {SIDE}]\nspeeds = [10, 20]\npause = '{pause}s'\nhead_start = '24h'"
            );
            let outcome = contender.play(&text, seed)?;
            Ok(vec![
                outcome.delay_ms(),
                outcome.load() * 100.0 / outcome.delivered(),
                outcome.report.connected.percent().unwrap_or(f64::NAN),
            ])
        }),
    }
}

/// Figures 11 to 13.
pub(super) fn mac_density() -> Design {
    with_macs(|trial| with_each_mac(MAC_NODES[trial.point], SIDE, trial))
}

/// Figure 14 and table I.
pub(super) fn mac_diameter() -> Design {
    with_macs(|trial| {
        let nodes = MAC_NODES[trial.point];
        with_each_mac(nodes, (nodes as f64 * MAC_AREA).sqrt(), trial)
    })
}

fn with_macs(run: fn(Trial) -> Result<Vec<f64>>) -> Design {
    Design {
        across: Across::Numbers("nodes".into()),
        points: by_value(MAC_NODES.map(|nodes| nodes as u32)),
        variants: names(["ideal", "802.11"]),
        measures: vec![
            Measure::named("hops").plotted("hops"),
            Measure::named("delay, ms").plotted("delay"),
            Measure::named("packets delivered in 100 s").plotted("throughput"),
            Measure::named("delivered, %"),
        ],
        run: Run::EachPoint(run),
    }
}

fn with_each_mac(nodes: usize, side: f64, Trial { variant, seed, .. }: Trial) -> Result<Vec<f64>> {
    let mut ground = Ground::new(COB, nodes, side, MAC_RANGE, Model::Walk, seed)?;
    let is_loaded = [false, true][variant];
    let (arrivals, sent) = if is_loaded { ground.saturate()? } else { ground.lone_packets()? };
    let throughput =
        if is_loaded { 100.0 * arrivals.len() as f64 / LOAD_TIME.as_secs_f64() } else { f64::NAN };
    Ok(vec![hops(&arrivals), delay_ms(&arrivals), throughput, delivered(&arrivals, &sent)])
}

type Pair = (usize, usize);

/// Nodes that have settled on an ideal medium, where a long time of moving has left them.
struct Ground {
    sim: Sim,
    places: Vec<Point>,
    islands: Vec<usize>,
    rng: Rng,
}

impl Ground {
    /// A short haul is a third of `range`.
    fn new(
        contender: Contender,
        nodes: usize,
        side: f64,
        range: f64,
        model: Model,
        seed: u64,
    ) -> Result<Self> {
        let (pause, head_start) = (Duration::from_secs(10), Duration::from_secs(1200));
        let (size, speeds, positions) = ([side; 2], Some([10.0; 2]), vec![None; nodes]);
        // A random walk leaves nodes anywhere alike, which is how they start.
        let head_start = if matches!(model, Model::Walk) { Duration::ZERO } else { head_start };
        let field = Field { range, size, speeds, model, pause, head_start, positions, gps: false };
        let movement = Movement::new(field, Rng::with_seed(seed).fork());
        let text = format!(
            "duration = '1s'\nnodes = {nodes}\nmedium.signal = true\nfield = {{ range = {range}, size = {size:?} }}"
        );
        let (_, mut sim) = contender.prepare(&text, seed)?;
        sim.set_topology(movement.topology())?;
        sim.start_all()?;
        sim.wait(SETTLING)?;
        let islands = sim.topology().islands();
        Ok(Self { sim, places: movement.places().into(), islands, rng: movement.rng })
    }

    /// Connected pairs, with no node in two.
    fn pairs(&mut self) -> Vec<Pair> {
        let mut order: Vec<usize> = (0..self.places.len()).collect();
        self.rng.shuffle(&mut order);
        order
            .into_iter()
            .tuples()
            .filter(|&(from, to)| self.islands[from] == self.islands[to])
            .collect()
    }

    /// Sends one packet at a time, for which no route is known beforehand.
    fn lone_packets(&mut self) -> Result<(Vec<Arrival>, Vec<Pair>)> {
        let (mut pairs, mut arrivals) = (self.pairs(), Vec::new());
        pairs.truncate(PAIRS);
        for &(from, to) in &pairs {
            arrivals.extend(self.sim.deliver(from, to, PATIENCE)?);
            self.sim.wait(GAP)?;
        }
        Ok((arrivals, pairs))
    }

    /// The [`measures`] of those packets.
    fn one_by_one(mut self) -> Result<Vec<f64>> {
        let (arrivals, pairs) = self.lone_packets()?;
        Ok(vec![
            mean(pairs.iter().map(|&(from, to)| distance(self.places[from], self.places[to]))),
            hops(&arrivals),
            delay_ms(&arrivals),
            Counts::of(&self.sim)?.routing_messages as f64 / pairs.len() as f64,
            delivered(&arrivals, &pairs),
        ])
    }

    /// Changes to 802.11 at 2 Mbit/s, and keeps as many packets under way as there are leaders.
    fn saturate(&mut self) -> Result<(Vec<Arrival>, Vec<Pair>)> {
        let roles =
            (0..self.places.len()).filter_map(|node| Some(self.sim.daemon(node)?.cluster().role));
        let leaders = roles.filter(|&role| role == Role::Leader).count();
        let bitrate = Some(Bitrate::try_from(2.0)?);
        self.sim.set_medium(Medium { signal: true, feedback: true, bitrate, ..Medium::default() });
        let begin = self.sim.now() + WARM_UP;
        let (mut under_way, mut counted) = (Vec::new(), Vec::new());
        while self.sim.now() < begin + LOAD_TIME {
            under_way.retain(|&packet: &usize| {
                let (sim, record) = (&self.sim, self.sim.sent()[packet]);
                record.arrival.is_none()
                    && sim.refusal(packet).is_none()
                    && sim.now() - record.at < PATIENCE_IF_LOADED
            });
            if under_way.len() < leaders {
                for (from, to) in self.pairs().into_iter().take(leaders - under_way.len()) {
                    let packet = self.sim.send(from, to, PACKET_SIZE);
                    under_way.push(packet);
                    counted.extend((self.sim.now() >= begin).then_some((packet, (from, to))));
                }
            }
            self.sim.wait(LOAD_STEP)?;
        }
        self.sim.wait(PATIENCE_IF_LOADED)?;
        let arrivals = counted.iter().filter_map(|&(packet, _)| self.sim.sent()[packet].arrival);
        Ok((arrivals.collect(), counted.iter().map(|&(_, pair)| pair).collect()))
    }
}

fn hops(arrivals: &[Arrival]) -> f64 {
    mean(arrivals.iter().map(|arrival| arrival.hops as f64))
}

fn delay_ms(arrivals: &[Arrival]) -> f64 {
    mean(arrivals.iter().map(|arrival| arrival.delay.as_secs_f64() * 1e3))
}

fn delivered(arrivals: &[Arrival], sent: &[Pair]) -> f64 {
    100.0 * arrivals.len() as f64 / sent.len() as f64
}
