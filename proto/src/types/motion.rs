//! Where nodes are, how they move, and so how long they stay in range.

/// Metres in a degree of latitude.
const DEGREE: f64 = 111_195.0;

/// Steps in a degree, which makes one about a centimetre.
const STEPS: f64 = 1e7;

/// A receiver that stands still reports speeds up to this, in m/s.
const STANDING: f64 = 0.3;

/// Metres, or metres a second: east, north and up.
type Vector = [f64; 3];

/// A velocity, in centimetres a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Velocity {
    pub(crate) east: i16,
    pub(crate) north: i16,
    pub(crate) up: i16,
}

impl Velocity {
    /// One of so many metres a second east, north and up.
    pub fn new(speeds: Vector) -> Self {
        let moves = dot(speeds, speeds).sqrt() > STANDING;
        let [east, north, up] =
            speeds.map(|speed| if moves { (speed * 100.0).round() as i16 } else { 0 });
        Self { east, north, up }
    }

    pub(crate) fn vector(self) -> Vector {
        [self.east, self.north, self.up].map(|speed| f64::from(speed) / 100.0)
    }
}

/// A place on Earth, and a velocity if that is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Motion {
    pub(crate) latitude: i32,
    pub(crate) longitude: i32,
    /// Metres above the sea.
    pub(crate) altitude: Option<i16>,
    pub(crate) velocity: Option<Velocity>,
}

impl Motion {
    /// One at these degrees and metres, if they are on Earth.
    pub fn new(
        latitude: f64,
        longitude: f64,
        altitude: Option<f64>,
        velocity: Option<Velocity>,
    ) -> Option<Self> {
        let possible = latitude.abs() <= 90.0
            && longitude.abs() <= 180.0
            && altitude.is_none_or(|metres| metres.abs() <= i16::MAX.into());
        possible.then(|| Self {
            latitude: (latitude * STEPS).round() as i32,
            longitude: (longitude * STEPS).round() as i32,
            altitude: altitude.map(|metres| metres.round() as i16),
            velocity,
        })
    }

    /// Its latitude and longitude.
    pub(crate) fn degrees(self) -> [f64; 2] {
        [self.latitude, self.longitude].map(|steps| f64::from(steps) / STEPS)
    }

    /// The same, so many metres east and north.
    pub fn shifted(self, [east, north]: [f64; 2]) -> Self {
        let [latitude, longitude] = self.degrees();
        let longitude = around(longitude + east / (DEGREE * libm::cos(latitude.to_radians())));
        Self::new(latitude + north / DEGREE, longitude, self.altitude.map(f64::from), self.velocity)
            .unwrap_or(self)
    }

    /// Where it will be, if it keeps its course.
    pub(crate) fn after(self, seconds: f64) -> Self {
        let [east, north, _] = self.velocity.unwrap_or_default().vector();
        self.shifted([east * seconds, north * seconds])
    }

    /// The way from `other` to here. Over a radio's range the Earth is flat.
    fn offset(self, other: Self) -> Vector {
        let ([latitude, longitude], [their_latitude, their_longitude]) =
            (self.degrees(), other.degrees());
        let east = around(longitude - their_longitude)
            * libm::cos(latitude.midpoint(their_latitude).to_radians());
        let up = self
            .altitude
            .zip(other.altitude)
            .map_or(0.0, |(own, theirs)| f64::from(own) - f64::from(theirs));
        [east * DEGREE, (latitude - their_latitude) * DEGREE, up]
    }

    /// The paper's DIS, in metres.
    pub fn distance(self, other: Self) -> f64 {
        let offset = self.offset(other);
        dot(offset, offset).sqrt()
    }

    /// The paper's LAT, in seconds: how long the two stay within `range`. They hear each other now,
    /// so their range is at least their distance.
    pub(crate) fn link_lifetime(self, other: Self, range: f64) -> Option<f64> {
        let ([u1, v1, w1], [u2, v2, w2]) = (self.velocity?.vector(), other.velocity?.vector());
        let (offset @ [x, y, z], velocity @ [u, v, w]) =
            (self.offset(other), [u1 - u2, v1 - v2, w1 - w2]);
        let (speed_squared, across) =
            (dot(velocity, velocity), [u * y - v * x, v * z - w * y, u * z - w * x]);
        if speed_squared == 0.0 {
            return Some(f64::INFINITY);
        }
        let (a, b) = (speed_squared * range.max(self.distance(other)).powi(2), dot(across, across));
        Some((((a - b).max(0.0).sqrt() - dot(offset, velocity)) / speed_squared).max(0.0))
    }
}

/// Degrees of longitude, taken round the date line if they cross it.
fn around(degrees: f64) -> f64 {
    (degrees + 180.0).rem_euclid(360.0) - 180.0
}

fn dot(a: Vector, b: Vector) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_links_lifetime_is_the_moment_at_which_small_steps_leave_the_range() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            let mut random = |most: f64| most * (2.0 * rng.f64() - 1.0);
            let (latitude, longitude) =
                (random(80.0), [random(180.0), 180.0][usize::from(random(1.0) > 0.5)]);
            let [(a, mut here), (b, mut there)] = [0, 1].map(|_| {
                let (place, velocity) = (
                    [random(80.0), random(80.0), random(30.0).round()],
                    Velocity::new([random(20.0), random(20.0), random(2.0)]),
                );
                let origin =
                    Motion::new(latitude, longitude, Some(place[2]), Some(velocity)).unwrap();
                (origin.shifted([place[0], place[1]]), place)
            });
            let mut steps = 0;
            while (0..3).map(|axis| (here[axis] - there[axis]).powi(2)).sum::<f64>().sqrt() <= 250.0
            {
                for (place, motion) in [(&mut here, a), (&mut there, b)] {
                    (0..3).for_each(|axis| {
                        place[axis] += motion.velocity.unwrap().vector()[axis] / 100.0
                    });
                }
                steps += 1;
            }
            let (predicted, found) = (a.link_lifetime(b, 250.0).unwrap(), f64::from(steps) / 100.0);
            assert!(
                (predicted - found).abs() < 0.02 + found / 1000.0,
                "{predicted} against {found}"
            );
        }
    }

    #[test]
    fn nodes_that_move_alike_never_part_and_those_beyond_the_range_part_at_once() {
        let moving =
            |east| Motion::new(50.0, 8.0, None, Some(Velocity::new([east, 0.0, 0.0]))).unwrap();
        let far = |east| moving(east).shifted([300.0, 0.0]);
        assert_eq!(moving(5.0).link_lifetime(far(5.0), 100.0), Some(f64::INFINITY));
        assert_eq!(moving(0.0).link_lifetime(far(0.2), 100.0), Some(f64::INFINITY));
        assert!(moving(0.0).link_lifetime(far(5.0), 100.0).unwrap() < 1e-3);
    }

    #[test]
    fn the_date_line_is_no_distance_and_a_missing_altitude_no_height() {
        let (west, east) = (
            Motion::new(0.0, 179.9999, Some(900.0), None),
            Motion::new(0.0, -179.9999, None, None),
        );
        assert_eq!(west.unwrap().distance(east.unwrap()).round(), 22.0);
    }

    #[test]
    fn numbers_that_are_no_place_are_refused() {
        for (latitude, longitude, altitude) in
            [(f64::NAN, 0.0, 0.0), (91.0, 0.0, 0.0), (0.0, -181.0, 0.0), (0.0, 0.0, f64::NAN)]
        {
            assert_eq!(Motion::new(latitude, longitude, Some(altitude), None), None);
        }
    }
}
