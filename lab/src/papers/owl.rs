//! OWL's experiments (§6): 100 nodes on a square kilometre, with flows that come and go.

use anyhow::Result;
use manet_proto::Addition;

use super::contender::{AODV, Contender, MEDIUM, RFC_AODV};
use super::design::{Design, Measure, Run, Trial, by_place, by_value, names};
use crate::output::Across;

const NODES: usize = 100;

const ONE_WALK: Contender = Contender::new("", "protocol = 'owl'\nowl.walks = 1");
const TWO_WALKS: Contender = Contender::new("", "protocol = 'owl'\nowl.walks = 2");

/// The last is not the paper's, and is left out of the sweeps. It shows what OWL's slow hellos cost.
const CONTENDERS: [Contender; 5] = [
    RFC_AODV,
    AODV,
    // Local repair is part of OWL's paper (§5.2.2).
    ONE_WALK.varied("OWL1", |it| it == Addition::LocalRepair),
    TWO_WALKS.varied("OWL2", |it| it == Addition::LocalRepair),
    TWO_WALKS
        .varied("OWL2, quick", |it| matches!(it, Addition::LocalRepair | Addition::QuickHellos)),
];

/// The text gives neither axis, so these lie around the 20 flows and the 30 s of its table 2.
const FLOWS: [u32; 3] = [10, 30, 50];
const PAUSES_S: [u32; 3] = [0, 100, 300];

/// The head start stands for the paper's stationary distribution.
pub(super) fn scenario(range: u32, flows: u32, pause: u32) -> String {
    format!(
        "duration = '900s'\nsettle = '45s'\nnodes = {NODES}\n{MEDIUM}\nflow = [{{ pairs = {flows}, lasts = '100s', rate = 4, bytes = 512 }}]\n[field]\nrange = {range}\nsize = [1000, 1000]\nspeeds = [1, 10]\npause = '{pause}s'\nhead_start = '1h'"
    )
}

pub(super) fn scenario_a() -> Design {
    table_2(
        |trial| play(trial.point, &scenario(150, 20, 30), trial.seed),
        |place| in_row([63.0, 74.0, 76.0], place),
        |place| in_row([13.2, 5.2, 5.4], place),
    )
}

pub(super) fn scenario_b() -> Design {
    table_2(
        |trial| play(trial.point, &scenario(200, 20, 30), trial.seed),
        |place| in_row([84.0, 93.0, 95.0], place),
        |place| in_row([6.1, 1.4, 1.9], place),
    )
}

/// The paper's figure for the contender at `place`.
fn in_row([aodv, one_walk, two_walks]: [f64; 3], place: f64) -> f64 {
    [aodv, f64::NAN, one_walk, two_walks, f64::NAN][place as usize]
}

/// `delivered` and `load` are the paper's.
fn table_2(
    run: fn(Trial) -> Result<Vec<f64>>,
    delivered: fn(f64) -> f64,
    load: fn(f64) -> f64,
) -> Design {
    let [own_delivered, own_load, rest @ ..] = measures();
    Design {
        across: Across::Names("protocol".into(), names(CONTENDERS)),
        points: by_place(CONTENDERS.map(|_| NODES)),
        variants: names(["here"]),
        measures: [own_delivered.beside(delivered), own_load.beside(load)]
            .into_iter()
            .chain(rest.map(|measure| Measure::named(measure.name)))
            .collect(),
        run: Run::EachPoint(run),
    }
}

/// Figures 4, 6, 8 and 10.
pub(super) fn flows() -> Design {
    sweep("flows", FLOWS, |trial| {
        play(trial.variant, &scenario(150, FLOWS[trial.point], 30), trial.seed)
    })
}

/// Figures 5, 7 and 9.
pub(super) fn pause() -> Design {
    sweep("pause, s", PAUSES_S, |trial| {
        play(trial.variant, &scenario(150, 20, PAUSES_S[trial.point]), trial.seed)
    })
}

fn sweep(axis: &str, values: [u32; 3], run: fn(Trial) -> Result<Vec<f64>>) -> Design {
    Design {
        across: Across::Numbers(axis.into()),
        points: by_value(values),
        variants: names(&CONTENDERS[..4]),
        measures: measures().into(),
        run: Run::EachPoint(run),
    }
}

fn measures() -> [Measure; 7] {
    [
        Measure::named("delivered, %").plotted("delivered"),
        Measure::named("routing messages and hellos per packet").plotted("load"),
        Measure::named("without hellos"),
        Measure::named("delay, ms").plotted("delay"),
        Measure::named("requests for each route found").plotted("requests"),
        Measure::named("hops"),
        Measure::named("all control frames per packet"),
    ]
}

fn play(contender: usize, text: &str, seed: u64) -> Result<Vec<f64>> {
    let run = CONTENDERS[contender].play(text, seed)?;
    Ok(vec![
        run.delivered(),
        run.load_with_hellos(),
        run.load(),
        run.delay_ms(),
        run.requests_per_route(),
        run.hops(),
        run.frames(),
    ])
}
