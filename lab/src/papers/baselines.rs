//! The two AODVs that the protocols are compared with. The simulator's RFC 3561 is checked against ns-3's, and
//! its losses are set beside those of manetd's.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use itertools::Itertools;
use manet_problem::problem;
use manet_proto::Addition;

use super::contender::{AODV, Contender, MEDIUM, RFC_AODV};
use super::design::{Design, Measure, Run, Trial, by_value, names};
use super::{arc_traffic, owl, prds};
use crate::netns::program;
use crate::output::Across;
use crate::topology::distance;
use crate::{Point, Testbed};

const PROGRAM: &str = "manetlab-ns3-aodv";

/// The smallest network of PRDS's paper, which is also the usual one for AODV.
const NODES: usize = 50;
const FIELD: Point = [1500.0, 300.0];
const RANGE: u32 = 250;
const FLOWS: usize = 10;

/// ns-3 is far slower than the simulator.
const SECONDS: u32 = 60;

/// The fastest that nodes move, in m/s. The slowest is 1.
const SPEEDS: [u32; 2] = [2, 20];

pub(super) fn beside_ns3() -> Design {
    Design {
        across: Across::Numbers("fastest speed, m/s".into()),
        points: by_value(SPEEDS),
        variants: names(["ns-3", "ns-3, no hellos", "RFC 3561"]),
        measures: vec![
            Measure::named("delivered, %").compared().plotted("delivered"),
            Measure::named("routing messages per packet").compared().plotted("load"),
            Measure::named("hops").compared(),
            Measure::named("delay, ms"),
        ],
        run: Run::EachPoint(on_one_movement_file),
    }
}

fn on_one_movement_file(Trial { point, variant, seed }: Trial) -> Result<Vec<f64>> {
    let (mut rng, file) = (Rng::with_seed(seed).fork(), tempfile::NamedTempFile::new()?);
    std::fs::write(&file, random_waypoints(SPEEDS[point].into(), &mut rng)?)?;
    // Places are random, so any pairs will do.
    let flows = (0..FLOWS).map(|flow| (flow, FLOWS + flow, rng.u32(1000..5000))).collect_vec();
    if let Some(&has_hellos) = [true, false].get(variant) {
        return on_ns3(file.path(), &flows, has_hellos, seed);
    }
    let mut text = format!(
        "duration = '{SECONDS}s'\n{MEDIUM}\n[field]\nrange = {RANGE}\nmovement = {:?}\n",
        file.path()
    );
    for (from, to, begin) in flows {
        writeln!(
            text,
            "[[flow]]\nfrom = 'n{}'\nto = 'n{}'\nbegin = '{begin}ms'\nrate = 4",
            from + 1,
            to + 1
        )?;
    }
    let outcome = RFC_AODV.play(&text, seed)?;
    Ok(vec![outcome.delivered(), outcome.load(), outcome.hops(), outcome.delay_ms()])
}

/// A movement file of ns-2's, in which nodes never rest.
fn random_waypoints(fastest: f64, rng: &mut Rng) -> Result<String> {
    let mut text = String::new();
    for node in 0..NODES {
        let (mut at, mut place) = (0.0, FIELD.map(|side| side * rng.f64()));
        writeln!(text, "$node_({node}) set X_ {}\n$node_({node}) set Y_ {}", place[0], place[1])?;
        while at < SECONDS.into() {
            let (target @ [x, y], speed) =
                (FIELD.map(|side| side * rng.f64()), 1.0 + (fastest - 1.0) * rng.f64());
            writeln!(text, "$ns_ at {at} \"$node_({node}) setdest {x} {y} {speed}\"")?;
            (at, place) = (at + distance(place, target) / speed, target);
        }
    }
    Ok(text)
}

/// Each flow has its ends, and the millisecond at which it begins.
fn on_ns3(
    movement: &Path,
    flows: &[(usize, usize, u32)],
    has_hellos: bool,
    seed: u64,
) -> Result<Vec<f64>> {
    let missing = problem!(
        "{PROGRAM} is neither beside manetlab nor on the PATH",
        "Run `make papers`, which builds it and installs ns-3."
    );
    let mut command = Command::new(program(PROGRAM).map_err(|_| missing)?);
    command.arg(seed.to_string()).arg(movement).args(names([NODES as u32, RANGE, SECONDS]));
    for &(from, to, begin) in flows {
        command.args(names([from as f64, to as f64, f64::from(begin) / 1e3]));
    }
    command.env(
        "NS_ATTRIBUTE_DEFAULT",
        format!("ns3::aodv::RoutingProtocol::EnableHello={has_hellos}"),
    );
    let output = command.output()?;
    ensure!(
        output.status.success(),
        "{PROGRAM} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let numbers: Vec<f64> =
        String::from_utf8(output.stdout)?.split_whitespace().map(str::parse).try_collect()?;
    let (sent, delivered, delay, hops, messages) =
        numbers.into_iter().collect_tuple().with_context(|| format!("{PROGRAM} gave no result"))?;
    Ok(vec![100.0 * delivered / sent, messages / sent, hops, delay])
}

const BASELINES: [Contender; 4] = [
    RFC_AODV,
    AODV,
    AODV.varied("with local repair", |it| {
        matches!(it, Addition::QuickHellos | Addition::LocalRepair)
    }),
    AODV.varied("as shipped", |_| true),
];

pub(super) fn losses() -> Design {
    let settings = ["ARC, 100 nodes, 10 m/s", "OWL, A", "PRDS, 100 nodes"];
    Design {
        across: Across::Names("experiment".into(), names(settings)),
        points: by_value(0..settings.len() as u32),
        variants: names(BASELINES),
        measures: vec![
            Measure::named("delivered, %"),
            Measure::named("sent with no path, %"),
            Measure::named("refused at the source, %"),
            Measure::named("refused at a relay, %"),
            Measure::named("lost in a queue or on a link, %"),
            Measure::named("hops"),
            Measure::named("searches per 100 packets"),
            Measure::named("all control frames per packet"),
        ],
        run: Run::EachPoint(|Trial { point, variant, seed }| {
            let texts =
                [arc_traffic::scenario(1, 250, 10), owl::scenario(150, 20, 30), prds::by_size(1)];
            let outcome = BASELINES[variant].play(&texts[point], seed)?;
            let (sim, report) = (&outcome.sim, &outcome.report);
            let percent = |count: usize| 100.0 * count as f64 / report.all.sent as f64;
            let lost = (0..sim.sent().len()).filter(|&packet| sim.sent()[packet].arrival.is_none());
            let fates = lost.counts_by(|packet| sim.refusal(packet).map(|it| it.is_at_source));
            let share = |fate| percent(fates.get(&fate).copied().unwrap_or_default());
            Ok(vec![
                outcome.delivered(),
                percent(report.all.sent - report.connected.sent),
                share(Some(true)),
                share(Some(false)),
                share(None),
                outcome.hops(),
                percent(report.counts.discoveries.started as usize),
                outcome.frames(),
            ])
        }),
    }
}
