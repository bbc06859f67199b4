//! Who hears whom.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;
use itertools::iproduct;

/// A place in metres, as `[x, y]`.
pub type Point = [f64; 2];

pub(crate) fn distance([ax, ay]: Point, [bx, by]: Point) -> f64 {
    ((ax - bx).powi(2) + (ay - by).powi(2)).sqrt()
}

/// Each of `count` nodes with each other, in both orders.
pub(crate) fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    iproduct!(0..count, 0..count).filter(|(from, to)| from != to)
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
    /// The signal, in dBm.
    pub signal: f64,
    /// If it stands for a Wi-Fi link that was measured, the Mbit/s that it would carry if no try were lost. Its
    /// `loss` is then that of one try.
    pub mbit: Option<f32>,
}

impl Edge {
    pub(crate) const PERFECT: Self = Self { loss: 0.0, signal: STRONG, mbit: None };
}

/// For each node, the nodes that hear it, in order.
#[derive(Clone, Debug, PartialEq)]
pub struct Topology(Vec<Vec<(usize, Edge)>>);

impl Topology {
    /// `count` nodes with these two-way links.
    pub fn new(count: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut topology = Self(vec![Vec::new(); count]);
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
        // Sorted by square cells as wide as the range, a node's hearers lie in three short runs.
        let cell = |place: Point| place.map(|metres| (metres / range).floor() as i64);
        let mut by_cell: Vec<([i64; 2], usize)> =
            places.iter().map(|&place| cell(place)).zip(0..).collect();
        by_cell.sort_unstable();
        let mut topology = Self::new(places.len(), []);
        let mut starts = [0; 3];
        for &([x, y], node) in &by_cell {
            let hearers = &mut topology.0[node];
            for (x, start) in (x - 1..).zip(&mut starts) {
                *start += by_cell[*start..].iter().take_while(|near| near.0 < [x, y - 1]).count();
                for &(_, other) in by_cell[*start..].iter().take_while(|near| near.0 <= [x, y + 1])
                {
                    let length = distance(places[node], places[other]);
                    if other != node && length <= range {
                        let signal = SIGNAL_AT_RANGE - DB_PER_DECADE * (length / range).log10();
                        hearers.push((other, Edge { signal: signal.min(STRONG), ..Edge::PERFECT }));
                    }
                }
            }
            hearers.sort_unstable_by_key(|&(other, _)| other);
        }
        topology
    }

    /// Nodes strewn over a square until they are connected, with `degree` neighbours each on average.
    pub fn connected(count: usize, degree: usize, rng: &mut Rng) -> Self {
        loop {
            let places: Vec<Point> = (0..count).map(|_| [rng.f64(), rng.f64()]).collect();
            let each_once = pairs(count).filter(|(a, b)| a < b);
            let mut lengths: Vec<_> =
                each_once.map(|(a, b)| distance(places[a], places[b])).collect();
            lengths.sort_by(f64::total_cmp);
            let topology = Self::within(&places, lengths[count * degree / 2 - 1]);
            if topology.is_connected() {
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
        let old = self.edge(from, to).unwrap_or(Edge::PERFECT);
        self.set_edge(from, to, loss.map(|loss| Edge { loss, ..old }));
    }

    /// Lets `to` hear `from` like this, or not at all.
    pub(crate) fn set_edge(&mut self, from: usize, to: usize, edge: Option<Edge>) {
        let hearers = &mut self.0[from];
        match (hearers.binary_search_by_key(&to, |&(other, _)| other), edge) {
            (Ok(place), Some(edge)) => hearers[place].1 = edge,
            (Ok(place), None) => _ = hearers.remove(place),
            (Err(place), Some(edge)) => hearers.insert(place, (to, edge)),
            (Err(_), None) => {}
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
        let place = self.0[from].binary_search_by_key(&to, |&(other, _)| other).ok()?;
        Some(self.0[from][place].1)
    }

    /// The Mbit/s that a measured link carries. A try needs its acknowledgement too.
    pub fn throughput(&self, from: usize, to: usize) -> Option<f64> {
        let Edge { loss, mbit, .. } = self.edge(from, to)?;
        Some(f64::from(mbit?) * (1.0 - loss) * (1.0 - self.loss(to, from).unwrap_or(1.0)))
    }

    /// The nodes that hear `from`, and how.
    pub fn hearers(&self, from: usize) -> impl Iterator<Item = (usize, Edge)> {
        self.0[from].iter().copied()
    }

    /// Each sender and hearer, and how that one hears.
    pub(crate) fn edges(&self) -> impl Iterator<Item = ((usize, usize), Edge)> {
        let of_sender = |from| self.hearers(from).map(move |(to, edge)| ((from, to), edge));
        (0..self.count()).flat_map(of_sender)
    }

    /// Whether two-way links lead from every node to every other.
    pub(crate) fn is_connected(&self) -> bool {
        self.hops_from(0).len() == self.count()
    }

    /// The nodes that `node` has a two-way link with.
    pub fn neighbors(&self, node: usize) -> impl Iterator<Item = usize> {
        let hearers = self.hearers(node).map(|(other, _)| other);
        hearers.filter(move |&other| self.edge(other, node).is_some())
    }

    /// For each node, the lowest node that two-way links lead to. That number names the node's
    /// connected component.
    pub fn islands(&self) -> Vec<usize> {
        self.islands_by(|a, b| self.edge(b, a).is_some())
    }

    /// Does as [`islands`](Self::islands), where a node and its hearer are joined only if `is_link` says so.
    pub(crate) fn islands_by(&self, is_link: impl Fn(usize, usize) -> bool) -> Vec<usize> {
        let mut islands = vec![usize::MAX; self.count()];
        for first in 0..self.count() {
            let mut open = Vec::from_iter((islands[first] > first).then_some(first));
            while let Some(node) = open.pop() {
                islands[node] = first;
                for (next, _) in self.hearers(node) {
                    if islands[next] > first && is_link(node, next) {
                        islands[next] = first;
                        open.push(next);
                    }
                }
            }
        }
        islands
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
        assert_eq!(topology.islands(), [0, 0, 2]);
    }

    #[test]
    fn every_pair_within_range_is_linked_and_no_other() {
        let mut rng = Rng::with_seed(1);
        let places: Vec<Point> = (0..200).map(|_| [0, 1].map(|_| rng.f64() * 10.0 - 5.0)).collect();
        let topology = Topology::within(&places, 1.0);
        for (a, b) in iproduct!(0..200, 0..200) {
            let is_in_range = a != b && distance(places[a], places[b]) <= 1.0;
            assert_eq!(topology.edge(a, b).is_some(), is_in_range);
        }
    }
}
