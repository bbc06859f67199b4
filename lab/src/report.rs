//! How a scenario went.

use std::fmt;
use std::time::Duration;

use manet_proto::Protocol;
use manet_proto::stats::{Discoveries, Stats};
use serde::Serialize;

use crate::table::{median, table};
use crate::{ControlTraffic, Sent};

/// The result of one run. Its JSON form has these fields.
#[derive(Debug, PartialEq, Serialize)]
pub struct Report {
    /// The protocol that ran.
    pub protocol: String,
    /// The run's seed.
    pub seed: u64,
    /// How many nodes there were.
    pub nodes: usize,
    /// How long it lasted.
    pub duration_s: f64,
    /// Each flow, in the scenario's order.
    pub flows: Vec<FlowReport>,
    /// All that was sent besides the flows.
    pub control: ControlTraffic,
    /// The searches of the daemons that ran at the end, each since its last start.
    pub discoveries: Discoveries,
    /// The requests that those daemons transmitted.
    pub requests: u64,
    /// The cluster leaders at the end.
    pub leaders: Vec<String>,
    /// How often one of those daemons became a leader, or ceased to be one.
    pub leader_changes: u64,
    /// When the first battery ran out, if one did.
    pub first_death_s: Option<f64>,
}

/// How one flow went.
#[derive(Debug, PartialEq, Serialize)]
pub struct FlowReport {
    /// Its source.
    pub from: String,
    /// Its destination.
    pub to: String,
    /// Packets sent.
    pub sent: usize,
    /// Packets that arrived.
    pub delivered: usize,
    /// Their median delay.
    pub median_delay_ms: Option<f64>,
    /// Their mean hops.
    pub mean_hops: Option<f64>,
    /// The longest time without an arrival, from the first packet sent to the last.
    pub longest_gap_ms: f64,
}

impl Report {
    pub(crate) fn new(
        protocol: Protocol,
        seed: u64,
        nodes: usize,
        duration: Duration,
        control: ControlTraffic,
        flows: Vec<FlowReport>,
    ) -> Self {
        Self {
            protocol: protocol.to_string(),
            seed,
            nodes,
            duration_s: duration.as_secs_f64(),
            flows,
            control,
            discoveries: Discoveries::default(),
            requests: 0,
            leaders: Vec::new(),
            leader_changes: 0,
            first_death_s: None,
        }
    }

    pub(crate) fn add(&mut self, stats: &Stats) {
        self.discoveries.started += stats.discoveries.started;
        self.discoveries.found += stats.discoveries.found;
        self.discoveries.failed += stats.discoveries.failed;
        self.discoveries.fallback += stats.discoveries.fallback;
        self.requests += stats.sent.request;
        self.leader_changes += stats.leadership.gained + stats.leadership.yielded;
    }
}

impl FlowReport {
    pub(crate) fn new(from: &str, to: &str, sent: &[Sent]) -> Self {
        let arrivals = || sent.iter().filter_map(|packet| packet.arrival);
        let (delivered, hops) =
            (arrivals().count(), arrivals().map(|arrival| arrival.hops).sum::<usize>());
        let ends = sent.first().into_iter().chain(sent.last()).map(|packet| packet.at);
        let mut times: Vec<Duration> =
            sent.iter().filter_map(Sent::arrived_at).chain(ends).collect();
        times.sort();
        Self {
            from: from.into(),
            to: to.into(),
            sent: sent.len(),
            delivered,
            median_delay_ms: median(arrivals().map(|arrival| millis(arrival.delay))),
            mean_hops: (delivered > 0).then(|| hops as f64 / delivered as f64),
            longest_gap_ms: millis(
                times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default(),
            ),
        }
    }
}

fn millis(span: Duration) -> f64 {
    span.as_micros() as f64 / 1e3
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            protocol,
            seed,
            nodes,
            duration_s,
            flows,
            control,
            discoveries,
            requests,
            leaders,
            leader_changes,
            first_death_s,
        } = self;
        writeln!(f, "{protocol} on {nodes} nodes for {duration_s} s, seed {seed}\n")?;
        let row = |flow: &FlowReport| {
            let share = 100.0 * flow.delivered as f64 / flow.sent as f64;
            [
                format!("{} to {}", flow.from, flow.to),
                format!("{} of {} ({share:.1}%)", flow.delivered, flow.sent),
                flow.median_delay_ms.map_or("-".into(), |delay| format!("{delay:.1} ms")),
                flow.mean_hops.map_or("-".into(), |hops| format!("{hops:.1}")),
                format!("{:.0} ms", flow.longest_gap_ms),
            ]
        };
        if !flows.is_empty() {
            writeln!(
                f,
                "{}\n",
                table(
                    ["FLOW", "DELIVERED", "MEDIAN DELAY", "HOPS", "LONGEST GAP"],
                    flows.iter().map(row)
                )
            )?;
        }
        let Discoveries { started, found, failed, fallback } = discoveries;
        let rate = control.bytes as f64 / *nodes as f64 / duration_s.max(f64::MIN_POSITIVE);
        writeln!(f, "control      {} frames, {rate:.0} bytes per node per second", control.frames)?;
        writeln!(
            f,
            "discoveries  {started} started, {found} found, {failed} failed, {fallback} fallback; {requests} requests sent"
        )?;
        if let Some(seconds) = first_death_s {
            writeln!(f, "batteries    the first ran out after {seconds:.0} s")?;
        }
        if leaders.is_empty() {
            write!(f, "leaders      -")
        } else {
            write!(f, "leaders      {}, after {leader_changes} changes", leaders.join(" "))
        }
    }
}
