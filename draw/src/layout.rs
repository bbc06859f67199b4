//! Places nodes in a plane, so that the distance between any two is about their hops (stress
//! majorization). A radio network is nearly flat, so that tends to give its real shape.

use std::collections::VecDeque;

/// Limits on the work: the pairs of nodes that are looked at in total, and the rounds over all
/// pairs.
const EFFORT: usize = 60_000_000;
const MAX_ROUNDS: usize = 300;

/// Hops that known places lie from their middle at least: those of two neighbours.
const LEAST_SPREAD: f64 = 0.5;

/// The golden angle, in radians: its multiples never point the same way.
const TURN: f64 = 2.399_963;

/// A place for each node, in units of one hop. `neighbors` lists the neighbours of each node.
pub fn places(neighbors: &[Vec<usize>]) -> Vec<[f64; 2]> {
    let mut places = free_places(&all_hops(neighbors));
    lay_flat(&mut places);
    places
}

/// The same around nodes whose places are `known` in some other unit, at least two of them apart. Those
/// are only scaled, by the factor that is given too.
pub fn places_around(neighbors: &[Vec<usize>], known: &[Option<[f64; 2]>]) -> (Vec<[f64; 2]>, f64) {
    let hops = all_hops(neighbors);
    let free = free_places(&hops);
    let pairs = || free.iter().zip(known).filter_map(|(&free, &known)| Some((free, known?)));
    let (from, to): (Vec<_>, Vec<_>) = pairs().unzip();
    let scale = spread(&from).max(LEAST_SPREAD) / spread(&to);
    let to: Vec<_> = to.into_iter().map(|place| place.map(|it| it * scale)).collect();
    let fitted = fit(&from, &to);
    let start = |(&free, known): (_, &Option<[f64; 2]>)| {
        known.map_or_else(|| fitted(free), |place| place.map(|it| it * scale))
    };
    let mut places: Vec<_> = free.iter().zip(known).map(start).collect();
    relax(&mut places, &hops, |node| known[node].is_none());
    (places, scale)
}

fn free_places(hops: &[Vec<u8>]) -> Vec<[f64; 2]> {
    let mut places = first_guess(hops);
    relax(&mut places, hops, |_| true);
    places
}

fn relax(places: &mut [[f64; 2]], hops: &[Vec<u8>], may_move: impl Fn(usize) -> bool) {
    for _ in 0..(EFFORT / hops.len().pow(2).max(1)).clamp(1, MAX_ROUNDS) {
        for node in (0..places.len()).filter(|&node| may_move(node)) {
            places[node] = best_place(places[node], places, &hops[node]);
        }
    }
}

fn middle(places: &[[f64; 2]]) -> [f64; 2] {
    [0, 1].map(|axis| places.iter().map(|place| place[axis]).sum::<f64>() / places.len() as f64)
}

/// The root of the mean square of their distances from their middle.
fn spread(places: &[[f64; 2]]) -> f64 {
    let [x, y] = middle(places);
    let squares = places.iter().map(|place| (place[0] - x).powi(2) + (place[1] - y).powi(2));
    (squares.sum::<f64>() / places.len() as f64).sqrt()
}

/// The shift, turn and perhaps mirroring that bring `from` nearest to `to` (Procrustes' problem).
fn fit(from: &[[f64; 2]], to: &[[f64; 2]]) -> impl Fn([f64; 2]) -> [f64; 2] + use<> {
    let (old, new) = (middle(from), middle(to));
    let moment = |a: usize, b: usize| -> f64 {
        from.iter().zip(to).map(|(from, to)| (from[a] - old[a]) * (to[b] - new[b])).sum()
    };
    let [xx, xy, yx, yy] = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(a, b)| moment(a, b));
    let mirror = 1_f64.copysign(xx * yy - xy * yx);
    let (sin, cos) = (xy - mirror * yx).atan2(xx + mirror * yy).sin_cos();
    move |[x, y]| {
        let (x, y) = (x - old[0], mirror * (y - old[1]));
        [new[0] + x * cos - y * sin, new[1] + x * sin + y * cos]
    }
}

