//! How strongly a frame arrives: path loss, slow shadowing and fast fading. A power is a multiple of
//! the noise floor.

use std::collections::HashMap;
use std::f64::consts::{LN_10, TAU};
use std::time::Duration;

use fastrand::Rng;

use crate::topology::distance;
use crate::{LinkFaults, Point};

/// In dBm.
const NOISE_FLOOR: f64 = -94.0;

/// The power at a metre or less, which is 70 dB. It falls with the cube of the distance.
const POWER_AT_A_METRE: f64 = 1e7;

/// Beyond these metres a signal is 15 dB below the noise, and is left out.
const HORIZON: f64 = 700.0;

/// The standard deviation of shadowing in dB, and the time in which its correlation falls to 1/e.
const SHADOWING: f64 = 3.0;
const SHADOW_MEMORY: Duration = Duration::from_secs(2);

/// A sender's paths are worked out again when they are this old.
const PATH_LIFETIME: Duration = Duration::from_millis(50);

pub(super) fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

pub(super) fn dbm(power: f64) -> f64 {
    NOISE_FLOOR + decibels(power)
}

/// Where the radios are, and what stands between them.
pub(in crate::sim) struct Terrain {
    pub(in crate::sim) places: Vec<Point>,
    pub(in crate::sim) faults: LinkFaults,
}

/// A frame at one radio.
#[derive(Clone, Copy)]
pub(super) struct Signal {
    pub(super) hearer: usize,
    pub(super) power: f64,
}

/// The mean signals of one sender.
#[derive(Clone, Default)]
struct Paths {
    means: Vec<Signal>,
    good_until: Duration,
}

/// How far a link is from its mean level, both ways.
struct Shadow {
    decibels: f64,
    at: Duration,
}

pub(super) struct Channel {
    paths: Vec<Paths>,
    shadows: HashMap<(usize, usize), Shadow>,
    rng: Rng,
}

impl Channel {
    pub(super) fn new(count: usize, rng: Rng) -> Self {
        Self { paths: vec![Paths::default(); count], shadows: HashMap::new(), rng }
    }

    pub(super) fn forget_paths(&mut self) {
        self.paths.iter_mut().for_each(|paths| paths.good_until = Duration::ZERO);
    }

    /// The signals of one frame.
    pub(super) fn signals(&mut self, now: Duration, from: usize, terrain: &Terrain) -> Vec<Signal> {
        if now >= self.paths[from].good_until {
            let means = (0..terrain.places.len()).filter_map(|hearer| {
                let length = distance(terrain.places[from], terrain.places[hearer]).max(1.0);
                let is_cut = || terrain.faults.get(&(from, hearer)) == Some(&None);
                (hearer != from && length <= HORIZON && !is_cut()).then(|| Signal {
                    hearer,
                    power: POWER_AT_A_METRE / length.powi(3) * self.shadow(now, from, hearer),
                })
            });
            self.paths[from] = Paths { means: means.collect(), good_until: now + PATH_LIFETIME };
        }
        let faded = |mean: &Signal| Signal { power: mean.power * fading(&mut self.rng), ..*mean };
        self.paths[from].means.iter().map(faded).collect()
    }

    /// The gain of shadowing, which is a Gauss-Markov process in dB.
    fn shadow(&mut self, now: Duration, a: usize, b: usize) -> f64 {
        let first = || Shadow { decibels: SHADOWING * normal(&mut self.rng), at: now };
        let shadow = self.shadows.entry((a.min(b), a.max(b))).or_insert_with(first);
        if now - shadow.at >= PATH_LIFETIME {
            let correlation = (-(now - shadow.at).div_duration_f64(SHADOW_MEMORY)).exp();
            let change = SHADOWING * (1.0 - correlation.powi(2)).sqrt() * normal(&mut self.rng);
            *shadow = Shadow { decibels: correlation * shadow.decibels + change, at: now };
        }
        (shadow.decibels * LN_10 / 10.0).exp()
    }
}

/// The gain of Nakagami fading with m = 3, which is the mean of three exponential variables.
fn fading(rng: &mut Rng) -> f64 {
    const BITS: u32 = 21;
    let bits = rng.u64(..);
    let uniform = |part: u32| {
        (f64::from((bits >> (part * BITS)) as u32 % (1 << BITS)) + 0.5) / f64::from(1 << BITS)
    };
    -(uniform(0) * uniform(1) * uniform(2)).ln() / 3.0
}

/// A standard normal variable, by Box and Muller's method.
fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()
}
