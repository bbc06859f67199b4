//! Detects that this node is a black hole: a relay whose kernel takes packets in and passes none on.
//! Its hellos look fine, so no other node can tell. The usual cause is a firewall.

use std::time::Duration;

use manet_config::TUN_NAME;
use manet_problem::{Problem, problem};
use manet_proto::{Addresses, Instant};

/// So many sightings of arriving packets, with none leaving meanwhile, prove a black hole.
const EVIDENCE: u8 = 3;

/// Sightings that are closer than this count as one.
const SHORTEST_GAP: Duration = Duration::from_secs(1);

/// Sightings that are further apart than this have nothing to do with each other.
const LONGEST_GAP: Duration = Duration::from_secs(15);

#[derive(Default)]
pub(crate) struct BlackHoleDetector {
    arrivals: u8,
    last: Instant,
    is_known: bool,
}

impl BlackHoleDetector {
    /// Notes that a packet has come in to be relayed, and says whether the node is now known to be
    /// a black hole.
    pub(crate) fn on_arrival(&mut self, now: Instant) -> bool {
        if now - self.last < SHORTEST_GAP {
            return false;
        }
        if now - std::mem::replace(&mut self.last, now) > LONGEST_GAP {
            self.arrivals = 0;
        }
        self.arrivals = self.arrivals.saturating_add(1);
        self.is_known |= self.arrivals >= EVIDENCE;
        self.arrivals >= EVIDENCE
    }

    /// Notes that a relayed packet has got past the firewall, and says whether the node was a black
    /// hole until now.
    pub(crate) fn on_relayed(&mut self) -> bool {
        self.arrivals = 0;
        std::mem::take(&mut self.is_known)
    }

    pub(crate) fn problem(mesh: Addresses) -> Problem {
        let rules = manet_config::forwarding_rules(mesh.prefixes());
        problem!(
            "this node relays nothing: packets for other nodes come in, and reach neither \
             {TUN_NAME} nor the air",
            "A firewall drops them, as Docker and ufw do by default. Allow them:{rules}"
        )
    }
}
