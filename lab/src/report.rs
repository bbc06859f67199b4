//! How a scenario went.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use itertools::Itertools;
use manet_proto::stats::{Discoveries, Repairs};
use serde::Serialize;

use crate::estimate::{mean, median, percent};
use crate::lateness::lateness;
use crate::table::table;
use crate::{ControlTraffic, Sent, Testbed};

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
    /// Each flow, in the scenario's order.
    pub flows: Vec<FlowReport>,
    /// The packets of all flows.
    pub all: Delivery,
    /// The packets that were sent while two-way links connected their ends.
    pub connected: Delivery,
    /// What the daemons did.
    #[serde(flatten)]
    pub counts: Counts,
    /// The cluster leaders at the end.
    pub leaders: Vec<String>,
    /// When the first battery ran out, if one did.
    pub first_death_s: Option<f64>,
    /// On ns-3, the percentage of the run for which ns-3 was behind the clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub late_percent: Option<f64>,
}

/// Counters, summed over the daemons. All but `control` leave out what a daemon did before its last
/// start.
#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Counts {
    /// All that was sent besides the flows.
    pub control: ControlTraffic,
    /// The searches that were started.
    pub discoveries: Discoveries,
    /// The repairs of routes in use.
    pub repairs: Repairs,
    /// Requests transmitted.
    pub requests: u64,
    /// Messages transmitted to find, mend and end routes, the requests among them.
    pub routing_messages: u64,
    /// Hellos transmitted.
    pub hellos: u64,
    /// How often a node became a leader, or ceased to be one.
    pub leader_changes: u64,
}

impl Counts {
    /// The counts as they stand on `testbed`.
    pub fn of(testbed: &dyn Testbed) -> Result<Self> {
        let mut counts = Self { control: testbed.control_traffic()?, ..Self::default() };
        for node in 0..testbed.topology().count() {
            let Some(stats) = testbed.stats(node)? else { continue };
            let (sent, all) = (stats.sent, &mut counts.discoveries);
            all.started += stats.discoveries.started;
            all.found += stats.discoveries.found;
            all.failed += stats.discoveries.failed;
            all.fallback += stats.discoveries.fallback;
            let (own, all) = (stats.repairs, &mut counts.repairs);
            all.started += own.started;
            all.found += own.found;
            all.failed += own.failed;
            all.took_us += own.took_us;
            all.switched += own.switched;
            counts.requests += sent.request;
            counts.hellos += sent.hello;
            counts.routing_messages += sent.request
                + sent.reply
                + sent.confirm
                + sent.refresh
                + sent.error
                + sent.activation
                + sent.location;
            counts.leader_changes += stats.leadership.gained + stats.leadership.yielded;
        }
        Ok(counts)
    }

    /// What has been added to `before`.
    pub(crate) fn since(self, before: &Self) -> Self {
        let added = |count: fn(&Self) -> u64| count(&self).saturating_sub(count(before));
        let (frames, bytes) = (added(|it| it.control.frames), added(|it| it.control.bytes));
        Self {
            control: ControlTraffic { frames, bytes },
            discoveries: Discoveries {
                started: added(|it| it.discoveries.started),
                found: added(|it| it.discoveries.found),
                failed: added(|it| it.discoveries.failed),
                fallback: added(|it| it.discoveries.fallback),
            },
            repairs: Repairs {
                started: added(|it| it.repairs.started),
                found: added(|it| it.repairs.found),
                failed: added(|it| it.repairs.failed),
                took_us: added(|it| it.repairs.took_us),
                switched: added(|it| it.repairs.switched),
            },
            requests: added(|it| it.requests),
            routing_messages: added(|it| it.routing_messages),
            hellos: added(|it| it.hellos),
            leader_changes: added(|it| it.leader_changes),
        }
    }
}

/// How some packets fared.
#[derive(Debug, PartialEq, Serialize)]
pub struct Delivery {
    /// Packets sent.
    pub sent: usize,
    /// Packets that arrived.
    pub delivered: usize,
    /// Their median delay.
    pub median_delay_ms: Option<f64>,
    /// Their mean hops.
    pub mean_hops: Option<f64>,
}

