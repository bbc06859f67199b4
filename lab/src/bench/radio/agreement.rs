//! The same experiments on the simulator's radio and on ns-3's, to show how far the two agree.

use std::time::Duration;

use anyhow::{Context, Result};
use manet_proto::Protocol;
use manet_proto::stats::Frames;

use super::figures::figures;
use super::trial::{Finding, Named, Trial};
use super::{RadioTestbed, Workload};
use crate::bench::{Bench, cell, ratio};
use crate::lateness::footnote;
use crate::netns::Router;
use crate::table::table;
use crate::topology::pairs;
use crate::{Bitrate, LinkFaults, Point, RadioModel, Testbed};

/// The distances in metres at which broadcasts are counted, and how many nodes send them.
const LISTENERS: [f64; 6] = [80.0, 100.0, 120.0, 140.0, 170.0, 200.0];
const BEACONS: usize = 16;

/// The lengths of the links that carry TCP alone.
const LINKS: [f64; 6] = [20.0, 60.0, 80.0, 100.0, 120.0, 140.0];

/// The hops of a chain, and the length of each.
const CHAINS: [(usize, f64); 2] = [(2, 60.0), (4, 60.0)];

const LISTENING: Duration = Duration::from_secs(30);
const TRANSFER: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
enum Experiment {
    Broadcasts(Bitrate),
    Chain { hops: usize, metres: f64 },
    Workload(Workload),
}

impl Experiment {
    fn all() -> Vec<Self> {
        let broadcasts = [Bitrate::OFDM[0], Bitrate::OFDM[2]].map(Self::Broadcasts);
        let chains = LINKS.map(|metres| (1, metres)).into_iter().chain(CHAINS);
        let chains = chains.map(|(hops, metres)| Self::Chain { hops, metres });
        let workloads = Workload::ALL.into_iter().filter(|&it| it != Workload::Idle);
        broadcasts.into_iter().chain(chains).chain(workloads.map(Self::Workload)).collect()
    }

    fn run(self, trial: Trial) -> Result<Finding> {
        match self {
            Self::Broadcasts(broadcast_rate) => {
                let radio = RadioModel { broadcast_rate, ..trial.radio };
                let trial = Trial { router: Router::Manetd(Protocol::Cob), radio, ..trial };
                let places = [&[[0.0; 2]; BEACONS][..], &LISTENERS.map(|x| [x, 0.0])].concat();
                trial.find(trial.open(&places)?, |testbed| broadcasts(testbed, broadcast_rate))
            }
            Self::Chain { hops, metres } => {
                let places: Vec<Point> = (0..=hops).map(|hop| [metres * hop as f64, 0.0]).collect();
                let name = format!("TCP over {hops} × {metres} m, Mbit/s");
                trial.find(trial.settled(&places)?, |testbed| {
                    Ok(vec![(name, Some(testbed.throughput(0, hops, TRANSFER)?))])
                })
            }
            Self::Workload(workload) => {
                let of_the_air = figures(workload).into_iter().filter(|it| !it.is_overhead());
                trial.workload(workload, &of_the_air.collect::<Vec<_>>())
            }
        }
    }
}

/// The share of hellos that each listener gets. The beacons hear nobody, so they send nothing else.
fn broadcasts(testbed: &mut dyn Testbed, rate: Bitrate) -> Result<Named> {
    let nodes = 0..testbed.topology().count();
    let cut = pairs(nodes.end).filter(|&(from, to)| from >= BEACONS || to < BEACONS);
    testbed.set_faults(&cut.map(|ends| (ends, None)).collect::<LinkFaults>())?;
    // The listeners are up before the first hello, and the beacons are out of step.
    for node in nodes.rev() {
        testbed.start(node)?;
        testbed.await_daemons()?;
        testbed.wait(Duration::from_millis(130))?;
    }
    testbed.wait(LISTENING)?;
    let frames = |node| -> Result<Frames> { Ok(testbed.stats(node)?.context("no daemon")?.frames) };
    let sent = (0..BEACONS).map(|node| Ok(frames(node)?.sent)).sum::<Result<u64>>()?;
    let share = |(metres, node)| {
        let name = format!("broadcasts at {} Mbit/s over {metres} m, %", rate.mbit());
        Ok((name, Some(100.0 * frames(node)?.received as f64 / sent as f64)))
    };
    LISTENERS.into_iter().zip(BEACONS..).map(share).collect()
}

pub(super) fn table_of(bench: &Bench) -> Result<String> {
    let run =
        |on, experiment: Experiment, seed| experiment.run(bench.trial(on, &Router::Oracle, seed));
    let take =
        |on| bench.take("Agreement", &Experiment::all(), false, |&it, seed| run(on, it, seed));
    let (simulated, real) = (take(RadioTestbed::Sim)?, take(RadioTestbed::Ns3)?);
    let [ours, theirs] = [&simulated, &real].map(|all| all.iter().flat_map(|it| &it.figures));
    let rows = ours.zip(theirs).map(|(&(ref name, ours), &(_, theirs))| {
        [name.clone(), cell(ours), cell(theirs), cell(ratio(ours, theirs))]
    });
    let late = real.iter().filter_map(|it| it.late_percent);
    Ok(table(["FIGURE", "SIMULATOR", "NS-3", "RATIO"], rows) + &footnote(late))
}
