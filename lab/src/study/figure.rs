//! The numbers that sum up a run.

use crate::Report;
use crate::estimate::percent;

/// A number that sums up a run.
pub struct Figure {
    /// Its name in JSON and CSV.
    pub key: &'static str,
    /// Its name in tables and plots.
    pub title: &'static str,
    /// Its value, if the run has one.
    pub of: fn(&Report) -> Option<f64>,
}

const fn figure(key: &'static str, title: &'static str, of: fn(&Report) -> Option<f64>) -> Figure {
    Figure { key, title, of }
}

/// The figures of every study.
pub const FIGURES: [Figure; 6] = [
    figure("delivered_percent", "delivered, %", |run| run.connected.percent()),
    figure("control_bytes_per_node_s", "control, B/node/s", |run| Some(run.control_rate())),
    figure("median_delay_ms", "delay, ms", |run| run.all.median_delay_ms),
    figure("mean_hops", "hops", |run| run.all.mean_hops),
    figure("longest_gap_ms", "longest gap, ms", |run| {
        run.flows.iter().map(|flow| flow.longest_gap_ms).reduce(f64::max)
    }),
    figure("connected_percent", "had a path, %", |run| percent(run.connected.sent, run.all.sent)),
];

/// The figures that a study has only if a run has them. A CSV file has them in this order, so new ones go last.
pub(super) const OCCASIONAL: [Figure; 10] = [
    figure("mbit_per_s", "TCP, Mbit/s", Report::mbit_per_s),
    figure("late_percent", "ns-3 late, %", |run| run.late_percent),
    figure("routing_load", "messages/packet", Report::routing_load),
    figure("repair_ms", "repair, ms", Report::repair_ms),
    figure("p95_delay_ms", "95% delay, ms", |run| run.all.p95_delay_ms),
    figure("p99_delay_ms", "99% delay, ms", |run| run.all.p99_delay_ms),
    figure("throughput_mbit_per_s", "throughput, Mbit/s", Report::throughput_mbit_per_s),
    figure("airtime_percent", "airtime, %", Report::airtime_percent),
    figure("outages", "outages", |run| Some(run.outages()?.0 as f64)),
    figure("outage_s", "in outage, s", |run| Some(run.outages()?.1)),
];
