//! Repeats the experiments of the protocols' papers in the simulator, with manetd's additions
//! switched off. `docs/papers.md` sets the results beside the papers'.

mod arc;
mod arc_traffic;
mod baselines;
mod cob;
mod contender;
mod design;
mod owl;
mod prds;
mod results;

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use clap::ValueEnum;

use self::design::Design;
use self::results::Results;
use crate::estimate;

/// One of a paper's experiments.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Experiment {
    /// The simulator's RFC 3561 beside ns-3's AODV
    AodvNs3,
    /// Where RFC 3561 and manetd's AODV lose their packets
    AodvLosses,
    /// COB and a flood, as a field gets more nodes
    CobDensity,
    /// COB, as the field grows
    CobDiameter,
    /// COB and a flood, as nodes rest for longer
    CobPause,
    /// COB on a full 802.11 channel, as a field gets more nodes
    CobMacDensity,
    /// COB on a full 802.11 channel, as the field grows
    CobMacDiameter,
    /// The shape of ARC's clusters
    ArcClusters,
    /// How often ARC's roles change, under three rules
    ArcRevocation,
    /// ARC's leaders from second to second, under those rules
    ArcStability,
    /// What ARC delivers, by the interval between hellos
    ArcHellos,
    /// What ARC delivers beside AODV
    ArcDelivery,
    /// What ARC delivers beside AODV, with longer ranges
    ArcDensity,
    /// The depth of ARCH's hierarchy
    ArchDepth,
    /// The nodes at each level of ARCH's hierarchy
    ArchLevels,
    /// How often ARCH's roles change, under three rules
    ArchRevocation,
    /// OWL beside AODV, with a range of 150 m
    OwlA,
    /// OWL beside AODV, with a range of 200 m
    OwlB,
    /// OWL beside AODV, as flows are added
    OwlFlows,
    /// OWL beside AODV, as nodes rest for longer
    OwlPause,
    /// PRDS beside AODV, as the network grows
    Prds,
    /// PRDS beside AODV, as nodes move faster
    PrdsSpeed,
}

impl Experiment {
    fn design(self) -> Design {
        match self {
            Self::AodvNs3 => baselines::beside_ns3(),
            Self::AodvLosses => baselines::losses(),
            Self::CobDensity => cob::density(),
            Self::CobDiameter => cob::diameter(),
            Self::CobPause => cob::pause(),
            Self::CobMacDensity => cob::mac_density(),
            Self::CobMacDiameter => cob::mac_diameter(),
            Self::ArcClusters => arc::clusters(),
            Self::ArcRevocation => arc::revocation(|trial| arc::changes(arc::ARC, trial)),
            Self::ArcStability => arc::stability(),
            Self::ArcHellos => arc_traffic::hellos(),
            Self::ArcDelivery => arc_traffic::delivery(),
            Self::ArcDensity => arc_traffic::density(),
            Self::ArchDepth => arc::depth(),
            Self::ArchLevels => arc::levels(),
            Self::ArchRevocation => arc::revocation(|trial| arc::changes(arc::ARCH, trial)),
            Self::OwlA => owl::scenario_a(),
            Self::OwlB => owl::scenario_b(),
            Self::OwlFlows => owl::flows(),
            Self::OwlPause => owl::pause(),
            Self::Prds => prds::sizes(),
            Self::PrdsSpeed => prds::speeds(),
        }
    }
}

/// Runs `experiments`, and writes a table for each to `out`. The directory `plots` gets their plots, and the
/// tables as CSV.
pub fn run(
    experiments: &[Experiment],
    seeds: Option<u64>,
    plots: Option<&Path>,
    out: &mut impl Write,
) -> Result<()> {
    if let Some(dir) = plots {
        fs::create_dir_all(dir).with_context(|| format!("cannot make {}", dir.display()))?;
    }
    for experiment in experiments {
        let choice = experiment.to_possible_value().context("an experiment has no name")?;
        let name = choice.get_name();
        let results = Results::of(name, experiment.design(), seeds)?;
        writeln!(out, "## {name}\n\n{}", markdown(&results.rows()))?;
        if let Some(dir) = plots {
            save(&results, dir, name)
                .with_context(|| format!("cannot write to {}", dir.display()))?;
        }
    }
    Ok(())
}

fn markdown(rows: &[Vec<String>]) -> String {
    let mut lines: Vec<String> =
        rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
    lines.insert(1, "|---".repeat(rows[0].len()) + "|\n");
    lines.concat()
}

fn save(results: &Results, dir: &Path, name: &str) -> Result<()> {
    let mut table = csv::Writer::from_path(dir.join(format!("{name}.csv")))?;
    results.rows().iter().try_for_each(|row| table.write_record(row))?;
    table.flush()?;
    for (file, plot) in results.plots() {
        fs::write(dir.join(format!("{name}-{file}.svg")), plot.svg()?)?;
    }
    Ok(())
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    estimate::mean(values).unwrap_or(f64::NAN)
}
