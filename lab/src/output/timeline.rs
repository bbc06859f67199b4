//! A run's delivery and control traffic, over its time.

use std::time::Duration;

use super::{Across, Plot, Series};
use crate::estimate::percent;
use crate::scenario::{DRAIN_TIME, Moment, STEP};
use crate::{Estimate, Scenario, Transmission};

/// The most points of a plot. Each is for at least a second.
const MAX_POINTS: u32 = 150;

#[derive(Clone, Copy, Default)]
struct Period {
    sent: usize,
    delivered: usize,
    control_bytes: usize,
}

pub(super) struct Timeline {
    nodes: usize,
    duration: Duration,
    length: Duration,
    periods: Vec<Period>,
}

impl Timeline {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let (duration, nodes) = (scenario.duration, scenario.names().len());
        let length = Duration::from_secs((duration / MAX_POINTS).as_secs() + 1);
        let periods = vec![Period::default(); duration.div_duration_f64(length) as usize];
        Self { nodes, duration, length, periods }
    }

    fn period(&mut self, at: Duration, zero: Duration) -> Option<&mut Period> {
        self.periods.get_mut(at.checked_sub(zero)?.div_duration_f64(self.length) as usize)
    }

    pub(super) fn watch(&mut self, moment: &Moment, frames: &[Transmission]) {
        for frame in frames {
            if let Some(period) = self.period(frame.at, moment.zero) {
                period.control_bytes += frame.bytes.len();
            }
        }
        if moment.at + STEP > self.duration {
            // The last packets may still be under way, so they do not count.
            let last = (moment.zero + moment.at).saturating_sub(DRAIN_TIME);
            for packet in moment.testbed.sent().iter().filter(|packet| packet.at <= last) {
                if let Some(period) = self.period(packet.at, moment.zero) {
                    period.sent += 1;
                    period.delivered += usize::from(packet.arrival.is_some());
                }
            }
        }
    }

    pub(super) fn plots(&self) -> [Plot; 2] {
        let seconds = self.length.as_secs_f64();
        let plot = |title: &str, value: &dyn Fn(&Period) -> Option<f64>| {
            let times = (0..).map(|number| (f64::from(number) + 0.5) * seconds);
            let values = self.periods.iter().map(|period| value(period).map(Estimate::exactly));
            let series = vec![Series::new("", times.zip(values))];
            Plot { title: title.into(), across: Across::Numbers("time, s".into()), series }
        };
        [
            plot("delivered, % of all sent", &|period| percent(period.delivered, period.sent)),
            plot("control, B/node/s", &|period| {
                Some(period.control_bytes as f64 / self.nodes as f64 / seconds)
            }),
        ]
    }
}
