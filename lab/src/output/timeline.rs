//! A run's delivery and control traffic, over its time.

use std::time::Duration;

use super::{Across, Plot, Series};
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
        Self {
            nodes,
            duration,
            length,
            periods: vec![Period::default(); duration.div_duration_f64(length) as usize],
        }
    }

    fn period(&mut self, at: Duration, zero: Duration) -> Option<&mut Period> {
        self.periods.get_mut(at.checked_sub(zero)?.div_duration_f64(self.length) as usize)
    }

    pub(super) fn watch(&mut self, moment: &Moment, frames: &[Transmission]) {
        for frame in frames {
            self.period(frame.at, moment.zero)
                .into_iter()
                .for_each(|period| period.control_bytes += frame.bytes.len());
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
            let point = |(number, period)| {
                Some(((number as f64 + 0.5) * seconds, Estimate::exactly(value(period)?)))
            };
            let series = Series {
                name: String::new(),
                points: self.periods.iter().enumerate().filter_map(point).collect(),
            };
            Plot {
                title: title.into(),
                across: Across::Numbers("time, s".into()),
                series: vec![series],
            }
        };
        [
            plot("delivered, % of all sent", &|period| {
                (period.sent > 0).then(|| 100.0 * period.delivered as f64 / period.sent as f64)
            }),
            plot("control, B/node/s", &|period| {
                Some(period.control_bytes as f64 / self.nodes as f64 / seconds)
            }),
        ]
    }
}
