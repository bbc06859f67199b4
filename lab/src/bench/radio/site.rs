//! Where the nodes of a workload stand.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use manet_problem::problem;

use crate::testbed::SOUND_RANGE;
use crate::topology::distance;
use crate::{Point, Testbed, Topology};

/// Metres between the ends of a far pair, which no single hop spans.
const FAR: f64 = 200.0;

/// The random placings that are tried for one that is connected.
const TRIES: usize = 100_000;

/// Nodes strewn over a square, so that sound links connect them all.
#[derive(Clone, Debug)]
pub struct Site {
    side: f64,
    places: Vec<Point>,
    /// The generator that placed the nodes. It also draws each workload's pairs and walks.
    rng: Rng,
}

impl Site {
    /// The nodes of the benchmark's site.
    pub const NODES: usize = 20;
    /// Its side, in metres.
    pub const SIDE: f64 = 400.0;

    /// So many nodes on a square whose `side` is in metres.
    pub fn new(nodes: usize, side: f64, seed: u64) -> Result<Self> {
        let mut rng = Rng::with_seed(seed);
        let is_connected =
            |places: &Vec<Point>| Topology::within(places, SOUND_RANGE).hops_from(0).len() == nodes;
        let places = (0..TRIES)
            .map(|_| (0..nodes).map(|_| somewhere(side, &mut rng)).collect())
            .find(is_connected)
            .with_context(|| {
                problem!("{nodes} nodes do not connect on {side} m", "Use more nodes.")
            })?;
        Ok(Self { side, places, rng })
    }

    /// Where the nodes stand.
    pub fn places(&self) -> &[Point] {
        &self.places
    }

    /// So many different pairs that stand far apart.
    pub(super) fn far_pairs(&self, count: usize) -> Result<Vec<(usize, usize)>> {
        let mut pairs = self.pairs();
        pairs.retain(|&(a, b)| distance(self.places[a], self.places[b]) > FAR);
        ensure!(
            pairs.len() >= count,
            problem!("too few nodes are {FAR} m apart", "Use more nodes.")
        );
        pairs.truncate(count);
        Ok(pairs)
    }

    /// Every sender with every receiver, in random order.
    pub(super) fn pairs(&self) -> Vec<(usize, usize)> {
        let nodes = || 0..self.places.len();
        let all = nodes().flat_map(|a| nodes().map(move |b| (a, b)));
        let mut pairs: Vec<_> = all.filter(|(a, b)| a != b).collect();
        self.rng.clone().shuffle(&mut pairs);
        pairs
    }

    /// The same nodes, about to set off.
    pub(super) fn roaming(&self) -> Roaming {
        let mut site = self.clone();
        let legs = self.places.iter().map(|_| site.next_leg()).collect();
        Roaming { site, legs }
    }

    fn next_leg(&mut self) -> Leg {
        let [slowest, fastest] = SPEEDS;
        let speed = slowest + (fastest - slowest) * self.rng.f64();
        Leg { target: somewhere(self.side, &mut self.rng), speed }
    }
}

fn somewhere(side: f64, rng: &mut Rng) -> Point {
    [side * rng.f64(), side * rng.f64()]
}

/// Puts the nodes at `places`, and makes the topology that of their sound links.
pub(super) fn place(testbed: &mut dyn Testbed, places: &[Point]) -> Result<()> {
    testbed.set_places(places)?;
    testbed.set_topology(Topology::within(places, SOUND_RANGE))
}

/// The speeds in m/s, from a walk to a slow drive.
const SPEEDS: [f64; 2] = [1.0, 10.0];

struct Leg {
    target: Point,
    speed: f64,
}

/// Nodes that go from one random waypoint to the next, with no pause.
pub(super) struct Roaming {
    site: Site,
    legs: Vec<Leg>,
}

impl Roaming {
    /// Where they are after `seconds` more.
    pub(super) fn advance(&mut self, seconds: f64) -> &[Point] {
        for (node, leg) in self.legs.iter_mut().enumerate() {
            let here = &mut self.site.places[node];
            let share = (leg.speed * seconds / distance(*here, leg.target)).min(1.0);
            *here = [0, 1].map(|axis| here[axis] + share * (leg.target[axis] - here[axis]));
            if share >= 1.0 {
                *leg = self.site.next_leg();
            }
        }
        &self.site.places
    }
}
