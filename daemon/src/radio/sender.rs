//! Sends control frames, past the interface's queue while data keeps that full. A neighbour cannot see
//! this node's queue, so it would take an ack that is stuck there for a broken link.

use std::io;
use std::time::Duration;

use manet_proto::Instant;
use socket2::{SockAddr, Socket};

use super::packet_socket;
use crate::sys;

/// Wi-Fi reads this as 802.1D's network control, and queueing disciplines as their first band.
const PRIORITY: u32 = 256 + 7;

/// A frame that has not left after this long is stuck. A probe is repeated only after twice that.
const STUCK: Duration = Duration::from_millis(20);

/// How long the queue is then avoided. It is not avoided always, since tcpdump sees only what it passes.
const AVOIDANCE: Duration = Duration::from_secs(10);

pub(super) struct Sender {
    queued: Socket,
    direct: Socket,
    /// Since when frames have been waiting in the queue, at the latest.
    waiting_since: Instant,
    avoid_until: Instant,
    /// The last frame found no room.
    overflowed: bool,
}

impl Sender {
    pub(super) fn open() -> io::Result<Self> {
        let (queued, direct) = (packet_socket()?, packet_socket()?);
        [&queued, &direct].into_iter().try_for_each(|socket| socket.set_priority(PRIORITY))?;
        sys::bypass_queue(&direct)?;
        Ok(Self {
            queued,
            direct,
            waiting_since: Instant::ZERO,
            avoid_until: Instant::ZERO,
            overflowed: false,
        })
    }

    /// A frame that cannot be sent is as good as lost on the air, which the protocols expect.
    pub(super) fn send(&mut self, frame: &[u8], to: &SockAddr, now: Instant) {
        if !sys::has_unsent(&self.queued) {
            self.waiting_since = now;
        } else if now - self.waiting_since >= STUCK {
            self.avoid_until = now + AVOIDANCE;
        }
        let is_full = |socket: &Socket| {
            socket
                .send_to(frame, to)
                .is_err_and(|error| error.raw_os_error() == Some(libc::ENOBUFS))
        };
        if now < self.avoid_until {
            self.overflowed = is_full(&self.direct) && is_full(&self.queued);
        } else if is_full(&self.queued) {
            self.avoid_until = now + AVOIDANCE;
            self.overflowed = is_full(&self.direct);
        } else {
            self.overflowed = false;
        }
    }

    /// Whether the latest frames are stuck behind other traffic.
    pub(super) fn has_backlog(&self, now: Instant) -> bool {
        self.overflowed
            || sys::has_unsent(if now < self.avoid_until { &self.direct } else { &self.queued })
    }
}