fn all_hops(neighbors: &[Vec<usize>]) -> Vec<Vec<u8>> {
    (0..neighbors.len()).map(|from| hops_from(from, neighbors)).collect()
}

/// A node that cannot be reached counts as just beyond the furthest that can.
fn hops_from(from: usize, neighbors: &[Vec<usize>]) -> Vec<u8> {
    let (mut hops, mut queue, mut furthest) =
        (vec![None; neighbors.len()], VecDeque::from([(from, 0_u8)]), 0);
    while let Some((node, distance)) = queue.pop_front() {
        if hops[node].is_none() {
            (hops[node], furthest) = (Some(distance), distance);
            queue.extend(neighbors[node].iter().map(|&next| (next, distance.saturating_add(1))));
        }
    }
    hops.into_iter().map(|hops| hops.unwrap_or(furthest.saturating_add(1))).collect()
}

/// Places to start from. Each axis runs between two nodes that are far apart.
fn first_guess(hops: &[Vec<u8>]) -> Vec<[f64; 2]> {
    let most =
        |key: &dyn Fn(usize) -> u8| (0..hops.len()).max_by_key(|&node| key(node)).unwrap_or(0);
    let west = most(&|node| hops[0][node]);
    let east = most(&|node| hops[west][node]);
    let north = most(&|node| hops[west][node].min(hops[east][node]));
    let south =
        most(&|node| hops[north][node].saturating_add(hops[west][node].min(hops[east][node])));
    let place = |node: usize| {
        let along = |from: usize, to: usize| {
            (f64::from(hops[from][node]) - f64::from(hops[to][node])) / 2.0
        };
        let (sin, cos) = (TURN * node as f64).sin_cos();
        [along(west, east) + 0.2 * cos, along(north, south) + 0.2 * sin]
    };
    (0..hops.len()).map(place).collect()
}

/// The best place for one node: the mean of the places that would put it at the right distance from
/// each other node. Nearer nodes weigh more.
fn best_place([x, y]: [f64; 2], places: &[[f64; 2]], hops: &[u8]) -> [f64; 2] {
    let (mut sum, mut weights) = ([0.0; 2], 0.0);
    for (&[other_x, other_y], &hops) in places.iter().zip(hops).filter(|&(_, &hops)| hops > 0) {
        let (wanted, dx, dy) = (f64::from(hops), x - other_x, y - other_y);
        let (stretch, weight) =
            (wanted / (dx * dx + dy * dy).sqrt().max(1e-6), 1.0 / (wanted * wanted));
        sum = [
            sum[0] + weight * (other_x + dx * stretch),
            sum[1] + weight * (other_y + dy * stretch),
        ];
        weights += weight;
    }
    if weights > 0.0 { sum.map(|sum| sum / weights) } else { [x, y] }
}

/// Rotates the layout so that its longest extent runs from left to right, to suit a screen.
fn lay_flat(places: &mut [[f64; 2]]) {
    let middle = middle(places);
    let moment = |a: usize, b: usize| {
        places.iter().map(|place| (place[a] - middle[a]) * (place[b] - middle[b])).sum::<f64>()
    };
    let (sin, cos) = (0.5 * (2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1))).sin_cos();
    places.iter_mut().for_each(|place| {
        *place = [place[0] * cos + place[1] * sin, place[1] * cos - place[0] * sin]
    });
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_grid_is_laid_out_with_no_two_nodes_close_and_no_link_long() {
        let are_linked =
            |a: usize, b: usize| (a % 8).abs_diff(b % 8) + (a / 8).abs_diff(b / 8) == 1;
        let neighbors: Vec<Vec<usize>> =
            (0..48).map(|a| (0..48).filter(|&b| are_linked(a, b)).collect()).collect();
        let places = super::places(&neighbors);
        for (a, b) in (0..48).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let distance = (places[a][0] - places[b][0]).hypot(places[a][1] - places[b][1]);
            assert!(
                distance > 0.8 && (distance < 1.6 || !are_linked(a, b)),
                "{a} and {b} are {distance} apart"
            );
        }
    }
}
