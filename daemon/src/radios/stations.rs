//! When a Wi-Fi driver is asked about its stations. One that fails, or is slow, is asked again ever more
//! rarely, and its links are probed meanwhile.

use std::io;
use std::time::Duration;

use manet_proto::{Backoff, Instant, Retry, Station};

/// The waits after failures in a row. The longest is for a driver that never can tell, such as a Pi's,
/// whose firmware is slow to ask.
const WAITS: Backoff = Backoff::doubling(Duration::from_millis(100), Duration::from_secs(300));

/// An answer that takes longer is too old to tell whether a link works.
const PATIENCE: Duration = Duration::from_millis(300);

#[derive(Default)]
pub(super) struct StationReader {
    /// When the driver was asked, if it has yet to answer.
    asked: Option<Instant>,
    /// The node has been told that the answer is late.
    is_overdue: bool,
    failing: Option<Retry>,
}

impl StationReader {
    /// Has the driver asked, unless it has yet to answer or is left alone for now.
    pub(super) fn read(&mut self, now: Instant, ask: impl FnOnce() -> bool) {
        if self.asked.is_none() && self.failing.is_none_or(|retry| now >= retry.due()) && ask() {
            self.asked = Some(now);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.asked.filter(|_| !self.is_overdue).map(|asked| asked + PATIENCE)
    }

    /// Says, once, that the answer is late.
    pub(super) fn falls_overdue(&mut self, now: Instant) -> bool {
        let is_due = self.deadline().is_some_and(|deadline| deadline <= now);
        self.is_overdue |= is_due;
        is_due
    }

    /// The stations that the node may rely on.
    pub(super) fn on_answer(
        &mut self,
        now: Instant,
        answer: io::Result<Vec<Station>>,
    ) -> Vec<Station> {
        self.asked = None;
        let stations = answer.ok().filter(|_| !self.is_overdue);
        let retry = Retry::after(self.failing, WAITS, now);
        (self.failing, self.is_overdue) = (stations.is_none().then_some(retry), false);
        stations.unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use manet_proto::LinkAddress;

    use super::*;

    fn at(tenth: u32) -> Instant {
        Instant::ZERO + tenth * Duration::from_millis(100)
    }

    fn is_asked(reader: &mut StationReader, tenth: u32) -> bool {
        let mut is_asked = false;
        reader.read(at(tenth), || !std::mem::replace(&mut is_asked, true));
        is_asked
    }

    /// The tenths of a second, of the first so many, at which the driver is asked.
    fn asked(tenths: u32, fails: impl Fn(u32) -> bool) -> Vec<u32> {
        let mut reader = StationReader::default();
        let asks = |&tenth: &u32| {
            let answer =
                if fails(tenth) { Err(io::ErrorKind::Other.into()) } else { Ok(Vec::new()) };
            is_asked(&mut reader, tenth) && reader.on_answer(at(tenth), answer).is_empty()
        };
        (0..tenths).filter(asks).collect()
    }

    #[test]
    fn a_driver_that_recovers_is_asked_as_before() {
        assert_eq!(asked(11, |tenth| tenth < 5 || tenth == 8), [0, 1, 3, 7, 8, 9, 10]);
    }

    #[test]
    fn a_driver_that_never_can_tell_is_asked_every_five_minutes() {
        let times = asked(36_000, |_| true);
        assert!(matches!(times[..], [.., before, last] if last - before == 3000), "{times:?}");
    }

    #[test]
    fn a_slow_driver_is_asked_one_thing_at_a_time_and_its_late_answer_is_not_believed() {
        let (signal, failures, bitrate, throughput) = (None, Some(0), None, None);
        let station =
            Station { address: LinkAddress([2; 6]), signal, failures, bitrate, throughput };
        let mut reader = StationReader::default();
        assert!(is_asked(&mut reader, 0) && !is_asked(&mut reader, 1));
        assert_eq!([2, 3, 4].map(|tenth| reader.falls_overdue(at(tenth))), [false, true, false]);
        assert_eq!(reader.on_answer(at(10), Ok(vec![station])), []);

        assert!(!is_asked(&mut reader, 10) && is_asked(&mut reader, 11));
        assert_eq!(reader.on_answer(at(11), Ok(vec![station])), [station]);
    }
}
