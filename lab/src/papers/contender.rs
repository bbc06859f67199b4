//! The protocols that the experiments compare, and what one run of them gives.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use manet_config::Document;
use manet_proto::{Addition, IntoEnumIterator};

use super::mean;
use crate::scenario::Moment;
use crate::{Report, Scenario, Sim, Testbed};

/// The papers' radios: 802.11 at 2 Mbit/s, which tells of the frames that it gives up on.
pub(super) const MEDIUM: &str = "medium = { bitrate = 2, feedback = true }";

#[derive(Clone, Copy)]
pub(super) struct Contender {
    name: &'static str,
    /// Its lines in a scenario, if it is manetd.
    lines: Option<&'static str>,
    /// Whether it has an addition. Most have only the hellos' timing, which no paper but OWL's relies on.
    has: fn(Addition) -> bool,
    hello_interval: Option<Duration>,
}

/// The papers' baseline.
pub(super) const RFC_AODV: Contender = Contender { lines: None, ..Contender::new("RFC 3561", "") };

/// manetd's own AODV, with the same additions off as the protocols that it is compared with.
pub(super) const AODV: Contender = Contender::new("AODV", "protocol = 'aodv'");

impl Contender {
    pub(super) const fn new(name: &'static str, lines: &'static str) -> Self {
        Self {
            name,
            lines: Some(lines),
            has: |it| it == Addition::QuickHellos,
            hello_interval: None,
        }
    }

    /// The same under another `name`, with the additions that it `has`.
    pub(super) const fn varied(self, name: &'static str, has: fn(Addition) -> bool) -> Self {
        Self { name, has, ..self }
    }

    pub(super) fn with_hellos_every(self, interval: Duration) -> Self {
        Self { hello_interval: Some(interval), ..self }
    }

    /// Its scenario, of which `text` is the rest, and a simulator for that.
    pub(super) fn prepare(self, text: &str, seed: u64) -> Result<(Scenario, Sim)> {
        let text = format!("{}\n{text}", self.lines.unwrap_or_default());
        let mut scenario = Scenario::parse(&Document::new("the experiment", &text))?;
        scenario.seed = seed;
        scenario.tuning.without =
            Addition::iter().filter(|&addition| !(self.has)(addition)).collect();
        scenario.tuning.hello_interval = self.hello_interval;
        let mut sim = scenario.simulator();
        if self.lines.is_none() {
            sim.use_rfc3561();
        }
        Ok((scenario, sim))
    }

    pub(super) fn play(self, text: &str, seed: u64) -> Result<Outcome> {
        self.play_watched(text, seed, |_| Ok(()))
    }

    pub(super) fn play_watched(
        self,
        text: &str,
        seed: u64,
        watcher: impl FnMut(Moment) -> Result<()>,
    ) -> Result<Outcome> {
        let (scenario, mut sim) = self.prepare(text, seed)?;
        let report = scenario.play_watched(&mut sim, watcher)?;
        Ok(Outcome { report, sim })
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

/// A run that has ended.
pub(super) struct Outcome {
    pub(super) report: Report,
    pub(super) sim: Sim,
}

impl Outcome {
    /// The percentage of all packets that arrived, also of those that had no path.
    pub(super) fn delivered(&self) -> f64 {
        self.report.all.percent().unwrap_or(f64::NAN)
    }

    pub(super) fn hops(&self) -> f64 {
        self.report.all.mean_hops.unwrap_or(f64::NAN)
    }

    /// The mean, as the papers have it.
    pub(super) fn delay_ms(&self) -> f64 {
        let arrivals = self.sim.sent().iter().filter_map(|packet| packet.arrival);
        mean(arrivals.map(|arrival| arrival.delay.as_secs_f64() * 1e3))
    }

    /// The routing messages for each packet.
    pub(super) fn load(&self) -> f64 {
        self.per_packet(self.report.counts.routing_messages)
    }

    pub(super) fn load_with_hellos(&self) -> f64 {
        self.load() + self.per_packet(self.report.counts.hellos)
    }

    /// The same with every control frame: hellos, reports, probes and their answers too.
    pub(super) fn frames(&self) -> f64 {
        self.per_packet(self.report.counts.control.frames)
    }

    pub(super) fn requests_per_route(&self) -> f64 {
        self.report.counts.requests as f64 / self.report.counts.discoveries.found as f64
    }

    fn per_packet(&self, count: u64) -> f64 {
        count as f64 / self.report.all.sent as f64
    }
}
