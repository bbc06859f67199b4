//! Runs TCP connections between simulated hosts. Their segments are data packets like any other.

use std::time::Duration;

use super::Sim;
use super::datagram::Datagram;
use super::happening::Happening;
use super::tcp::{Connection, Segment};

pub(super) struct Transfer {
    from: usize,
    to: usize,
    connection: Connection,
    /// The time of the one timer on the agenda that still counts.
    timer: Option<Duration>,
    is_stopped: bool,
}

impl Transfer {
    pub(super) fn stop(&mut self) {
        self.is_stopped = true;
    }

    pub(super) fn delivered(&self) -> u64 {
        self.connection.delivered()
    }
}

impl Sim {
    pub(super) fn open_transfer(&mut self, from: usize, to: usize) -> usize {
        let (number, connection) = (self.transfers.len(), Connection::default());
        self.transfers.push(Transfer { from, to, connection, timer: None, is_stopped: false });
        self.send_segments(number);
        number
    }

    pub(super) fn on_segment(&mut self, number: usize, segment: Segment) {
        let transfer = &mut self.transfers[number];
        if !transfer.is_stopped {
            transfer.connection.on_segment(self.now, segment);
            self.send_segments(number);
        }
    }

    pub(super) fn on_transfer_timer(&mut self, number: usize) {
        let transfer = &mut self.transfers[number];
        if transfer.timer.take_if(|at| *at == self.now).is_some() && !transfer.is_stopped {
            self.send_segments(number);
        }
    }

    fn send_segments(&mut self, number: usize) {
        let Transfer { from, to, .. } = self.transfers[number];
        while let Some(segment) = self.transfers[number].connection.next_segment(self.now) {
            let (from, to) = if let Segment::Data(_) = segment { (from, to) } else { (to, from) };
            self.forward(from, Datagram::tcp(number, from, to, segment));
        }
        let transfer = &mut self.transfers[number];
        let Some(deadline) = transfer.connection.deadline() else { return };
        // Nodes count whole microseconds.
        let deadline = Duration::from_micros(deadline.as_nanos().div_ceil(1000) as u64);
        if transfer.timer.is_none_or(|timer| deadline < timer) {
            transfer.timer = Some(deadline);
            self.agenda.add(deadline, (from, Happening::TransferTimer(number)));
        }
    }
}
