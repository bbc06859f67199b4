//! Sends control frames, past the interface's queue while data keeps that full. A neighbour cannot see
//! this node's queue, so it would take an ack that is stuck there for a broken link.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use manet_proto::Instant;
use socket2::{SockAddr, Socket};

use crate::os::sys;

/// Queueing disciplines read this as their first band, and Wi-Fi as 802.1D's network control. Linux heeds
/// that only for unicast frames, which is why those decide whether a link works.
const PRIORITY: u32 = 256 + 7;

/// A frame that has not left after this long is stuck. A probe is repeated only after twice that.
const STUCK: Duration = Duration::from_millis(20);

/// How long the queue is then avoided. It is not avoided always, since tcpdump sees only what it passes.
const AVOIDANCE: Duration = Duration::from_secs(10);

/// Frames that may wait for room in the interface's queue, and for how long.
const MAX_WAITING: usize = 32;
const LONGEST_WAIT: Duration = Duration::from_millis(500);

pub(super) struct Sender {
    queued: Socket,
    direct: Socket,
    /// Since when frames have been waiting in the queue, at the latest.
    waiting_since: Instant,
    avoid_until: Instant,
    /// Frames that found no room. A probe is not repeated while there is a backlog, so they are kept.
    waiting: VecDeque<(Instant, Vec<u8>, SockAddr)>,
}

impl Sender {
    pub(super) fn open() -> io::Result<Self> {
        let (queued, direct) = (sys::packet_socket()?, sys::packet_socket()?);
        [&queued, &direct].into_iter().try_for_each(|socket| socket.set_priority(PRIORITY))?;
        sys::bypass_queue(&direct)?;
        let (waiting_since, avoid_until) = (Instant::ZERO, Instant::ZERO);
        Ok(Self { queued, direct, waiting_since, avoid_until, waiting: VecDeque::new() })
    }

    /// A frame that cannot be sent is as good as lost on the air, which the protocols expect.
    pub(super) fn send(&mut self, frame: &[u8], to: &SockAddr, now: Instant) {
        if !self.finds_room(frame, to, now) {
            if self.waiting.len() == MAX_WAITING {
                self.waiting.pop_front();
            }
            self.waiting.push_back((now, frame.into(), to.clone()));
        }
    }

    /// Sends what there is now room for, and says whether frames are still stuck behind other traffic.
    pub(super) fn catch_up(&mut self, now: Instant) -> bool {
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting.retain(|(since, frame, to)| {
            now - *since < LONGEST_WAIT && !self.finds_room(frame, to, now)
        });
        self.waiting = waiting;
        !self.waiting.is_empty()
            || sys::has_unsent(if now < self.avoid_until { &self.direct } else { &self.queued })
    }

    pub(super) fn avoids_queue(&self, now: Instant) -> bool {
        now < self.avoid_until
    }

    fn finds_room(&mut self, frame: &[u8], to: &SockAddr, now: Instant) -> bool {
        if !sys::has_unsent(&self.queued) {
            self.waiting_since = now;
        } else if now - self.waiting_since >= STUCK {
            self.avoid_until = now + AVOIDANCE;
        }
        let is_full = |error: io::Error| error.raw_os_error() == Some(libc::ENOBUFS);
        let takes = |socket: &Socket| !socket.send_to(frame, to).is_err_and(is_full);
        if now < self.avoid_until {
            takes(&self.direct) || takes(&self.queued)
        } else if takes(&self.queued) {
            true
        } else {
            self.avoid_until = now + AVOIDANCE;
            takes(&self.direct)
        }
    }
}
