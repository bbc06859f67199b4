//! What meshes are used for, as five workloads that run on any testbed with a radio.

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use manet_proto::Class;

use super::site::{Site, place};
use crate::estimate::{mean, percent};
use crate::testbed::{PACKET_SIZE, mbit_per_s};
use crate::{ControlTraffic, Testbed};

/// The delay that a conversation bears, after ITU-T G.114.
const CONVERSATIONAL: Duration = Duration::from_millis(150);

/// A packet that takes longer than this has waited for its route.
const PROMPT: Duration = Duration::from_millis(50);

/// The time after a workload, for packets that are still under way.
const DRAIN_TIME: Duration = Duration::from_secs(2);

/// A use of a mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    /// No data for 30 s.
    #[value(name = "radio-idle", help = "Control bytes and frames with no traffic")]
    Idle,
    /// One TCP transfer at a time, for 8 s, between each of six far pairs.
    #[value(name = "radio-tcp", help = "TCP between far pairs")]
    Bulk,
    /// Three calls beside one transfer, all between far pairs, for 30 s.
    #[value(name = "radio-voice", help = "Calls beside TCP")]
    Voice,
    /// A packet from each node to the first every 15 s, for five rounds. The first does not count.
    #[value(name = "radio-reports", help = "A packet from each node every 15 s")]
    Reports,
    /// Ten flows of four packets a second while all nodes roam, for a minute. Only the packets count
    /// that had a path of sound links.
    #[value(name = "radio-moving", help = "Delivery and control bytes while all nodes move")]
    Moving,
}

/// How a workload went.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// The control frames that a node sent each second.
    pub control_frames: f64,
    /// Their bytes.
    pub control_bytes: f64,
    /// What each transfer carried, in Mbit/s.
    pub transfers: Vec<f64>,
    /// The percentage of its packets that arrived, if it has any.
    pub delivered: Option<f64>,
    /// The percentage that arrived within 50 ms for reports, and else within 150 ms.
    pub in_time: Option<f64>,
    /// The percentage that arrived more than once.
    pub twice: Option<f64>,
}

impl Outcome {
    /// The mean of the transfers, in Mbit/s.
    pub fn mean_transfer(&self) -> Option<f64> {
        mean(self.transfers.iter().copied())
    }

    /// The slowest of the transfers, in Mbit/s.
    pub fn worst_transfer(&self) -> Option<f64> {
        self.transfers.iter().copied().reduce(f64::min)
    }
}

/// The packets and transfers of a workload that count for its outcome.
#[derive(Default)]
struct Load {
    packets: Vec<usize>,
    transfers: Vec<f64>,
}

impl Workload {
    /// Every workload.
    pub const ALL: [Self; 5] = [Self::Idle, Self::Bulk, Self::Voice, Self::Reports, Self::Moving];

    /// Runs it on `testbed`, whose nodes stand at the places of `site` and have settled.
    pub fn run(self, testbed: &mut dyn Testbed, site: &Site) -> Result<Outcome> {
        let (before, began) = (testbed.control_traffic()?, testbed.now());
        let Load { packets, transfers } = match self {
            Self::Idle => testbed.wait(Duration::from_secs(30)).map(|()| Load::default()),
            Self::Bulk => bulk(testbed, site),
            Self::Voice => voice(testbed, site),
            Self::Reports => reports(testbed, site),
            Self::Moving => moving(testbed, site),
        }?;
        let ControlTraffic { frames, bytes } = testbed.control_traffic()?;
        let node_seconds = site.places().len() as f64 * (testbed.now() - began).as_secs_f64();
        if !packets.is_empty() {
            testbed.wait(DRAIN_TIME)?;
        }
        let sent = || packets.iter().map(|&packet| testbed.sent()[packet]);
        let delays = || sent().filter_map(|packet| packet.arrival).map(|arrival| arrival.delay);
        let percent = |count| percent(count, packets.len());
        let limit = if self == Self::Reports { PROMPT } else { CONVERSATIONAL };
        Ok(Outcome {
            control_frames: (frames - before.frames) as f64 / node_seconds,
            control_bytes: (bytes - before.bytes) as f64 / node_seconds,
            transfers,
            delivered: percent(delays().count()),
            in_time: percent(delays().filter(|&delay| delay <= limit).count()),
            twice: percent(sent().filter(|packet| packet.duplicates > 0).count()),
        })
    }
}

