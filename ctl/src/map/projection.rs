//! Puts positions on a plane. Over the width of a mesh the Earth is flat.

use std::collections::BTreeMap;

use manet_proto::NodeId;
use manet_proto::control::Position;

/// Metres in a degree of latitude.
const DEGREE: f64 = 111_195.0;

/// A position is far from the rest if it is beyond so many metres from their middle, and so many times
/// as far as most. It is likely a mistake, and would shrink the rest to a dot.
const FAR: f64 = 50_000.0;
const FAR_TIMES: f64 = 20.0;

/// Each node's metres east and south of some point, as a picture's axes run, unless it is far from the rest.
pub(super) fn metres(positions: &BTreeMap<NodeId, Position>) -> BTreeMap<NodeId, [f64; 2]> {
    let all = project(positions);
    let [x, y] = [0, 1].map(|axis| median(all.values().map(|place| place[axis])));
    let distance = |place: &[f64; 2]| (place[0] - x).hypot(place[1] - y);
    let limit = FAR.max(FAR_TIMES * median(all.values().map(distance)));
    let mut near = positions.clone();
    near.retain(|node, _| distance(&all[node]) <= limit);
    project(&near)
}

fn median(numbers: impl Iterator<Item = f64>) -> f64 {
    let mut numbers = Vec::from_iter(numbers);
    numbers.sort_by(f64::total_cmp);
    numbers.get(numbers.len() / 2).copied().unwrap_or_default()
}

fn project(positions: &BTreeMap<NodeId, Position>) -> BTreeMap<NodeId, [f64; 2]> {
    let latitude = positions.values().map(|at| at.latitude).sum::<f64>() / positions.len() as f64;
    // Longitudes are averaged as directions, so that the date line divides no mesh.
    let sum = |part: fn(f64) -> f64| -> f64 {
        positions.values().map(|at| part(at.longitude.to_radians())).sum()
    };
    let longitude = sum(f64::sin).atan2(sum(f64::cos)).to_degrees();
    let place = |(&node, at): (&NodeId, &Position)| {
        let east = (at.longitude - longitude + 180.0).rem_euclid(360.0) - 180.0;
        (node, [east * latitude.to_radians().cos(), latitude - at.latitude].map(|it| it * DEGREE))
    };
    positions.iter().map(place).collect()
}
