//! What ARC with AODV delivers (§6.3), of 20 flows on 802.11.

use std::time::Duration;

use anyhow::Result;

use super::arc::{ARC, ROOMS, room};
use super::contender::{AODV, Contender, MEDIUM, RFC_AODV};
use super::design::{Design, Measure, Run, Trial, by_place, by_value, names};
use crate::output::Across;

const CONTENDERS: [Contender; 3] = [RFC_AODV, AODV, ARC];

/// The room of 100 nodes, and the usual range in metres.
const SMALL: usize = 1;
const RANGE: u32 = 250;

/// Rooms, or ranges, each with a speed in m/s.
const DELIVERIES: [(usize, u32); 4] = [(SMALL, 2), (SMALL, 10), (3, 2), (3, 10)];
const DENSITIES: [(u32, u32); 4] = [(350, 2), (350, 10), (450, 2), (450, 10)];

/// A slow speed and a fast one in m/s, and intervals around the 1 s that the paper settles on.
const SPEEDS: [u32; 2] = [2, 10];
const HELLOS_MS: [u64; 3] = [500, 1000, 2000];

pub(super) fn scenario(number: usize, range: u32, speed: u32) -> String {
    format!(
        "{MEDIUM}\nflow = [{{ pairs = 20, rate = 4, bytes = 64 }}]\n{}",
        room(number, range, speed)
    )
}

/// Figures 25a and b.
pub(super) fn delivery() -> Design {
    let name = |(room, speed): (usize, u32)| format!("{}, {speed}", ROOMS[room].0);
    let across = Across::Names("nodes, and m/s".into(), DELIVERIES.map(name).into());
    beside_aodv(across, by_place(DELIVERIES.map(|(room, _)| ROOMS[room].0)), |trial| {
        let (room, speed) = DELIVERIES[trial.point];
        play(&scenario(room, RANGE, speed), trial)
    })
}

/// Figures 25c and d.
pub(super) fn density() -> Design {
    let name = |(range, speed)| format!("{range}, {speed}");
    let across = Across::Names("range in m, and m/s".into(), DENSITIES.map(name).into());
    beside_aodv(across, by_value(0..DENSITIES.len() as u32), |trial| {
        let (range, speed) = DENSITIES[trial.point];
        play(&scenario(SMALL, range, speed), trial)
    })
}

fn beside_aodv(
    across: Across,
    points: Vec<(f64, u64)>,
    run: fn(Trial) -> Result<Vec<f64>>,
) -> Design {
    let measures = vec![
        Measure::named("delivered, %").compared().plotted("delivered"),
        Measure::named("of those with a path, %"),
        Measure::named("routing messages per packet"),
        Measure::named("searches"),
    ];
    Design { across, points, variants: names(CONTENDERS), measures, run: Run::EachPoint(run) }
}

fn play(text: &str, trial: Trial) -> Result<Vec<f64>> {
    let outcome = CONTENDERS[trial.variant].play(text, trial.seed)?;
    Ok(vec![
        outcome.delivered(),
        outcome.report.connected.percent().unwrap_or(f64::NAN),
        outcome.load(),
        outcome.report.counts.discoveries.started as f64,
    ])
}

/// Figures 23 and 24. Leaders have the same interval as the others.
pub(super) fn hellos() -> Design {
    Design {
        across: Across::Numbers("speed, m/s".into()),
        points: by_value(SPEEDS),
        variants: names(HELLOS_MS.map(|interval| format!("{interval} ms"))),
        measures: vec![
            Measure::named("delivered, %").compared().plotted("delivered"),
            Measure::named("hellos").plotted("hellos"),
        ],
        run: Run::EachPoint(|Trial { point, variant, seed }| {
            let contender = ARC.with_hellos_every(Duration::from_millis(HELLOS_MS[variant]));
            let outcome = contender.play(&scenario(SMALL, RANGE, SPEEDS[point]), seed)?;
            Ok(vec![outcome.delivered(), outcome.report.counts.hellos as f64])
        }),
    }
}
