//! Detects that this node is a black hole: a relay whose kernel takes packets in and does not pass them on.
//! Its hellos look fine, so no other node can tell. The usual cause is a firewall.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_config::{Exception, TUN_NAME};
use manet_problem::{Problem, problem};
use manet_proto::{Addresses, Backoff, Instant, NodeId, Retry};

/// So many sightings of packets for one destination, with none for it leaving meanwhile, are the evidence.
const SIGHTINGS: u8 = 3;

/// They must span this long. If other data has left meanwhile, the packets could be in a queue behind that.
const SPAN: Duration = Duration::from_millis(400);
const SPAN_BESIDE_TRAFFIC: Duration = Duration::from_millis(1200);

/// Sightings that are further apart than this have nothing to do with each other.
const LONGEST_GAP: Duration = Duration::from_secs(15);

/// Destinations that are watched at once.
const MAX_SUSPECTS: usize = 64;

/// Between route errors for one destination. It may have no other way, and each error costs a search.
const ERRORS: Backoff = Backoff::doubling(Duration::from_millis(500), Duration::from_secs(30));

/// How long the node relays only as a last resort. It then tries again, since only traffic shows a change.
const HOLD_DOWNS: Backoff = Backoff::doubling(Duration::from_secs(30), Duration::from_secs(480));

struct Suspect {
    first: Instant,
    last: Instant,
    sightings: u8,
    /// The route errors since it was proven.
    errors: Option<Retry>,
}

#[derive(Default)]
pub(crate) struct BlackHoleDetector {
    suspects: BTreeMap<NodeId, Suspect>,
    last_departure: Instant,
    hold_down: Option<Retry>,
    is_held_down: bool,
}

impl BlackHoleDetector {
    /// Whether the node should relay only as a last resort.
    pub(crate) fn is_held_down(&self) -> bool {
        self.is_held_down
    }

    /// Notes that a packet has come in to be relayed, and says whether a route error for it is due.
    pub(crate) fn on_arrival(&mut self, to: NodeId, now: Instant) -> bool {
        self.suspects.retain(|_, suspect| now - suspect.last <= LONGEST_GAP);
        if self.suspects.len() >= MAX_SUSPECTS && !self.suspects.contains_key(&to) {
            return false;
        }
        let new = Suspect { first: now, last: now, sightings: 0, errors: None };
        let suspect = self.suspects.entry(to).or_insert(new);
        (suspect.last, suspect.sightings) = (now, suspect.sightings.saturating_add(1));
        let span = if self.last_departure >= suspect.first { SPAN_BESIDE_TRAFFIC } else { SPAN };
        suspect.errors = Some(match suspect.errors {
            None if suspect.sightings >= SIGHTINGS && now - suspect.first >= span => {
                Retry::start(ERRORS, now)
            }
            Some(errors) if errors.due() <= now => errors.again(now),
            _ => return false,
        });
        if !std::mem::replace(&mut self.is_held_down, true) {
            self.hold_down = Some(Retry::after(self.hold_down, HOLD_DOWNS, now));
        }
        true
    }

    /// Notes that a packet has left, or reached the daemon. It `is_relayed` unless it is this node's own.
    /// Says whether that shows the fault to be mended.
    pub(crate) fn on_departure(&mut self, to: NodeId, is_relayed: bool, now: Instant) -> bool {
        self.last_departure = now;
        let suspect = is_relayed.then(|| self.suspects.remove(&to)).flatten();
        let was_dropped = suspect.is_some_and(|suspect| suspect.errors.is_some());
        let is_mended =
            was_dropped || (is_relayed && self.hold_down.is_some() && !self.is_held_down);
        if is_mended {
            self.is_held_down = false;
            // A filter for only some packets must not start each hold-down afresh.
            self.hold_down.take_if(|_| was_dropped);
        }
        is_mended
    }

    /// Packets may have left unseen, or be waiting in a queue.
    pub(crate) fn discard_evidence(&mut self) {
        self.suspects.retain(|_, suspect| suspect.errors.is_some());
    }

    /// Says whether a hold-down ends now.
    pub(crate) fn on_timer(&mut self, now: Instant) -> bool {
        let ends =
            self.is_held_down && self.hold_down.is_some_and(|hold_down| hold_down.due() <= now);
        if ends {
            (self.is_held_down, self.suspects) = (false, BTreeMap::new());
        }
        ends
    }

    pub(crate) fn problem(mesh: Addresses) -> Problem {
        let rules = Exception::for_iptables_and_ufw(mesh.prefixes().map(Exception::Relaying));
        problem!(
            "this node relays nothing to some or all nodes: their packets come in, and reach neither \
             {TUN_NAME} nor the air. Routes now avoid it where they can",
            "A firewall drops them, as Docker and ufw do by default. Allow them, and run \
             `manetctl reload`:{rules}"
        )
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn node(host: u8) -> NodeId {
        Ipv4Addr::new(10, 77, 0, host).into()
    }

    fn at(tenth: u32) -> Instant {
        Instant::ZERO + Duration::from_millis(100) * (tenth + 1)
    }

    /// The tenths of a second with a route error, while packets for node 1 come in and `meanwhile` is done.
    fn errors(tenths: u32, mut meanwhile: impl FnMut(&mut BlackHoleDetector, Instant)) -> Vec<u32> {
        let mut detector = BlackHoleDetector::default();
        let is_due = |&tenth: &u32| {
            let is_due = detector.on_arrival(node(1), at(tenth));
            meanwhile(&mut detector, at(tenth));
            is_due
        };
        (0..tenths).filter(is_due).collect()
    }

    #[test]
    fn packets_that_never_leave_cause_ever_rarer_errors() {
        assert_eq!(errors(100, |_, _| {}), [4, 9, 19, 39, 79]);
        assert_eq!(
            errors(100, |detector, now| _ = detector.on_departure(node(1), true, now)),
            [0_u32; 0]
        );
        assert_eq!(errors(100, |detector, _| detector.discard_evidence()), [0_u32; 0]);
    }

    #[test]
    fn other_traffic_delays_the_verdict_and_does_not_hide_the_fault() {
        for (to, is_relayed) in [(node(2), true), (node(1), false)] {
            assert_eq!(
                errors(15, |detector, now| _ = detector.on_departure(to, is_relayed, now)),
                [12]
            );
        }
    }

    #[test]
    fn each_hold_down_is_longer_until_a_dropped_destination_gets_through() {
        let (mut detector, mut ends) = (BlackHoleDetector::default(), Vec::new());
        for tenth in 0..2500 {
            detector.on_arrival(node(1), at(tenth));
            ends.extend(detector.on_timer(at(tenth)).then_some(tenth / 10));
        }
        assert_eq!(ends, [30, 90, 211]);
        assert!(!detector.on_departure(node(2), true, at(2500)) && detector.is_held_down());
        assert!(detector.on_departure(node(1), true, at(2500)) && !detector.is_held_down());
    }
}
