//! Copies of packets that the kernel sent over a link which has not been shown to work since. If it
//! turns out to be broken, they are sent again by the repaired route.

use std::collections::VecDeque;
use std::time::Duration;

use crate::link::Links;
use crate::{Instant, Neighbor, Packet};

/// Copies kept at once. A flow has about one, and three while a break is being found.
const MAX_COPIES: usize = 128;

/// Longer than a break takes to be found. Nothing proves the link that a flow's last packet crossed.
const LIFETIME: Duration = Duration::from_secs(4);

#[derive(Default)]
pub(super) struct Copies(VecDeque<(Instant, Neighbor, Packet)>);

impl Copies {
    pub(super) fn keep(&mut self, links: &Links, now: Instant, via: Neighbor, packet: Packet) {
        self.0.retain(|&(sent, via, _)| {
            links.proven(via).is_some_and(|proven| is_in_doubt(sent, proven, now))
        });
        if self.0.len() == MAX_COPIES {
            self.0.pop_front();
        }
        self.0.push_back((now, via, packet));
    }

    /// Gives up the packets that went to `lost` after `proven`, oldest first.
    pub(super) fn take(&mut self, lost: Neighbor, proven: Instant, now: Instant) -> Vec<Packet> {
        let (taken, kept): (VecDeque<_>, _) =
            self.0.drain(..).partition(|&(_, via, _)| via == lost);
        self.0 = kept;
        taken
            .into_iter()
            .filter(|&(sent, ..)| is_in_doubt(sent, proven, now))
            .map(|(.., packet)| packet)
            .collect()
    }
}

fn is_in_doubt(sent: Instant, proven: Instant, now: Instant) -> bool {
    proven < sent && now - sent < LIFETIME
}
