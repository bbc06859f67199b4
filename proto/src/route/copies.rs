//! Copies of packets that the kernel sent over a link which has not been shown to work since. If it
//! turns out to be broken, or the neighbour says that they did not come, they are sent again.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use crate::link::Links;
use crate::{Instant, Neighbor, Packet};

/// Copies kept at once. A flow has about one, and three while a break is being found.
const MAX_COPIES: usize = 128;

/// Longer than a break takes to be found. Nothing proves the link that a flow's last packet crossed.
const LIFETIME: Duration = Duration::from_secs(4);

/// Times that a packet is sent again over one link.
const MAX_RETRIES: u8 = 3;

pub(super) struct Sent {
    pub(super) at: Instant,
    via: Neighbor,
    pub(super) packet: Packet,
    retries: u8,
}

impl Sent {
    pub(super) fn has_tries_left(&self) -> bool {
        self.retries < MAX_RETRIES
    }

    fn is_in_doubt(&self, proven: Instant, now: Instant) -> bool {
        proven < self.at && now - self.at < LIFETIME
    }
}

#[derive(Default)]
pub(super) struct Copies(VecDeque<Sent>);

impl Copies {
    /// The driver may report a packet that was sent again, whose copy is still here.
    pub(super) fn keep(&mut self, links: &Links, now: Instant, via: Neighbor, packet: Packet) {
        self.0.retain(|sent| {
            links.proven(sent.via).is_some_and(|proven| sent.is_in_doubt(proven, now))
        });
        if self.0.iter().any(|sent| sent.retries > 0 && sent.packet == packet) {
            return;
        }
        if self.0.len() == MAX_COPIES {
            self.0.pop_front();
        }
        self.0.push_back(Sent { at: now, via, packet, retries: 0 });
    }

    /// Gives up the packets that went to `via` at these `times`, oldest first.
    pub(super) fn take(&mut self, via: Neighbor, times: Range<Instant>, now: Instant) -> Vec<Sent> {
        let is_chosen =
            |sent: &Sent| sent.via == via && times.contains(&sent.at) && now - sent.at < LIFETIME;
        let (taken, kept): (VecDeque<_>, _) = self.0.drain(..).partition(is_chosen);
        self.0 = kept;
        taken.into()
    }

    /// Keeps a copy that has `now` been sent over the same link again.
    pub(super) fn keep_for_retry(&mut self, sent: &Sent, now: Instant) {
        let retries = sent.retries + 1;
        self.0.push_back(Sent { at: now, via: sent.via, packet: sent.packet.clone(), retries });
    }
}
