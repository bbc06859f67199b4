//! Data packets that wait for a route.

use std::collections::BTreeMap;

use crate::{Instant, NodeId, Packet, RouteKey};

/// Packets held for one destination: a TCP window at Wi-Fi's speeds.
const MAX_PACKETS: usize = 256;

/// Bytes held in all.
const MAX_BYTES: usize = 2 << 20;

/// A packet takes this much memory besides its bytes.
const OVERHEAD: usize = 64;

#[derive(Default)]
pub(super) struct Held {
    /// Each packet with the time at which it came or was last sent, the oldest first.
    queues: BTreeMap<RouteKey, Vec<(Instant, Packet)>>,
    bytes: usize,
}

impl Held {
    /// Holds `packet` behind those that `came` before it, unless that would pass a limit. The
    /// more is held, the shorter a queue may be, so a few busy flows cannot crowd out a new one.
    pub(super) fn push(&mut self, packet: Packet, came: Instant) -> bool {
        let free = MAX_BYTES - self.bytes;
        let queued = self.queues.get(&packet.destination).map_or(0, Vec::len);
        let fits = weight(&packet) <= free && queued <= (MAX_PACKETS - 1) * free / MAX_BYTES;
        if fits {
            self.bytes += weight(&packet);
            let queue = self.queues.entry(packet.destination).or_default();
            queue.insert(queue.partition_point(|&(other, _)| other <= came), (came, packet));
        }
        fits
    }

    pub(super) fn has(&self, destination: RouteKey) -> bool {
        self.queues.contains_key(&destination)
    }

    pub(super) fn has_from(&self, source: NodeId, destination: RouteKey) -> bool {
        self.queues
            .get(&destination)
            .is_some_and(|queue| queue.iter().any(|(_, packet)| packet.source == source))
    }

    /// Gives up the chosen packets for `destination`, oldest first.
    pub(super) fn take(
        &mut self,
        destination: RouteKey,
        chosen: impl Fn(&Packet) -> bool,
    ) -> Vec<Packet> {
        let queue = self.queues.remove(&destination).unwrap_or_default();
        let (taken, kept): (Vec<_>, Vec<_>) = queue.into_iter().partition(|held| chosen(&held.1));
        let taken: Vec<_> = taken.into_iter().map(|(_, packet)| packet).collect();
        self.bytes -= taken.iter().map(weight).sum::<usize>();
        if !kept.is_empty() {
            self.queues.insert(destination, kept);
        }
        taken
    }
}

fn weight(packet: &Packet) -> usize {
    packet.bytes.len() + OVERHEAD
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(destination: u32) -> Packet {
        Packet { source: NodeId(0), destination: NodeId(destination).into(), bytes: vec![0; 1500] }
    }

    #[test]
    fn a_packet_that_is_sent_again_goes_ahead_of_newer_ones() {
        let mut held = Held::default();
        for (source, came) in [(3, 30), (1, 10), (4, 30), (2, 20)] {
            let came = Instant::ZERO + std::time::Duration::from_millis(came);
            held.push(Packet { source: NodeId(source), ..packet(9) }, came);
        }
        let taken = held.take(NodeId(9).into(), |_| true);
        assert_eq!(taken.iter().map(|packet| packet.source.0).collect::<Vec<_>>(), [1, 2, 3, 4]);
    }

    #[test]
    fn busy_flows_stay_within_the_limit_and_leave_room_for_a_new_one() {
        let mut held = Held::default();
        for destination in 1..=20 {
            while held.push(packet(destination), Instant::ZERO) {}
        }
        assert!(held.bytes <= MAX_BYTES);
        assert!(held.push(packet(21), Instant::ZERO));

        (1..=21).for_each(|destination| drop(held.take(NodeId(destination).into(), |_| true)));
        assert_eq!((held.bytes, held.queues.len()), (0, 0));
    }
}
