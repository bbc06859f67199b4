//! Where the nodes of a workload stand.

use anyhow::{Result, bail, ensure};
use fastrand::Rng;
use manet_problem::problem;

use crate::scenario::movement::{Field, Movement};
use crate::testbed::SOUND_RANGE;
use crate::topology::{distance, pairs};
use crate::{Point, Testbed, Topology};

/// Metres between the ends of a far pair, which no single hop spans.
const FAR: f64 = 200.0;

/// The random placings that are tried for one that is connected.
const TRIES: usize = 100_000;

/// The speeds in m/s, from a walk to a slow drive.
const SPEEDS: [f64; 2] = [1.0, 10.0];

/// Nodes strewn over a square, so that sound links connect them all.
#[derive(Clone)]
pub struct Site {
    /// The nodes, about to go from one random waypoint to the next, with no pause.
    pub(super) roaming: Movement,
}

impl Site {
    /// The nodes of the benchmark's site.
    pub const NODES: usize = 20;
    /// Its side, in metres.
    pub const SIDE: f64 = 400.0;

    /// So many nodes on a square whose `side` is in metres.
    pub fn new(nodes: usize, side: f64, seed: u64) -> Result<Self> {
        let (size, speeds, positions) = ([side; 2], Some(SPEEDS), vec![None; nodes]);
        let field = Field { range: SOUND_RANGE, size, speeds, positions, ..Field::default() };
        let mut rng = Rng::with_seed(seed);
        for _ in 0..TRIES {
            let roaming = Movement::new(field.clone(), rng);
            if roaming.topology().is_connected() {
                return Ok(Self { roaming });
            }
            rng = roaming.rng;
        }
        bail!(problem!("{nodes} nodes do not connect on {side} m", "Use more nodes."))
    }

    /// Where the nodes stand.
    pub fn places(&self) -> &[Point] {
        self.roaming.places()
    }

    /// So many different pairs that stand far apart.
    pub(super) fn far_pairs(&self, count: usize) -> Result<Vec<(usize, usize)>> {
        let mut pairs = self.pairs();
        pairs.retain(|&(a, b)| distance(self.places()[a], self.places()[b]) > FAR);
        let too_few = problem!("too few nodes are {FAR} m apart", "Use more nodes.");
        ensure!(pairs.len() >= count, too_few);
        pairs.truncate(count);
        Ok(pairs)
    }

    /// Every sender with every receiver, in random order.
    pub(super) fn pairs(&self) -> Vec<(usize, usize)> {
        let mut pairs: Vec<_> = pairs(self.places().len()).collect();
        self.roaming.rng.clone().shuffle(&mut pairs);
        pairs
    }
}

/// Puts the nodes at `places`, and makes the topology that of their sound links.
pub(super) fn place(testbed: &mut dyn Testbed, places: &[Point]) -> Result<()> {
    testbed.set_places(places)?;
    testbed.set_topology(Topology::within(places, SOUND_RANGE))
}
