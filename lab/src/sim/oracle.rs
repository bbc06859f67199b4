//! The oracle, which protocols are compared with on the radio model. It gives the routes of least
//! airtime, from the true distances.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::topology::distance;
use crate::{LinkFaults, Point};

/// Up to each distance in metres, what one link carries in TCP, in Mbit/s.
const THROUGHPUTS: [(f64, f64); 6] =
    [(40.0, 22.0), (60.0, 17.0), (80.0, 12.0), (100.0, 7.5), (120.0, 4.0), (140.0, 1.0)];

/// The next hop of least airtime from each node to each other, as `routes[from][to]`. They use no
/// link that is over 140 m long, or cut in either direction.
pub fn oracle_routes(places: &[Point], faults: &LinkFaults) -> Vec<Vec<Option<usize>>> {
    let nodes = || 0..places.len();
    let links_of = |a: usize| -> Vec<(usize, u64)> {
        let others = nodes().filter(|&b| b != a);
        others.filter_map(|b| Some((b, airtime(places, faults, a, b)?))).collect()
    };
    let links: Vec<_> = nodes().map(links_of).collect();
    let mut routes = vec![vec![None; places.len()]; places.len()];
    for to in nodes() {
        let mut costs = vec![u64::MAX; places.len()];
        costs[to] = 0;
        let mut open = BinaryHeap::from([Reverse((0, to))]);
        while let Some(Reverse((cost, via))) = open.pop() {
            for &(from, airtime) in &links[via] {
                if cost + airtime < costs[from] {
                    (costs[from], routes[from][to]) = (cost + airtime, Some(via));
                    open.push(Reverse((costs[from], from)));
                }
            }
        }
    }
    routes
}

/// The microseconds that a megabit takes between two nodes.
fn airtime(places: &[Point], faults: &LinkFaults, a: usize, b: usize) -> Option<u64> {
    let length = distance(places[a], places[b]);
    let (_, throughput) = THROUGHPUTS.into_iter().find(|&(most, _)| length <= most)?;
    let arriving = |link| faults.get(&link).map_or(1.0, |loss| 1.0 - loss.unwrap_or(1.0));
    let throughput = throughput * arriving((a, b)) * arriving((b, a));
    (throughput > 1e-3).then(|| (1e6 / throughput) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_short_hops_beat_a_long_one_unless_one_is_cut() {
        let places = [0.0, 60.0, 120.0, 400.0].map(|x| [x, 0.0]);
        assert_eq!(oracle_routes(&places, &LinkFaults::new())[0], [None, Some(1), Some(1), None]);
        let cut = LinkFaults::from([((2, 1), None)]);
        assert_eq!(oracle_routes(&places, &cut)[0], [None, Some(1), Some(2), None]);
    }
}
