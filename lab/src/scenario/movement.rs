//! Where nodes are, as time passes.

use std::f64::consts::TAU;
use std::time::Duration;

use fastrand::Rng;
use serde::Deserialize;

use crate::topology::distance;
use crate::{Point, Topology};

/// How long a random walk keeps its direction, in seconds.
const WALK_LEG: f64 = 10.0;

/// The length of a step while nodes roam before time zero, when links do not matter yet.
const STRIDE: Duration = Duration::from_secs(1);

/// How a node that roams picks where to go next.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Model {
    /// Any place of the field.
    #[default]
    Waypoint,
    /// The edge, in any direction.
    Direction,
    /// A short way in any direction.
    Walk,
}

/// The ground that nodes stand on, and how far their radios reach.
#[derive(Clone, Default)]
pub(crate) struct Field {
    pub(crate) range: f64,
    /// The area for nodes without a position.
    pub(crate) size: Point,
    /// The speeds at which nodes without a position roam, if they do.
    pub(crate) speeds: Option<[f64; 2]>,
    pub(crate) model: Model,
    pub(crate) pause: Duration,
    /// How long they have roamed before time zero.
    pub(crate) head_start: Duration,
    pub(crate) positions: Vec<Option<Point>>,
    /// Each node knows its own place and velocity.
    pub(crate) gps: bool,
}

impl Field {
    fn somewhere(&self, rng: &mut Rng) -> Point {
        self.size.map(|side| side * rng.f64())
    }

    fn next_walk(&self, from: Point, [slowest, fastest]: [f64; 2], rng: &mut Rng) -> Walk {
        let speed = slowest + (fastest - slowest) * rng.f64();
        let target = match self.model {
            Model::Waypoint => self.somewhere(rng),
            Model::Direction => self.anywhere_within(from, f64::INFINITY, rng),
            Model::Walk => self.anywhere_within(from, speed * WALK_LEG, rng),
        };
        Walk { target, speed }
    }

    /// The place `most` metres off in a random direction, or the edge if that comes first. A node on
    /// the edge heads inwards.
    fn anywhere_within(&self, from: Point, most: f64, rng: &mut Rng) -> Point {
        let from = [0, 1].map(|axis| from[axis].clamp(0.0, self.size[axis]));
        loop {
            let heading: Point = (TAU * rng.f64()).sin_cos().into();
            let to_edge = |axis: usize| {
                let room =
                    if heading[axis] > 0.0 { self.size[axis] - from[axis] } else { from[axis] };
                room / heading[axis].abs()
            };
            let room = to_edge(0).min(to_edge(1));
            if room > 1e-6 {
                return [0, 1].map(|axis| from[axis] + heading[axis] * room.min(most));
            }
        }
    }
}

/// A straight walk, from wherever the node is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Walk {
    pub(super) target: Point,
    pub(super) speed: f64,
}

/// What a scenario has a node do.
#[derive(Clone, Copy)]
pub(super) enum Move {
    Walk(Walk),
    /// It is put down elsewhere along one axis, and stands there.
    Jump {
        axis: usize,
        metres: f64,
    },
}

#[derive(Clone)]
struct Walker {
    walk: Option<Walk>,
    /// When it next sets off by itself, if it roams.
    roams_from: Option<Duration>,
}

#[derive(Clone)]
pub(crate) struct Movement {
    field: Field,
    places: Vec<Point>,
    walkers: Vec<Walker>,
    now: Duration,
    /// The generator that placed the nodes. It goes on to draw their walks.
    pub(crate) rng: Rng,
}

impl Movement {
    pub(crate) fn new(field: Field, mut rng: Rng) -> Self {
        let place =
            |position: &Option<Point>| position.unwrap_or_else(|| field.somewhere(&mut rng));
        let places = field.positions.iter().map(place).collect();
        let walker = |position: &Option<Point>| Walker {
            walk: None,
            roams_from: position.is_none().then_some(Duration::ZERO),
        };
        let walkers = field.positions.iter().map(walker).collect();
        let mut movement = Self { field, places, walkers, now: Duration::ZERO, rng };
        while movement.now < movement.field.head_start {
            movement.advance(STRIDE);
        }
        movement
    }

