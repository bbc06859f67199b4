//! The packets that have lately come in on one interface, to tell another copy of one (RFC 6621's H-DPD).

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use manet_proto::{Instant, LinkAddress};

use crate::os::clock;

/// A copy crosses the mesh within this time, after a query and a repair. So many packets are remembered.
const LONGEST_LAG: Duration = Duration::from_secs(5);
const CAPACITY: usize = 1024;

#[derive(Default)]
pub(super) struct Heard {
    /// Each has its hash and the station that sent it. The oldest come first.
    packets: VecDeque<(Instant, u64, LinkAddress)>,
    hasher: RandomState,
}

impl Heard {
    pub(super) fn add(&mut self, packet: &[u8], from: LinkAddress) {
        if self.packets.len() == CAPACITY {
            self.packets.pop_front();
        }
        self.packets.push_back((clock::now(), self.hasher.hash_one(packet), from));
    }

    /// The station that sent the first such packet.
    pub(super) fn sender_of(&mut self, packet: &[u8]) -> Option<LinkAddress> {
        self.place_of(packet).and_then(|place| self.packets.get(place)).map(|&(.., from)| from)
    }

    /// Forgets one such packet, and says whether there was any. A program may well send the same twice.
    pub(super) fn take(&mut self, packet: &[u8]) -> bool {
        self.place_of(packet).and_then(|place| self.packets.remove(place)).is_some()
    }

    fn place_of(&mut self, packet: &[u8]) -> Option<usize> {
        let (now, hash) = (clock::now(), self.hasher.hash_one(packet));
        while self.packets.pop_front_if(|(heard, ..)| now - *heard > LONGEST_LAG).is_some() {}
        self.packets.iter().position(|&(_, other, _)| other == hash)
    }
}
