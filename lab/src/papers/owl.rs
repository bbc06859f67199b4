//! OWL's experiments (§6): 100 nodes on a square kilometre, with 20 flows that come and go.

use anyhow::Result;
use manet_proto::Addition;

use super::{Design, MEDIUM, Measure, Trial, by_place, scenario};
use crate::Report;
use crate::output::Across;

const NODES: usize = 100;

/// Each row's name, its lines in a scenario, and whether it has OWL's own slow hellos. The last is
/// not the paper's: it shows what those cost.
const PROTOCOLS: [(&str, &str, bool); 4] = [
    ("AODV", "protocol = 'aodv'", false),
    ("OWL1", "protocol = 'owl'\nowl.walks = 1", true),
    ("OWL2", "protocol = 'owl'\nowl.walks = 2", true),
    ("OWL2, quick hellos", "protocol = 'owl'\nowl.walks = 2", false),
];

pub(super) fn scenario_a() -> Design {
    design(
        |trial| play(150, trial),
        |place| [63.0, 74.0, 76.0, f64::NAN][place as usize],
        |place| [13.2, 5.2, 5.4, f64::NAN][place as usize],
    )
}

pub(super) fn scenario_b() -> Design {
    design(
        |trial| play(200, trial),
        |place| [84.0, 93.0, 95.0, f64::NAN][place as usize],
        |place| [6.1, 1.4, 1.9, f64::NAN][place as usize],
    )
}

/// `delivered` and `load` are the paper's Table 2.
fn design(
    run: fn(Trial) -> Result<Vec<f64>>,
    delivered: fn(f64) -> f64,
    load: fn(f64) -> f64,
) -> Design {
    Design {
        across: Across::Names("protocol".into(), PROTOCOLS.map(|(name, ..)| name.into()).into()),
        points: by_place(PROTOCOLS.map(|_| NODES)),
        variants: &["manetd"],
        measures: vec![
            Measure::named("delivered, %").plotted("delivered").beside(delivered),
            Measure::named("load").plotted("load").beside(load),
            Measure::named("all control frames per packet"),
            Measure::named("hops"),
        ],
        run,
    }
}

/// The head start stands for the paper's stationary distribution.
fn play(range: u32, trial: Trial) -> Result<Vec<f64>> {
    let (_, lines, has_slow_hellos) = PROTOCOLS[trial.point];
    let text = format!(
        "duration = '900s'\nsettle = '45s'\nnodes = {NODES}\n{lines}\n{MEDIUM}\nflow = [{{ pairs = 20, lasts = '100s', rate = 4, bytes = 512 }}]\n[field]\nrange = {range}\nsize = [1000, 1000]\nspeeds = [1, 10]\npause = '30s'\nhead_start = '1h'"
    );
    let mut scenario = scenario(&text, trial.seed)?;
    scenario.tuning.without.extend(has_slow_hellos.then_some(Addition::QuickHellos));
    let Report { all, counts, .. } = scenario.play(&mut scenario.simulator())?;
    let per_packet = |count: u64| count as f64 / all.sent as f64;
    Ok(vec![
        all.percent().unwrap_or(f64::NAN),
        // The paper counts OWL's hellos. AODV needs none where the MAC reports failures.
        per_packet(counts.routing_messages + if has_slow_hellos { counts.hellos } else { 0 }),
        per_packet(counts.control.frames),
        all.mean_hops.unwrap_or(f64::NAN),
    ])
}