impl Delivery {
    pub(crate) fn of(sent: &[Sent]) -> Self {
        let arrivals = || sent.iter().filter_map(|packet| packet.arrival);
        Self {
            sent: sent.len(),
            delivered: arrivals().count(),
            median_delay_ms: median(arrivals().map(|arrival| millis(arrival.delay))),
            mean_hops: mean(arrivals().map(|arrival| arrival.hops as f64)),
        }
    }

    /// The percentage that arrived, if any were sent.
    pub fn percent(&self) -> Option<f64> {
        percent(self.delivered, self.sent)
    }
}

impl fmt::Display for Delivery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {}", self.delivered, self.sent)?;
        self.percent().map_or(Ok(()), |percent| write!(f, " ({percent:.1}%)"))
    }
}

/// How one flow went.
#[derive(Debug, PartialEq, Serialize)]
pub struct FlowReport {
    /// Its source.
    pub from: String,
    /// Its destination.
    pub to: String,
    /// Its packets.
    #[serde(flatten)]
    pub delivery: Delivery,
    /// The longest time without an arrival, from the first packet sent to the last.
    pub longest_gap_ms: f64,
    /// The copies that arrived of packets that had arrived already.
    pub duplicates: usize,
    /// The packets that arrived after a later one.
    pub overtaken: usize,
    /// What a greedy flow carried. Such a flow counts no packets.
    pub mbit_per_s: Option<f64>,
}

impl FlowReport {
    pub(crate) const HEADER: [&str; 5] =
        ["FLOW", "DELIVERED", "MEDIAN DELAY", "HOPS", "LONGEST GAP"];

    pub(crate) fn new(from: &str, to: &str, sent: &[Sent]) -> Self {
        let ends = sent.first().into_iter().chain(sent.last()).map(|packet| packet.at);
        let times = sent.iter().filter_map(Sent::arrived_at).chain(ends).sorted();
        let longest_gap = times.tuple_windows().map(|(before, after)| after - before).max();
        Self {
            from: from.into(),
            to: to.into(),
            delivery: Delivery::of(sent),
            longest_gap_ms: millis(longest_gap.unwrap_or_default()),
            duplicates: sent.iter().map(|packet| packet.duplicates).sum(),
            overtaken: overtaken(sent),
            mbit_per_s: None,
        }
    }

    pub(crate) fn greedy(from: &str, to: &str, mbit_per_s: f64, longest_gap: Duration) -> Self {
        let (mbit_per_s, longest_gap_ms) = (Some(mbit_per_s), millis(longest_gap));
        Self { mbit_per_s, longest_gap_ms, ..Self::new(from, to, &[]) }
    }

    pub(crate) fn row(&self) -> [String; 5] {
        [
            format!("{} to {}", self.from, self.to),
            self.mbit_per_s.map_or(self.delivery.to_string(), |rate| format!("{rate:.2} Mbit/s")),
            self.delivery.median_delay_ms.map_or("-".into(), |delay| format!("{delay:.1} ms")),
            self.delivery.mean_hops.map_or("-".into(), |hops| format!("{hops:.1}")),
            format!("{:.0} ms", self.longest_gap_ms),
        ]
    }
}

fn overtaken(sent: &[Sent]) -> usize {
    let mut first_of_the_later = Duration::MAX;
    let is_overtaken = |&arrived: &Duration| {
        first_of_the_later = first_of_the_later.min(arrived);
        first_of_the_later < arrived
    };
    sent.iter().rev().filter_map(Sent::arrived_at).filter(is_overtaken).count()
}

fn millis(span: Duration) -> f64 {
    span.as_micros() as f64 / 1e3
}

impl Report {
    /// The mean throughput of the greedy flows, if there were any.
    pub fn mbit_per_s(&self) -> Option<f64> {
        mean(self.flows.iter().filter_map(|flow| flow.mbit_per_s))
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
        if let Some(rate) = self.mbit_per_s() {
            writeln!(f, "throughput   {rate:.2} Mbit/s for each greedy flow")?;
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
        self.late_percent.map_or(Ok(()), |late| write!(f, "\nns-3         {}", lateness(late)))
    }
}
