//! A TCP transfer that always has more to send, after Linux's: CUBIC, selective and delayed
//! acknowledgements, a tail loss probe, and a timeout that backs off. It counts segments, not bytes.

mod cubic;
mod receiver;
mod segment;
mod sender;

use std::time::Duration;

use manet_proto::Class;

use self::receiver::Receiver;
pub(super) use self::segment::{Ack, Data, Segment};
use self::sender::Sender;
use crate::Destination;

/// Both ends of a connection between two simulated hosts.
pub(super) struct Transfer {
    pub(super) from: usize,
    pub(super) to: Destination,
    pub(super) class: Class,
    /// The node at which its data last arrived, or left the mesh. Acknowledgements start from there.
    pub(super) far_end: usize,
    sender: Sender,
    receiver: Receiver,
    /// When its timer is due. Timers that were queued for other times are ignored.
    timer: Option<Duration>,
    is_stopped: bool,
}

impl Transfer {
    pub(super) fn new(from: usize, to: Destination, class: Class) -> Self {
        let (sender, receiver) = Default::default();
        Self { from, to, class, far_end: from, sender, receiver, timer: None, is_stopped: false }
    }

    pub(super) fn stop(&mut self) {
        self.is_stopped = true;
    }

    /// Hands a segment that has reached `node` to the end that it is for.
    pub(super) fn on_segment(&mut self, now: Duration, node: usize, segment: Segment) {
        match segment {
            _ if self.is_stopped => {}
            Segment::Data(data) => {
                self.far_end = node;
                self.receiver.on_data(now, data)
            }
            Segment::Ack(ack) => self.sender.on_ack(now, ack),
        }
    }

    /// Takes a timer that has come due, and says whether the transfer was waiting for it.
    pub(super) fn on_timer(&mut self, now: Duration) -> bool {
        self.timer.take_if(|at| *at == now).is_some()
    }

    /// The next segment that either end sends now.
    pub(super) fn next_segment(&mut self, now: Duration) -> Option<Segment> {
        if self.is_stopped {
            None
        } else if let Some(ack) = self.receiver.next_ack(now) {
            Some(Segment::Ack(ack))
        } else {
            self.sender.next_data(now).map(Segment::Data)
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
