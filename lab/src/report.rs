//! How a scenario went.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use manet_proto::stats::Discoveries;
use serde::Serialize;

use crate::estimate::median;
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
}

/// Counters, summed over the daemons. All but `control` leave out what a daemon did before its last
/// start.
#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Counts {
    /// All that was sent besides the flows.
    pub control: ControlTraffic,
    /// The searches that were started.
    pub discoveries: Discoveries,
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
    pub fn since(mut self, mut before: Self) -> Self {
        self.each()
            .into_iter()
            .zip(before.each())
            .for_each(|(now, then)| *now = now.saturating_sub(*then));
        self
    }

    fn each(&mut self) -> [&mut u64; 10] {
        let Self {
            control: ControlTraffic { frames, bytes },
            discoveries: Discoveries { started, found, failed, fallback },
            requests,
            routing_messages,
            hellos,
            leader_changes,
        } = self;
        [
            frames,
            bytes,
            started,
            found,
            failed,
            fallback,
            requests,
            routing_messages,
            hellos,
            leader_changes,
        ]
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
        let (delivered, hops) =
            (arrivals().count(), arrivals().map(|arrival| arrival.hops).sum::<usize>());
        Self {
            sent: sent.len(),
            delivered,
            median_delay_ms: median(arrivals().map(|arrival| millis(arrival.delay))),
            mean_hops: (delivered > 0).then(|| hops as f64 / delivered as f64),
        }
    }

    /// The percentage that arrived, if any were sent.
    pub fn percent(&self) -> Option<f64> {
        (self.sent > 0).then(|| 100.0 * self.delivered as f64 / self.sent as f64)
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
        let mut times: Vec<Duration> =
            sent.iter().filter_map(Sent::arrived_at).chain(ends).collect();
        times.sort();
        Self {
            from: from.into(),
            to: to.into(),
            delivery: Delivery::of(sent),
            longest_gap_ms: millis(
                times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default(),
            ),
            duplicates: sent.iter().map(|packet| packet.duplicates).sum(),
            overtaken: overtaken(sent),
            mbit_per_s: None,
        }
    }

    pub(crate) fn greedy(from: &str, to: &str, mbit_per_s: f64, longest_gap: Duration) -> Self {
        Self {
            mbit_per_s: Some(mbit_per_s),
            longest_gap_ms: millis(longest_gap),
            ..Self::new(from, to, &[])
        }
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
        let rates: Vec<f64> = self.flows.iter().filter_map(|flow| flow.mbit_per_s).collect();
        (!rates.is_empty()).then(|| rates.iter().sum::<f64>() / rates.len() as f64)
    }

    /// The control bytes that a node sent each second.
    pub fn control_rate(&self) -> f64 {
        self.counts.control.bytes as f64 / self.nodes as f64 / self.duration_s.max(1e-6)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            protocol,
            seed,
            nodes,
            duration_s,
            flows,
            all,
            connected,
            counts,
            leaders,
            first_death_s,
        } = self;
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
        let Counts {
            control,
            discoveries: Discoveries { started, found, failed, fallback },
            requests,
            leader_changes,
            ..
        } = counts;
        writeln!(
            f,
            "control      {} frames, {:.0} bytes per node per second",
            control.frames,
            self.control_rate()
        )?;
        writeln!(
            f,
            "discoveries  {started} started, {found} found, {failed} failed, {fallback} fallback; {requests} requests sent"
        )?;
        if let Some(seconds) = first_death_s {
            writeln!(f, "batteries    the first ran out after {seconds:.0} s")?;
        }
        match leaders.len() {
            0 => write!(f, "leaders      -"),
            1..=MOST_LISTED => {
                write!(f, "leaders      {}, after {leader_changes} changes", leaders.join(" "))
            }
            count => write!(f, "leaders      {count} nodes, after {leader_changes} changes"),
        }
    }
}
