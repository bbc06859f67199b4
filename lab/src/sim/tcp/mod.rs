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

/// Both ends of a connection.
#[derive(Default)]
pub(super) struct Connection {
    sender: Sender,
    receiver: Receiver,
}

impl Connection {
    /// Hands a segment to the end that it is for.
    pub(super) fn on_segment(&mut self, now: Duration, segment: Segment) {
        match segment {
            Segment::Data(data) => self.receiver.on_data(now, data),
            Segment::Ack(ack) => self.sender.on_ack(now, ack),
        }
    }

    /// The next segment that either end sends now.
    pub(super) fn next_segment(&mut self, now: Duration) -> Option<Segment> {
        let ack = self.receiver.next_ack(now).map(Segment::Ack);
        ack.or_else(|| self.sender.next_data(now).map(Segment::Data))
    }

    /// When a timer may next make a segment due.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.sender.deadline().into_iter().chain(self.receiver.deadline()).min()
    }

    /// The bytes that have arrived in order.
    pub(super) fn delivered(&self) -> u64 {
        self.receiver.delivered()
    }
}
