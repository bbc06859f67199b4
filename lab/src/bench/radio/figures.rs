//! The figures of each workload, and what manetd must reach in them.

use manet_proto::Protocol;

use super::{Outcome, Workload};
use crate::bench::targets::{DEFAULT, Target};

pub(super) struct Figure {
    pub(super) name: &'static str,
    pub(super) of: fn(&Outcome) -> Option<f64>,
    target: Target,
    /// Whether every protocol must reach the target, or only the default.
    binds_all: bool,
}

impl Figure {
    pub(super) fn target(&self, protocol: Protocol) -> Target {
        if self.binds_all || protocol == DEFAULT { self.target } else { Target::None }
    }

    /// The figure that a ratio is to, even for a protocol that has no target.
    pub(super) fn yardstick(&self, babeld: Option<f64>, oracle: Option<f64>) -> Option<f64> {
        match self.target {
            Target::OfBabeld(_) => babeld,
            Target::OfOracle(_) => oracle,
            Target::AtMost(_) | Target::AtLeast(_) | Target::None => None,
        }
    }

    /// Whether it counts control traffic, of which the oracle has none.
    pub(super) fn is_overhead(&self) -> bool {
        matches!(self.target, Target::OfBabeld(_))
    }
}

pub(super) fn figures(workload: Workload) -> Vec<Figure> {
    use Target::{AtLeast, AtMost, OfBabeld, OfOracle};
    let binds_all = matches!(workload, Workload::Idle | Workload::Bulk);
    let figure = |name, of, target| Figure { name, of, target, binds_all };
    let bytes = |outcome: &Outcome| Some(outcome.control_bytes);
    match workload {
        Workload::Idle => vec![
            figure("idle: bytes per node per second", bytes as fn(&Outcome) -> _, OfBabeld(0.5)),
            figure("idle: frames per node per second", |it| Some(it.control_frames), OfBabeld(1.5)),
        ],
        Workload::Bulk => vec![
            figure("TCP between far pairs, Mbit/s", Outcome::mean_transfer, OfOracle(0.9)),
            figure("TCP of the worst pair, Mbit/s", Outcome::worst_transfer, OfOracle(0.6)),
        ],
        Workload::Voice => vec![
            figure("voice beside TCP: within 150 ms, %", |it| it.in_time, OfOracle(0.95)),
            figure("voice: arrived twice, %", |it| it.twice, AtMost(0.2)),
            figure("the TCP beside it, Mbit/s", Outcome::mean_transfer, Target::None),
        ],
        Workload::Reports => vec![
            figure("sparse reports: delivered, %", |it| it.delivered, AtLeast(99.0)),
            figure("reports: within 50 ms, %", |it| it.in_time, AtLeast(95.0)),
            figure("reports: bytes per node per second", bytes, OfBabeld(1.0)),
        ],
        Workload::Moving => vec![
            figure("moving: delivered, %", |it| it.delivered, AtLeast(98.0)),
            figure("moving: within 150 ms, %", |it| it.in_time, AtLeast(95.0)),
            figure("moving: bytes per node per second", bytes, OfBabeld(1.0)),
        ],
    }
}
