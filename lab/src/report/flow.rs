//! How the packets of one flow fared, or of many.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use itertools::Itertools;
use manet_proto::Class;
use serde::Serialize;

use crate::Sent;
use crate::estimate::{mean, median, percent, percentile};
use crate::testbed::mbit_per_s;

/// A pause is no outage unless it is longer than this, and than it takes to miss two packets in a row.
const SHORTEST_OUTAGE: Duration = Duration::from_millis(200);
const GAPS_IN_OUTAGE: f64 = 2.5;

/// How some packets fared.
#[derive(Debug, PartialEq, Serialize)]
pub struct Delivery {
    /// Packets sent.
    pub sent: usize,
    /// Packets that arrived.
    pub delivered: usize,
    /// Their median delay.
    pub median_delay_ms: Option<f64>,
    /// The delay that 95% of them kept within.
    pub p95_delay_ms: Option<f64>,
    /// The same for 99%.
    pub p99_delay_ms: Option<f64>,
    /// Their mean hops.
    pub mean_hops: Option<f64>,
}

impl Delivery {
    pub(crate) fn of(sent: &[Sent]) -> Self {
        let arrivals = || sent.iter().filter_map(|packet| packet.arrival);
        let delays =
            arrivals().map(|arrival| millis(arrival.delay)).sorted_by(f64::total_cmp).collect_vec();
        Self {
            sent: sent.len(),
            delivered: arrivals().count(),
            median_delay_ms: median(delays.iter().copied()),
            p95_delay_ms: percentile(&delays, 95),
            p99_delay_ms: percentile(&delays, 99),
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
    /// The name of its class of traffic.
    pub class: &'static str,
    /// Whether its destination is a member of a group.
    pub multicast: bool,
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
    /// The payload that arrived, over the flow's time.
    pub throughput_mbit_per_s: f64,
    /// How long it lasted.
    pub lasted_s: f64,
    /// The times in which nothing arrived.
    pub outages: Vec<Outage>,
}

/// A time in which a flow delivered nothing.
#[derive(Debug, PartialEq, Serialize)]
pub struct Outage {
    /// The scenario's time at the last arrival before it.
    pub at_s: f64,
    /// The time until the next, or until the flow's end.
    pub lasted_ms: f64,
}

/// What a flow got through, and when.
pub(crate) struct Progress {
    /// The scenario's times of its start, of each arrival and of its end.
    pub(crate) times: Vec<Duration>,
    /// The time between its packets, or zero.
    pub(crate) gap: Duration,
    pub(crate) bytes: u64,
    pub(crate) span: Range<Duration>,
}

impl FlowReport {
    pub(crate) const HEADER: [&str; 9] = [
        "FLOW",
        "DELIVERED",
        "MEDIAN DELAY",
        "95%",
        "99%",
        "HOPS",
        "MBIT/S",
        "OUTAGES",
        "LONGEST GAP",
    ];

    pub(crate) fn new(
        from: &str,
        to: &str,
        class: Class,
        multicast: bool,
        sent: &[Sent],
        progress: Progress,
    ) -> Self {
        let Progress { times, gap, bytes, span } = progress;
        let pauses = times
            .into_iter()
            .sorted()
            .tuple_windows()
            .map(|(at, next)| (at, next - at))
            .collect_vec();
        let shortest = SHORTEST_OUTAGE.max(gap.mul_f64(GAPS_IN_OUTAGE));
        let outages = pauses.iter().filter(|&&(_, lasted)| lasted > shortest);
        let outage = |&(at, lasted)| Outage { at_s: millis(at) / 1e3, lasted_ms: millis(lasted) };
        Self {
            from: from.into(),
            to: to.into(),
            class: class.name(),
            multicast,
            delivery: Delivery::of(sent),
            longest_gap_ms: millis(pauses.iter().map(|pause| pause.1).max().unwrap_or_default()),
            duplicates: sent.iter().map(|packet| packet.duplicates).sum(),
            overtaken: overtaken(sent),
            mbit_per_s: None,
            throughput_mbit_per_s: mbit_per_s(bytes, span.end - span.start),
            lasted_s: (span.end - span.start).as_secs_f64(),
            outages: outages.map(outage).collect(),
        }
    }

    pub(crate) fn row(&self) -> [String; 9] {
        let Delivery { median_delay_ms, p95_delay_ms, p99_delay_ms, mean_hops, .. } = self.delivery;
        let delay = |ms: Option<f64>| ms.map_or("-".into(), |ms| format!("{ms:.1} ms"));
        let kind = match self.class {
            _ if self.multicast => ", multicast".into(),
            class if class == Class::BEST_EFFORT.name() => String::new(),
            class => format!(", {class}"),
        };
        [
            format!("{} to {}{kind}", self.from, self.to),
            if self.mbit_per_s.is_some() { "TCP".into() } else { self.delivery.to_string() },
            delay(median_delay_ms),
            delay(p95_delay_ms),
            delay(p99_delay_ms),
            mean_hops.map_or("-".into(), |hops| format!("{hops:.1}")),
            format!("{:.3}", self.throughput_mbit_per_s),
            self.outages.len().to_string(),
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
