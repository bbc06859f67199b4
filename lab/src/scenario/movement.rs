//! Where nodes are, as time passes.

use std::time::Duration;

use fastrand::Rng;

use crate::Point;
use crate::topology::distance;

/// The ground that nodes stand on, and how far their radios reach.
pub(super) struct Field {
    pub(super) range: f64,
    /// The area for nodes without a position.
    pub(super) size: Point,
    /// With these, such nodes roam by the random waypoint model.
    pub(super) speeds: Option<[f64; 2]>,
    pub(super) pause: Duration,
    pub(super) positions: Vec<Option<Point>>,
    /// Each node knows its own place and velocity.
    pub(super) gps: bool,
}

/// A straight walk, from wherever the node is.
#[derive(Clone, Copy)]
pub(super) struct Walk {
    pub(super) target: Point,
    pub(super) speed: f64,
}

struct Walker {
    place: Point,
    walk: Option<Walk>,
    /// When it next sets off by itself, if it roams.
    roams_from: Option<Duration>,
}

pub(super) struct Movement<'a> {
    field: &'a Field,
    walkers: Vec<Walker>,
    rng: Rng,
}

impl<'a> Movement<'a> {
    pub(super) fn new(field: &'a Field, mut rng: Rng) -> Self {
        let walker = |position: &Option<Point>| Walker {
            place: position.unwrap_or_else(|| somewhere(field, &mut rng)),
            walk: None,
            roams_from: position.is_none().then_some(Duration::ZERO),
        };
        Self { field, walkers: field.positions.iter().map(walker).collect(), rng }
    }

    pub(super) fn topology(&self) -> crate::Topology {
        let places: Vec<Point> = self.walkers.iter().map(|walker| walker.place).collect();
        crate::Topology::within(&places, self.field.range)
    }

    /// The place and velocity of each node that knows them.
    pub(super) fn fixes(&self) -> impl Iterator<Item = (Point, Point)> {
        self.walkers.iter().filter(|_| self.field.gps).map(|Walker { place, walk, .. }| {
            let velocity = |Walk { target, speed }| {
                [0, 1].map(|axis| {
                    speed * (target[axis] - place[axis])
                        / distance(*place, target).max(f64::MIN_POSITIVE)
                })
            };
            (*place, walk.map(velocity).unwrap_or_default())
        })
    }

    pub(super) fn send(&mut self, node: usize, walk: Walk) {
        self.walkers[node].walk = Some(walk);
    }

    /// Moves the nodes through the `span` that ends `now`, and says whether any did move.
    pub(super) fn advance(&mut self, now: Duration, span: Duration) -> bool {
        let mut moved = false;
        for walker in &mut self.walkers {
            if let Some([slowest, fastest]) = self.field.speeds
                && walker.walk.is_none()
                && walker.roams_from.is_some_and(|from| from <= now)
            {
                let speed = slowest + (fastest - slowest) * self.rng.f64();
                walker.walk = Some(Walk { target: somewhere(self.field, &mut self.rng), speed });
            }
            let Some(Walk { target, speed }) = walker.walk else { continue };
            let share = speed * span.as_secs_f64() / distance(walker.place, target);
            if share < 1.0 {
                walker.place = [0, 1]
                    .map(|axis| walker.place[axis] + (target[axis] - walker.place[axis]) * share);
            } else {
                let roams_from = walker.roams_from.map(|_| now + self.field.pause);
                *walker = Walker { place: target, walk: None, roams_from };
            }
            moved = true;
        }
        moved
    }
}

fn somewhere(field: &Field, rng: &mut Rng) -> Point {
    field.size.map(|side| side * rng.f64())
}
