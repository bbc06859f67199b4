//! The command `bench`.

use std::io::Write;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::sync::LazyLock;

use anyhow::{Result, ensure};
use clap::builder::PossibleValue;
use clap::{Args, ValueEnum};
use manet_config::protocol_named;
use manet_problem::problem;
use manet_proto::Protocol;
use manetlab::bench::radio::{RadioBench, RadioMeasure, Site};
use manetlab::bench::{Bench, Measure};
use manetlab::netns::enter_sandbox;
use manetlab::study::TestbedKind;
use manetlab::{Bitrate, Driver, RadioModel};

use super::{or_all, or_every};

#[derive(Args)]
#[command(after_help = "Example:\n  manetlab bench radio --protocol cob --seeds 3")]
pub(crate) struct Benchmark {
    /// What to measure [default: all]
    measures: Vec<Choice>,
    /// The protocol to measure; may be repeated [default: all]
    #[arg(long = "protocol", value_name = "PROTOCOL", value_parser = protocol_named)]
    protocols: Vec<Protocol>,
    /// Give manetd a key, so that its frames are authenticated
    #[arg(long)]
    keys: bool,
    /// A meshnet-lab topology for `pairs`; may be repeated [default: 200 nodes at random]
    #[arg(long = "topology", value_name = "FILE")]
    topologies: Vec<PathBuf>,
    #[command(flatten)]
    radio: RadioOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Options of the radio measures")]
struct RadioOptions {
    /// Whose radio to use
    #[arg(long, value_name = "TESTBED", default_value = "ns3")]
    on: Testbed,
    /// The first seed
    #[arg(long, default_value_t = 1)]
    seed: u32,
    /// Give the means of this many seeds, from that one on
    #[arg(long, value_name = "COUNT", default_value = "1")]
    seeds: NonZeroU16,
    /// The nodes on 400 × 400 m
    #[arg(long, value_name = "COUNT", default_value_t = Site::NODES as u16, value_parser = clap::value_parser!(u16).range(10..=200))]
    nodes: u16,
    /// The rate of broadcasts; a Raspberry Pi's is 6
    #[arg(long, value_name = "MBIT", default_value = "12", value_parser = broadcast_rate)]
    broadcast_rate: Bitrate,
    /// Runs under way at once [default: one for each processor; on ns-3 without TCP, three]
    #[arg(long, value_name = "COUNT")]
    jobs: Option<NonZeroU16>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Testbed {
    /// Real daemons on ns-3
    Ns3,
    /// The simulator, which is far quicker but has no babeld
    Sim,
}

/// A measure of either kind.
#[derive(Clone, Copy)]
enum Choice {
    Radio(RadioMeasure),
    Clean(Measure),
}

impl ValueEnum for Choice {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<Choice>> = LazyLock::new(|| {
            let radio = RadioMeasure::value_variants().iter().copied().map(Choice::Radio);
            radio.chain(Measure::value_variants().iter().copied().map(Choice::Clean)).collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        match self {
            Self::Radio(measure) => measure.to_possible_value(),
            Self::Clean(measure) => measure.to_possible_value(),
        }
    }
}

fn broadcast_rate(text: &str) -> Result<Bitrate, &'static str> {
    // The other rates that there are belong to 802.11b.
    let mbit = text.parse::<f64>().ok().filter(|&mbit| mbit >= 6.0 && mbit != 11.0);
    let rate = mbit.and_then(|mbit| Bitrate::try_from(mbit).ok());
    rate.ok_or("802.11a has 6, 9, 12, 18, 24, 36, 48 and 54 Mbit/s")
}

impl Benchmark {
    pub(crate) fn execute(self, out: &mut impl Write) -> Result<()> {
        let (mut on_radio, mut clean) = (Vec::new(), Vec::new());
        for &choice in or_every(&self.measures) {
            match choice {
                Choice::Radio(measure) => on_radio.push(measure),
                Choice::Clean(measure) => clean.push(measure),
            }
        }
        let bench = Bench::new(or_all(&self.protocols), self.keys, &self.topologies)?;
        let radio_bench = self.radio_bench();
        ensure!(
            !self.keys || radio_bench.testbed == TestbedKind::Ns3,
            problem!("only real daemons are given a key", "Leave out --keys or --on sim.")
        );
        radio_bench.check(&on_radio)?;
        enter_sandbox()?;
        radio_bench.run(&on_radio, out)?;
        bench.run(&clean, out)
    }

    fn radio_bench(&self) -> RadioBench {
        let RadioOptions { on, seed, seeds, nodes, broadcast_rate, jobs } = self.radio;
        RadioBench {
            protocols: or_all(&self.protocols).into(),
            with_key: self.keys,
            testbed: match on {
                Testbed::Ns3 => TestbedKind::Ns3,
                Testbed::Sim => TestbedKind::Sim,
            },
            radio: RadioModel { driver: Driver::Pi, broadcast_rate },
            nodes: nodes.into(),
            seeds: seed.into()..=u64::from(seed) + u64::from(seeds.get() - 1),
            jobs: jobs.map(|jobs| jobs.get().into()),
        }
    }
}
