//! A TCP connection between two simulated hosts. Its segments are data packets like any other.

use std::time::Duration;

use super::datagram::Datagram;
use super::tcp::{Connection, Segment};

pub(super) struct Transfer {
    number: usize,
    pub(super) from: usize,
    to: usize,
    connection: Connection,
    /// When its timer is due. Timers that were queued for other times are ignored.
    timer: Option<Duration>,
    is_stopped: bool,
}

impl Transfer {
    pub(super) fn new(number: usize, from: usize, to: usize) -> Self {
        Self { number, from, to, connection: Connection::default(), timer: None, is_stopped: false }
    }

    pub(super) fn stop(&mut self) {
        self.is_stopped = true;
    }

    pub(super) fn delivered(&self) -> u64 {
        self.connection.delivered()
    }

    /// Takes a segment that has arrived, and says whether the transfer still runs.
    pub(super) fn on_segment(&mut self, now: Duration, segment: Segment) -> bool {
        if !self.is_stopped {
            self.connection.on_segment(now, segment);
        }
        !self.is_stopped
    }

    /// Takes a timer that has come due, and says whether the transfer was waiting for it.
    pub(super) fn on_timer(&mut self, now: Duration) -> bool {
        self.timer.take_if(|at| *at == now).is_some() && !self.is_stopped
    }

    /// The next packet that either end sends now.
    pub(super) fn next_datagram(&mut self, now: Duration) -> Option<Datagram> {
        let segment = self.connection.next_segment(now)?;
        Some(match segment {
            Segment::Data(_) => Datagram::tcp(self.number, self.from, self.to, segment),
            Segment::Ack(_) => Datagram::tcp(self.number, self.to, self.from, segment),
        })
    }

    /// The time to queue a timer for, unless one is queued that is due as soon.
    pub(super) fn new_timer(&mut self) -> Option<Duration> {
        // Nodes count whole microseconds.
        let micros = self.connection.deadline()?.as_nanos().div_ceil(1000);
        let deadline = Duration::from_micros(micros as u64);
        self.timer.is_none_or(|timer| deadline < timer).then(|| *self.timer.insert(deadline))
    }
}
