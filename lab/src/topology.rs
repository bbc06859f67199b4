//! Who hears whom.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;

/// A place in metres, as `[x, y]`.
pub type Point = [f64; 2];

pub(crate) fn distance([ax, ay]: Point, [bx, by]: Point) -> f64 {
    (ax - bx).hypot(ay - by)
}

/// The signal at the very end of a radio's range, in dBm.
const SIGNAL_AT_RANGE: f64 = -82.0;

/// The signal falls by this many dB over a tenfold distance: a path-loss exponent of 3.
const DB_PER_DECADE: f64 = 30.0;

/// The signal of a link that has no length, and the strongest of one that has.
const STRONG: f64 = -40.0;

/// How one node hears another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edge {
    /// The share of frames that it loses.
    pub loss: f64,
    /// In dBm.
    pub signal: f64,
}

/// For each node, the nodes that hear it.
#[derive(Clone, Debug, PartialEq)]
pub struct Topology(Vec<BTreeMap<usize, Edge>>);

impl Topology {
    /// `count` nodes with these two-way links.
    pub fn new(count: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut topology = Self(vec![BTreeMap::new(); count]);
        links.into_iter().for_each(|(a, b)| topology.link(a, b, Some(0.0)));
        topology
    }

    /// Nodes in a line.
    pub fn chain(count: usize) -> Self {
        Self::new(count, (1..count).map(|node| (node - 1, node)))
    }

    /// Nodes in a circle.
    pub fn ring(count: usize) -> Self {
        Self::new(count, (0..count).map(|node| (node, (node + 1) % count)))
    }

    /// Nodes in a square, row by row, each hearing the four beside it.
    pub fn grid(side: usize) -> Self {
        let places = (0..side * side).map(|node| [(node % side) as f64, (node / side) as f64]);
        Self::within(&places.collect::<Vec<_>>(), 1.0)
    }

    /// Nodes that hear each other up to `range` apart.
    pub fn within(places: &[Point], range: f64) -> Self {
        let mut by_x: Vec<(usize, Point)> = places.iter().copied().enumerate().collect();
        by_x.sort_by(|a, b| a.1[0].total_cmp(&b.1[0]));
        let links = by_x.iter().enumerate().flat_map(|(index, &(a, here))| {
            let near =
                by_x[index + 1..].iter().take_while(move |(_, there)| there[0] - here[0] <= range);
            near.filter(move |(_, there)| distance(here, *there) <= range)
                .map(move |&(b, _)| (a, b))
        });
        let mut topology = Self::new(places.len(), []);
        for (a, b) in links {
            let signal =
                SIGNAL_AT_RANGE - DB_PER_DECADE * (distance(places[a], places[b]) / range).log10();
            let edge = Edge { loss: 0.0, signal: signal.min(STRONG) };
            topology.0[a].insert(b, edge);
            topology.0[b].insert(a, edge);
        }
        topology
    }

    /// Nodes strewn over a square until they are connected, with `degree` neighbours each on average.
    pub fn connected(count: usize, degree: usize, rng: &mut Rng) -> Self {
        loop {
            let places: Vec<Point> = (0..count).map(|_| [rng.f64(), rng.f64()]).collect();
            let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
            let mut lengths: Vec<f64> =
                pairs.map(|(a, b)| distance(places[a], places[b])).collect();
            lengths.sort_by(f64::total_cmp);
            let topology = Self::within(&places, lengths[count * degree / 2 - 1]);
            if topology.hops_from(0).len() == count {
                return topology;
            }
        }
    }

    /// How many nodes there are.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Lets `to` hear `from` with this loss, or not at all.
    pub fn direct(&mut self, from: usize, to: usize, loss: Option<f64>) {
        match loss {
            Some(loss) => {
                self.0[from].entry(to).or_insert(Edge { loss, signal: STRONG }).loss = loss
            }
            None => _ = self.0[from].remove(&to),
        }
    }

    /// Does as [`direct`](Self::direct), both ways.
    pub fn link(&mut self, a: usize, b: usize, loss: Option<f64>) {
        self.direct(a, b, loss);
        self.direct(b, a, loss);
    }

    /// The loss from one node to another, if that hears it at all.
    pub fn loss(&self, from: usize, to: usize) -> Option<f64> {
        self.edge(from, to).map(|edge| edge.loss)
    }

    /// How `to` hears `from`, if at all.
    pub fn edge(&self, from: usize, to: usize) -> Option<Edge> {
        self.0[from].get(&to).copied()
    }

    /// The nodes that hear `from`, and how.
    pub fn hearers(&self, from: usize) -> impl Iterator<Item = (usize, Edge)> {
        self.0[from].iter().map(|(&to, &edge)| (to, edge))
    }

    /// The nodes that `node` has a two-way link with.
    pub fn neighbors(&self, node: usize) -> impl Iterator<Item = usize> {
        self.hearers(node)
            .map(|(other, _)| other)
            .filter(move |&other| self.loss(other, node).is_some())
    }

    /// The fewest two-way links from `source` to each node that it can reach.
    pub fn hops_from(&self, source: usize) -> BTreeMap<usize, usize> {
        let (mut hops, mut queue) = (BTreeMap::from([(source, 0)]), VecDeque::from([(source, 0)]));
        while let Some((node, so_far)) = queue.pop_front() {
            for next in self.neighbors(node) {
                hops.entry(next).or_insert_with(|| {
                    queue.push_back((next, so_far + 1));
                    so_far + 1
                });
            }
        }
        hops
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_far_corner_of_a_grid_is_two_sides_away() {
        assert_eq!(Topology::grid(5).hops_from(0)[&24], 8);
    }

    #[test]
    fn a_one_way_link_connects_nothing() {
        let mut topology = Topology::chain(3);
        topology.direct(2, 1, None);
        assert_eq!(topology.hops_from(0), BTreeMap::from([(0, 0), (1, 1)]));
    }
}
