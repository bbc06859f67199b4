//! PRDS-MR's experiment (§5.1): networks of rising size and equal density, whose nodes never rest.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;

use super::{Design, MEDIUM, Measure, Trial, by_nodes, scenario};
use crate::Report;
use crate::output::Across;
use crate::scenario::{Moment, STEP};

/// Table 1: nodes, their field in metres, and the seconds that they run.
const SIZES: [(usize, [u32; 2], u32); 5] = [
    (50, [1500, 300], 500),
    (100, [2200, 600], 500),
    (200, [3500, 900], 300),
    (500, [4500, 1500], 300),
    (1000, [5500, 2500], 300),
];

/// The lines of each variant. With one answer, every route comes from a search of its own.
const VARIANTS: [&str; 4] = [
    "protocol = 'aodv'",
    "protocol = 'prds'\nprds = { answers = 1, copies = 'all' }",
    "protocol = 'prds'\nprds = { answers = 1, copies = 2 }",
    "protocol = 'prds'\nprds = { answers = 1, copies = 1 }",
];

pub(super) fn sizes() -> Design {
    Design {
        across: Across::Numbers("nodes".into()),
        points: by_nodes(SIZES.map(|(nodes, ..)| nodes)),
        variants: &["aodv", "n0 = all", "n0 = 2", "n0 = 1"],
        measures: vec![
            Measure::named("route lifetime, s").compared().plotted("lifetime"),
            Measure::named("hops").compared().plotted("hops"),
            Measure::named("routing messages per packet").compared().plotted("overhead"),
            Measure::named("delivered, %").compared().plotted("delivered"),
        ],
        run: play,
    }
}

fn play(Trial { point, variant, seed }: Trial) -> Result<Vec<f64>> {
    let (nodes, size, seconds) = SIZES[point];
    let text = format!(
        "duration = '{seconds}s'\nsettle = '3s'\nnodes = {nodes}\n{}\n{MEDIUM}\nflow = [{{ pairs = 10, rate = 4, bytes = 512 }}]\nfield = {{ range = 250, size = {size:?}, speeds = [0, 20], gps = true }}",
        VARIANTS[variant]
    );
    let (scenario, mut lives) = (scenario(&text, seed)?, Lives::default());
    let Report { all, counts, .. } =
        scenario.play_watched(&mut scenario.simulator(), |moment| lives.watch(&moment))?;
    Ok(vec![
        lives.mean(),
        all.mean_hops.unwrap_or(f64::NAN),
        counts.routing_messages as f64 / all.sent as f64,
        all.percent().unwrap_or(f64::NAN),
    ])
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
