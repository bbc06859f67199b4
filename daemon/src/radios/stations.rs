//! When a Wi-Fi driver is asked about its stations. One that fails is asked again, ever more rarely.

use std::io;
use std::time::Duration;

use manet_proto::{Backoff, Instant, Retry, Station};

/// The waits after failures in a row. The longest is for a driver that never can tell, such as a Pi's,
/// whose firmware is slow to ask.
const WAITS: Backoff = Backoff::doubling(Duration::from_millis(100), Duration::from_secs(300));

#[derive(Default)]
pub(super) struct StationReader {
    failing: Option<Retry>,
}

impl StationReader {
    /// Nothing while it waits. A failure gives no stations, so that their links are probed meanwhile.
    pub(super) fn read(
        &mut self,
        now: Instant,
        dump: impl FnOnce() -> io::Result<Vec<Station>>,
    ) -> Option<Vec<Station>> {
        if self.failing.is_some_and(|retry| now < retry.due()) {
            return None;
        }
        let stations = dump();
        let retry = self.failing.map_or(Retry::start(WAITS, now), |retry| retry.again(now));
        self.failing = stations.is_err().then_some(retry);
        Some(stations.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The tenths of a second, of the first so many, at which the driver is asked.
    fn asked(tenths: u32, fails: impl Fn(u32) -> bool) -> Vec<u32> {
        let mut reader = StationReader::default();
        let is_asked = |&tenth: &u32| {
            let dump =
                || if fails(tenth) { Err(io::ErrorKind::Other.into()) } else { Ok(Vec::new()) };
            reader.read(Instant::ZERO + tenth * Duration::from_millis(100), dump).is_some()
        };
        (0..tenths).filter(is_asked).collect()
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
}