fn bulk(testbed: &mut dyn Testbed, site: &Site) -> Result<Load> {
    const SPAN: Duration = Duration::from_secs(8);
    /// The pause that lets the queues empty before the next transfer.
    const PAUSE: Duration = Duration::from_millis(500);
    let mut load = Load::default();
    for (from, to) in site.far_pairs(6)? {
        load.transfers.push(testbed.throughput(from, to, SPAN)?);
        testbed.wait(PAUSE)?;
    }
    Ok(load)
}

fn voice(testbed: &mut dyn Testbed, site: &Site) -> Result<Load> {
    const SPAN: Duration = Duration::from_secs(30);
    /// G.711 sends this many bytes after each such gap.
    const BYTES: usize = 160;
    const GAP: Duration = Duration::from_millis(20);
    let pairs = site.far_pairs(4)?;
    let ((source, sink), calls) = (pairs[0], &pairs[1..]);
    let transfer = testbed.start_transfer(source, sink)?;
    let mut packets = Vec::new();
    in_turns(testbed, calls, GAP, SPAN, |testbed, &(from, to), _| {
        packets.push(testbed.send_as(from, to, BYTES, Class::VOICE));
        Ok(())
    })?;
    testbed.stop_transfer(transfer);
    Ok(Load { packets, transfers: vec![mbit_per_s(testbed.transferred(transfer), SPAN)] })
}

fn reports(testbed: &mut dyn Testbed, site: &Site) -> Result<Load> {
    const BYTES: usize = 200;
    const GAP: Duration = Duration::from_secs(15);
    let sensors: Vec<usize> = (1..site.places().len()).collect();
    let mut load = Load::default();
    in_turns(testbed, &sensors, GAP, GAP * 5, |testbed, &sensor, round| {
        let packet = testbed.send(sensor, 0, BYTES);
        load.packets.extend((round > 0).then_some(packet));
        Ok(())
    })?;
    Ok(load)
}

fn moving(testbed: &mut dyn Testbed, site: &Site) -> Result<Load> {
    const GAP: Duration = Duration::from_millis(250);
    let flows: Vec<_> = site.pairs().into_iter().take(10).collect();
    let (mut roaming, mut islands, mut load) = (site.roaming.clone(), Vec::new(), Load::default());
    in_turns(testbed, &flows, GAP, Duration::from_secs(60), |testbed, &(from, to), _| {
        if (from, to) == flows[0] {
            roaming.advance(GAP);
            place(testbed, roaming.places())?;
            islands = testbed.topology().islands();
        }
        let packet = testbed.send(from, to, PACKET_SIZE);
        load.packets.extend((islands[from] == islands[to]).then_some(packet));
        Ok(())
    })?;
    Ok(load)
}

/// For `span`, gives each of `senders` a turn in every round of length `gap`, evenly spaced.
fn in_turns<T>(
    testbed: &mut dyn Testbed,
    senders: &[T],
    gap: Duration,
    span: Duration,
    mut turn: impl FnMut(&mut dyn Testbed, &T, u32) -> Result<()>,
) -> Result<()> {
    let began = testbed.now();
    for round in 0..span.div_duration_f64(gap).round() as u32 {
        for (sender, done) in senders.iter().zip(1..) {
            turn(testbed, sender, round)?;
            testbed.run_until(began + gap * round + gap * done / senders.len() as u32)?;
        }
    }
    Ok(())
}
