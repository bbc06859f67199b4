//! How much an interface carries. A busy one is read every second. An idle one sets no timer, and is
//! read when the daemon is awake for something else, such as its first packet.

use std::time::Duration;

use manet_proto::Instant;

const PERIOD: Duration = Duration::from_secs(1);

/// Bits a second that hellos alone stay below.
const IDLE: f64 = 50_000.0;

#[derive(Default)]
pub(super) struct LoadMeter {
    /// When the interface was last read, and its count of bytes then.
    last: Option<(Instant, Option<u64>)>,
    is_busy: bool,
}

impl LoadMeter {
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.last.filter(|_| self.is_busy).map(|(at, _)| at + PERIOD)
    }

    /// The bits a second since the last reading, once that is a period old.
    pub(super) fn read(
        &mut self,
        now: Instant,
        data_flows: bool,
        count_bytes: impl FnOnce() -> Option<u64>,
    ) -> Option<f64> {
        if self.last.is_some_and(|(at, _)| now - at < PERIOD) {
            self.is_busy |= data_flows;
            return None;
        }
        let bytes = count_bytes();
        let load = self.last.replace((now, bytes)).and_then(|(then, before)| {
            // Some drivers reset their counters.
            Some(8.0 * bytes?.checked_sub(before?)? as f64 / (now - then).as_secs_f64())
        });
        self.is_busy = data_flows || load.is_some_and(|load| load > IDLE);
        load
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> Instant {
        Instant::ZERO + Duration::from_millis(millis)
    }

    #[test]
    fn a_timer_runs_only_from_the_first_packet_until_the_load_has_fallen() {
        let mut meter = LoadMeter::default();
        assert_eq!(meter.read(at(0), false, || Some(0)), None);
        assert_eq!(meter.read(at(2000), false, || Some(100)), Some(400.0));
        assert_eq!(meter.deadline(), None);

        assert_eq!(meter.read(at(2500), true, || unreachable!()), None);
        assert_eq!(meter.deadline(), Some(at(3000)));
        assert_eq!(meter.read(at(3000), false, || Some(125_100)), Some(1e6));
        assert_eq!(meter.deadline(), Some(at(4000)));
        assert_eq!(meter.read(at(4000), false, || Some(125_100)), Some(0.0));
        assert_eq!(meter.deadline(), None);
    }

    #[test]
    fn counters_that_are_reset_or_missing_give_no_reading() {
        let mut meter = LoadMeter::default();
        let counts = [Some(500), Some(0), None, Some(0), Some(1)].into_iter().zip(0..);
        let loads = counts.map(|(bytes, second)| meter.read(at(1000 * second), true, || bytes));
        assert_eq!(Vec::from_iter(loads), [None, None, None, None, Some(8.0)]);
    }
}
