//! PRDS-MR's experiments (§5), whose nodes know their positions and never rest.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;

use super::contender::{AODV, Contender, MEDIUM, RFC_AODV};
use super::design::{Design, Measure, Run, Trial, by_nodes, by_value, names};
use crate::output::Across;
use crate::scenario::{Moment, STEP};

/// Table 1: nodes, their field in metres, and the seconds that they run. The two largest run for a third of the
/// paper's time, which keeps all the experiments within two hours.
const SIZES: [(usize, [u32; 2], u32); 5] = [
    (50, [1500, 300], 500),
    (100, [2200, 600], 500),
    (200, [3500, 900], 300),
    (500, [4500, 1500], 100),
    (1000, [5500, 2500], 100),
];

/// The fastest that nodes move in §5.2, in m/s.
const SPEEDS: [u32; 3] = [1, 10, 25];

/// Those runs are shorter than the paper's 500 s for the same reason.
const SECONDS_BY_SPEED: u32 = 200;

/// With one answer, every route comes from a search of its own.
const CONTENDERS: [Contender; 5] = [
    RFC_AODV,
    AODV,
    Contender::new("n0 = all", "protocol = 'prds'\nprds = { answers = 1, copies = 'all' }"),
    Contender::new("n0 = 2", "protocol = 'prds'\nprds = { answers = 1, copies = 2 }"),
    Contender::new("n0 = 1", "protocol = 'prds'\nprds = { answers = 1, copies = 1 }"),
];

fn scenario((nodes, size, seconds): (usize, [u32; 2], u32), fastest: u32) -> String {
    format!(
        "duration = '{seconds}s'\nsettle = '3s'\nnodes = {nodes}\n{MEDIUM}\nflow = [{{ pairs = 10, rate = 4, bytes = 512 }}]\nfield = {{ range = 250, size = {size:?}, speeds = [0, {fastest}], gps = true }}"
    )
}

/// The scenario of one of the [`SIZES`].
pub(super) fn by_size(number: usize) -> String {
    scenario(SIZES[number], 20)
}

/// Figure 6.
pub(super) fn sizes() -> Design {
    design("nodes", by_nodes(SIZES.map(|(nodes, ..)| nodes)), |trial| {
        play(&by_size(trial.point), trial)
    })
}

/// Figure 7.
pub(super) fn speeds() -> Design {
    design("fastest speed, m/s", by_value(SPEEDS), |trial| {
        play(&scenario((100, [1500, 300], SECONDS_BY_SPEED), SPEEDS[trial.point]), trial)
    })
}

fn design(axis: &str, points: Vec<(f64, u64)>, run: fn(Trial) -> Result<Vec<f64>>) -> Design {
    Design {
        across: Across::Numbers(axis.into()),
        points,
        variants: names(CONTENDERS),
        measures: vec![
            Measure::named("route lifetime, s").compared().plotted("lifetime"),
            Measure::named("hops").compared().plotted("hops"),
            Measure::named("routing messages per packet").compared().plotted("overhead"),
            Measure::named("delivered, %").compared().plotted("delivered"),
            Measure::named("delay, ms").plotted("delay"),
        ],
        run: Run::EachPoint(run),
    }
}

fn play(text: &str, Trial { variant, seed, .. }: Trial) -> Result<Vec<f64>> {
    let mut lives = Lives::default();
    let run = CONTENDERS[variant].play_watched(text, seed, |moment| lives.watch(&moment))?;
    Ok(vec![lives.mean(), run.hops(), run.load(), run.delivered(), run.delay_ms()])
}

/// Times each route of a flow, from when it is whole until one of its links is out of range.
#[derive(Default)]
struct Lives {
    living: BTreeSet<Vec<usize>>,
    /// Those that outlive the run count too, or long lives would be left out.
    lived: Duration,
    ended: u32,
}

impl Lives {
    fn watch(&mut self, Moment { flows, testbed, .. }: &Moment) -> Result<()> {
        let holds = |route: &[usize]| {
            route.windows(2).all(|link| testbed.topology().edge(link[0], link[1]).is_some())
        };
        self.lived += STEP * self.living.len() as u32;
        self.ended += self.living.extract_if(.., |route| !holds(route)).count() as u32;
        for &(from, to) in flows {
            let route = testbed.route(from, to)?;
            if route.last() == Some(&to) && holds(&route) {
                self.living.insert(route);
            }
        }
        Ok(())
    }

    fn mean(&self) -> f64 {
        self.lived.as_secs_f64() / f64::from(self.ended)
    }
}
