//! The end of a connection that reads.

use std::collections::BTreeMap;
use std::time::Duration;

use super::segment::{Ack, Data, SEGMENT_SIZE};

/// How long a lone segment waits for a second to share its acknowledgement.
const ACK_DELAY: Duration = Duration::from_millis(40);

/// So many segments at the start are acknowledged at once, to speed up slow start.
const QUICK_ACKS: u64 = 16;

#[derive(Default)]
pub(super) struct Receiver {
    ack: Ack,
    /// The start and the end of each run of segments beyond the first that is missing.
    runs: BTreeMap<u64, u64>,
    ack_due: Option<Duration>,
}

impl Receiver {
    pub(super) fn on_data(&mut self, now: Duration, Data { number, serial }: Data) {
        let is_in_order = number == self.ack.next && self.runs.is_empty();
        let may_wait = is_in_order && number > QUICK_ACKS && self.ack_due.is_none();
        self.ack_due = Some(if may_wait { now + ACK_DELAY } else { now });
        self.ack.echo = serial;
        if number < self.ack.next {
            return;
        }
        let before = self.runs.range(..=number).next_back().filter(|&(_, &end)| end >= number);
        let (start, end) = before.map_or((number, number), |(&start, &end)| (start, end));
        let end = self.runs.remove(&(number + 1)).unwrap_or(end.max(number + 1));
        if start == self.ack.next {
            self.ack.next = end;
        } else {
            self.runs.insert(start, end);
            self.ack.block = [start, end];
        }
    }

    pub(super) fn next_ack(&mut self, now: Duration) -> Option<Ack> {
        self.ack_due.take_if(|due| *due <= now).map(|_| self.ack)
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.ack_due
    }

    /// The bytes that have arrived in order. The first segment has none.
    pub(super) fn delivered(&self) -> u64 {
        self.ack.next.saturating_sub(1) * u64::from(SEGMENT_SIZE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn segments_beyond_a_gap_are_reported_and_count_once_it_closes() {
        let mut receiver = Receiver::default();
        let mut ack_of = |number| {
            receiver.on_data(Duration::ZERO, Data { number, serial: 0 });
            receiver.next_ack(Duration::ZERO).map(|ack| (ack.next, ack.block)).unwrap()
        };
        assert_eq!(
            [0, 2, 4, 3, 3].map(&mut ack_of),
            [(1, [0, 0]), (1, [2, 3]), (1, [4, 5]), (1, [2, 5]), (1, [2, 5])]
        );
        assert_eq!(ack_of(1).0, 5);
        assert_eq!(receiver.delivered(), 4 * 1448);
    }
}
