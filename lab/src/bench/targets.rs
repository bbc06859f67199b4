//! The figures of each measure, and what manetd must reach in them.

use manet_proto::Protocol;

use super::Measure;

/// The protocol that the example config has, which must reach more than the others.
pub(super) const DEFAULT: Protocol = Protocol::Cob;

#[derive(Clone, Copy)]
pub(super) enum Target {
    AtMost(f64),
    AtLeast(f64),
    /// At most this share of babeld's figure.
    OfBabeld(f64),
    /// At least this share of the oracle's.
    OfOracle(f64),
    /// Nothing: the figure is only reported.
    None,
}

impl Target {
    /// The target in words, and whether `ours` meets it. `theirs` is the figure that a share is of.
    pub(super) fn verdict(self, ours: f64, theirs: Option<f64>) -> [String; 2] {
        let (target, is_met) = match self {
            Self::AtMost(most) => (format!("at most {most}"), Some(ours <= most)),
            Self::AtLeast(least) => (format!("at least {least}"), Some(ours >= least)),
            Self::OfBabeld(share) => {
                (format!("at most {share} of babeld's"), theirs.map(|it| ours <= share * it))
            }
            Self::OfOracle(share) => {
                (format!("at least {share} of the oracle's"), theirs.map(|it| ours >= share * it))
            }
            Self::None => return Default::default(),
        };
        [target, is_met.map_or("", |is_met| if is_met { "met" } else { "MISSED" }).into()]
    }
}

/// The figures of `measure` in the order that a run gives them, with their targets for `protocol`.
pub(super) fn figures(measure: Measure, protocol: Protocol) -> Vec<(&'static str, Target)> {
    use Target::{AtLeast, AtMost, OfBabeld};
    let either = |default, other| if protocol == DEFAULT { default } else { other };
    // PRDS's relays wait on purpose.
    let first_delay = if protocol == Protocol::Prds { 250.0 } else { 100.0 };
    match measure {
        Measure::ColdStart => {
            vec![("start to first delivery, s", either(AtMost(1.0), AtMost(2.0)))]
        }
        Measure::Repair => vec![("silent cut to delivery, s", either(AtMost(0.3), AtMost(0.5)))],
        Measure::Moving => vec![
            ("delivered while moving, %", either(AtLeast(99.0), AtLeast(95.0))),
            ("bytes per node per second while moving", either(OfBabeld(1.0), Target::None)),
        ],
        Measure::LossyShortcut => vec![("delivered beside a lossy shortcut, %", AtLeast(99.0))],
        Measure::FirstPacket => vec![
            ("lone first packets delivered, %", AtLeast(100.0)),
            ("their median delay, ms", AtMost(first_delay)),
        ],
        Measure::Idle => vec![
            ("idle bytes per node per second", either(OfBabeld(0.25), OfBabeld(0.5))),
            ("those at 196 nodes over those at 49", either(AtMost(1.15), AtMost(1.5))),
            ("resident memory, MiB", either(AtMost(5.0), AtMost(8.0))),
        ],
        Measure::Throughput => {
            vec![("TCP, share of static routes", either(AtLeast(0.97), AtLeast(0.95)))]
        }
        Measure::Processor => vec![("% of a core at 100 Mbit/s", AtMost(1.0))],
        Measure::Encryption => vec![
            ("encrypted TCP, Mbit/s", Target::None),
            ("sender's daemon, processor seconds per gigabit", Target::None),
            ("receiver's daemon, the same", Target::None),
            ("all of the machine, the same", Target::None),
            ("all of the machine, with no encryption", Target::None),
            ("resident memory, MiB", AtMost(12.0)),
        ],
        Measure::Failover => vec![
            ("uplink down to another exit node, s", AtMost(2.0)),
            ("no coverage to another exit node, s", AtMost(2.0)),
            ("dead exit node to another, s", AtMost(2.0)),
        ],
        Measure::Gateway => vec![
            ("TCP through an exit node, Mbit/s", AtLeast(200.0)),
            ("its share of static routes", AtLeast(0.85)),
        ],
        Measure::Overload => vec![
            ("most memory under overload, MiB", AtMost(32.0)),
            ("slowest status, s", AtMost(1.0)),
            ("flow delivered, %", AtLeast(99.0)),
        ],
        Measure::Inspection => {
            vec![("manetctl status, ms", AtMost(20.0)), ("a map of 200 nodes, s", AtMost(3.0))]
        }
        Measure::Pairs => vec![
            ("of 200 lone packets delivered, %", AtLeast(100.0)),
            ("their median delay, ms", Target::None),
        ],
        Measure::Simulator => vec![("1,000 moving nodes for 300 s, s", AtMost(60.0))],
        Measure::Growth => vec![
            ("a node of 10,000 over one of 1,000: time", AtMost(1.5)),
            ("its memory", AtMost(1.1)),
            ("its control bytes", AtMost(1.1)),
            ("with flows across the field: time", Target::None),
            ("with flows: memory", AtMost(1.1)),
            ("with flows: control bytes", AtMost(1.1)),
        ],
    }
}
