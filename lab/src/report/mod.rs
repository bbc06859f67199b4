//! How a scenario went.

mod counts;
mod flow;
mod limits;

use std::fmt;

use manet_proto::stats::{Discoveries, Repairs};
use serde::Serialize;

pub use self::counts::Counts;
pub(crate) use self::flow::Progress;
pub use self::flow::{Delivery, FlowReport, Outage};
pub use self::limits::LimitReached;
use crate::estimate::mean;
use crate::lateness::lateness;
use crate::table::table;

/// The most flows, and the most leaders, that the text lists.
const MOST_LISTED: usize = 30;

/// The result of one run. Its JSON form has these fields.
#[derive(Debug, PartialEq, Serialize)]
pub struct Report {
    /// The protocol or the daemon that ran.
    pub protocol: String,
    /// The run's seed.
    pub seed: u64,
    /// How many nodes there were.
    pub nodes: usize,
    /// How long it lasted.
    pub duration_s: f64,
    /// Each flow, in the scenario's order. One for a group is here once for each member.
    pub flows: Vec<FlowReport>,
    /// The packets of all flows.
    pub all: Delivery,
    /// The packets that were sent while a path led to their destination.
    pub connected: Delivery,
    /// What the daemons did.
    #[serde(flatten)]
    pub counts: Counts,
    /// The cluster leaders at the end.
    pub leaders: Vec<String>,
    /// When the first battery ran out, if one did.
    pub first_death_s: Option<f64>,
    /// The daemon's limits that were reached.
    pub limits: Vec<LimitReached>,
    /// What the scenario asked for, and did not get.
    pub warnings: Vec<String>,
    /// On ns-3, the percentage of the run for which ns-3 was behind the clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub late_percent: Option<f64>,
}

impl Report {
    /// The mean throughput of the greedy flows, if there were any.
    pub fn mbit_per_s(&self) -> Option<f64> {
        mean(self.flows.iter().filter_map(|flow| flow.mbit_per_s))
    }

    /// The payload that all flows carried, over the whole run.
    pub fn throughput_mbit_per_s(&self) -> Option<f64> {
        let mbit: f64 = self.flows.iter().map(|it| it.throughput_mbit_per_s * it.lasted_s).sum();
        (!self.flows.is_empty()).then(|| mbit / self.duration_s)
    }

    /// The share of the time that a node spent sending, where frames take any.
    pub fn airtime_percent(&self) -> Option<f64> {
        Some(100.0 * self.counts.airtime_s? / self.nodes as f64 / self.duration_s.max(1e-6))
    }

    /// How many outages the flows had, and the seconds that those lasted together.
    pub fn outages(&self) -> Option<(usize, f64)> {
        let all = || self.flows.iter().flat_map(|flow| &flow.outages);
        let seconds = all().fold(0.0, |sum, outage| sum + outage.lasted_ms / 1e3);
        (!self.flows.is_empty()).then(|| (all().count(), seconds))
    }

    /// The routing messages for each packet sent, if there were both.
    pub fn routing_load(&self) -> Option<f64> {
        let (messages, packets) = (self.counts.routing_messages, self.all.sent);
        (messages > 0 && packets > 0).then(|| messages as f64 / packets as f64)
    }

    /// The mean time from noticing a break to having a route again, if any was repaired.
    pub fn repair_ms(&self) -> Option<f64> {
        let Repairs { found, took_us, .. } = self.counts.repairs;
        (found > 0).then(|| took_us as f64 / found as f64 / 1e3)
    }

    /// The control bytes that a node sent each second.
    pub fn control_rate(&self) -> f64 {
        self.counts.control.bytes as f64 / self.nodes as f64 / self.duration_s.max(1e-6)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { protocol, seed, nodes, duration_s, flows, all, connected, .. } = self;
        writeln!(f, "{protocol} on {nodes} nodes for {duration_s} s, seed {seed}\n")?;
        if (1..=MOST_LISTED).contains(&flows.len()) {
            writeln!(f, "{}\n", table(FlowReport::HEADER, flows.iter().map(FlowReport::row)))?;
        }
        if flows.iter().any(|flow| flow.mbit_per_s.is_none()) {
            writeln!(f, "delivered    {all}; while a path existed, {connected}")?;
        }
        if let Delivery {
            median_delay_ms: Some(median),
            p95_delay_ms: Some(p95),
            p99_delay_ms: Some(p99),
            ..
        } = all
        {
            writeln!(
                f,
                "delay        median {median:.1} ms, 95% within {p95:.1}, 99% within {p99:.1}"
            )?;
        }
        if let Some((total, (count, seconds))) = self.throughput_mbit_per_s().zip(self.outages()) {
            let each = self.mbit_per_s().map(|rate| format!("; {rate:.2} for each greedy flow"));
            writeln!(f, "throughput   {total:.2} Mbit/s in all{}", each.unwrap_or_default())?;
            writeln!(f, "outages      {count}, of {seconds:.1} s in all")?;
        }
        if let Some(percent) = self.airtime_percent() {
            writeln!(f, "airtime      each node sent for {percent:.2}% of the time")?;
        }
        let Counts { control, discoveries, requests, leader_changes, .. } = &self.counts;
        let (frames, rate) = (control.frames, self.control_rate());
        writeln!(f, "control      {frames} frames, {rate:.0} bytes per node per second")?;
        let Discoveries { started, found, failed, fallback } = discoveries;
        write!(f, "discoveries  {started} started, {found} found, {failed} failed, ")?;
        writeln!(f, "{fallback} fallback; {requests} requests sent")?;
        if let Some(seconds) = self.first_death_s {
            writeln!(f, "batteries    the first ran out after {seconds:.0} s")?;
        }
        let leaders = match self.leaders.len() {
            0 => "-".into(),
            1..=MOST_LISTED => {
                format!("{}, after {leader_changes} changes", self.leaders.join(" "))
            }
            count => format!("{count} nodes, after {leader_changes} changes"),
        };
        write!(f, "leaders      {leaders}")?;
        self.limits.iter().try_for_each(|limit| write!(f, "\nwarning      {limit}"))?;
        self.warnings.iter().try_for_each(|warning| write!(f, "\nwarning      {warning}"))?;
        self.late_percent.map_or(Ok(()), |late| write!(f, "\nns-3         {}", lateness(late)))
    }
}