    pub(crate) fn places(&self) -> &[Point] {
        &self.places
    }

    pub(super) fn range(&self) -> f64 {
        self.field.range
    }

    pub(crate) fn topology(&self) -> Topology {
        Topology::within(&self.places, self.field.range)
    }

    /// The place and velocity of each node that knows them.
    pub(super) fn fixes(&self) -> impl Iterator<Item = (Point, Point)> {
        self.places.iter().zip(&self.walkers).filter(|_| self.field.gps).map(|(&place, walker)| {
            let velocity = |Walk { target, speed }| {
                let length = distance(place, target).max(f64::MIN_POSITIVE);
                [0, 1].map(|axis| speed * (target[axis] - place[axis]) / length)
            };
            (place, walker.walk.map(velocity).unwrap_or_default())
        })
    }

    pub(super) fn send(&mut self, node: usize, order: Move) {
        self.walkers[node].walk = Some(match order {
            Move::Walk(walk) => walk,
            Move::Jump { axis, metres } => {
                self.places[node][axis] = metres;
                // A walk that is over at once has the links worked out anew.
                Walk { target: self.places[node], speed: 0.0 }
            }
        });
    }

    /// Moves the nodes through `span`, and says whether any did move.
    pub(crate) fn advance(&mut self, span: Duration) -> bool {
        self.now += span;
        let mut moved = false;
        for (place, walker) in self.places.iter_mut().zip(&mut self.walkers) {
            if let Some(speeds) = self.field.speeds
                && walker.walk.is_none()
                && walker.roams_from.is_some_and(|from| from <= self.now)
            {
                walker.walk = Some(self.field.next_walk(*place, speeds, &mut self.rng));
            }
            let Some(Walk { target, speed }) = walker.walk else { continue };
            let share = speed * span.as_secs_f64() / distance(*place, target);
            if share < 1.0 {
                *place = [0, 1].map(|axis| place[axis] + (target[axis] - place[axis]) * share);
            } else {
                *place = target;
                walker.walk = None;
                walker.roams_from = walker.roams_from.map(|_| self.now + self.field.pause);
            }
            moved = true;
        }
        moved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where 2,000 nodes are on a square of 1,000 m, after half an hour at 10 m/s.
    fn crowd(model: Model, pause: Duration) -> Vec<Point> {
        let field = Field {
            range: 1.0,
            size: [1000.0; 2],
            speeds: Some([10.0; 2]),
            model,
            pause,
            head_start: Duration::from_secs(1800),
            positions: vec![None; 2000],
            gps: false,
        };
        Movement::new(field, Rng::with_seed(1)).places
    }

    /// The share of them in the middle quarter of the square.
    fn in_the_middle(model: Model) -> f64 {
        let places = crowd(model, Duration::ZERO);
        assert!(places.as_flattened().iter().all(|metres| (-1e-6..1_000.000_001).contains(metres)));
        let is_inside = |place: &&Point| place.iter().all(|metres| (250.0..750.0).contains(metres));
        places.iter().filter(is_inside).count() as f64 / 2000.0
    }

    #[test]
    fn waypoints_crowd_the_middle_and_the_other_models_do_not() {
        assert!((0.42..0.50).contains(&in_the_middle(Model::Waypoint)));
        assert!((0.15..0.28).contains(&in_the_middle(Model::Direction)));
        assert!((0.20..0.28).contains(&in_the_middle(Model::Walk)));
    }

    #[test]
    fn in_random_direction_nodes_rest_only_at_the_edge() {
        let is_at_edge =
            |place: &Point| place.iter().any(|metres| (metres - 500.0).abs() > 499.999);
        assert!(crowd(Model::Direction, Duration::from_secs(3600)).iter().all(is_at_edge));
    }
}
