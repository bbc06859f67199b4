//! A TCP transfer that always has more to send, after Linux's: CUBIC, selective and delayed
//! acknowledgements, a tail loss probe, and a timeout that backs off. It counts segments, not bytes.

mod cubic;
mod receiver;
mod segment;
mod sender;

use std::time::Duration;

use self::receiver::Receiver;
pub(super) use self::segment::{Ack, Data, Segment};
use self::sender::Sender;

/// Both ends of a connection between two simulated hosts.
#[derive(Default)]
pub(super) struct Transfer {
    pub(super) from: usize,
    to: usize,
    sender: Sender,
    receiver: Receiver,
    /// When its timer is due. Timers that were queued for other times are ignored.
    timer: Option<Duration>,
    is_stopped: bool,
}

impl Transfer {
    pub(super) fn new(from: usize, to: usize) -> Self {
        Self { from, to, ..Self::default() }
    }

    pub(super) fn stop(&mut self) {
        self.is_stopped = true;
    }

    /// Hands a segment to the end that it is for.
    pub(super) fn on_segment(&mut self, now: Duration, segment: Segment) {
        match segment {
            _ if self.is_stopped => {}
            Segment::Data(data) => self.receiver.on_data(now, data),
            Segment::Ack(ack) => self.sender.on_ack(now, ack),
        }
    }

    /// Takes a timer that has come due, and says whether the transfer was waiting for it.
    pub(super) fn on_timer(&mut self, now: Duration) -> bool {
        self.timer.take_if(|at| *at == now).is_some()
    }

    /// The next segment that either end sends now, with its source and its destination.
    pub(super) fn next_segment(&mut self, now: Duration) -> Option<(usize, usize, Segment)> {
        if self.is_stopped {
            None
        } else if let Some(ack) = self.receiver.next_ack(now) {
            Some((self.to, self.from, Segment::Ack(ack)))
        } else {
            Some((self.from, self.to, Segment::Data(self.sender.next_data(now)?)))
        }
    }

    /// The time to queue a timer for, unless one is queued that is due as soon.
    pub(super) fn new_timer(&mut self) -> Option<Duration> {
        let deadlines = self.sender.deadline().into_iter().chain(self.receiver.deadline());
        let deadline = deadlines.min().filter(|_| !self.is_stopped)?;
        // Nodes count whole microseconds.
        let deadline = Duration::from_micros(deadline.as_nanos().div_ceil(1000) as u64);
        self.timer.is_none_or(|timer| deadline < timer).then(|| *self.timer.insert(deadline))
    }

    /// The bytes that have arrived in order.
    pub(super) fn delivered(&self) -> u64 {
        self.receiver.delivered()
    }
}
