//! Tells an exit node that its uplink leads back into the mesh: the same packet comes out of the tunnel again
//! and again, each time with fewer hops left. NAT on the way may have changed its source, its ports and
//! its checksums.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::IpAddr;
use std::time::Duration;

use smart_default::SmartDefault;

use super::payload_of;
use crate::Instant;
use crate::collections::Recent;

/// Only packets with fewer hops left are looked at. Most begin with 64 or more, and one in a loop gets here.
const FEW_HOPS: u8 = 40;

/// So many returns in a row prove a loop. A traceroute's packets look alike too, but have ever more hops.
const RETURNS: u8 = 3;

/// The longest time that one round may take, and the packets that are remembered.
const ROUND: Duration = Duration::from_secs(2);
const MAX_PACKETS: usize = 64;

#[derive(SmartDefault)]
pub(super) struct Loops {
    /// By each one's fingerprint, the hops that it had left, and how often it has returned.
    #[default(Recent::new(ROUND, MAX_PACKETS))]
    seen: Recent<u64, (u8, u8)>,
}

impl Loops {
    pub(super) fn is_looping(&mut self, destination: IpAddr, packet: &[u8], now: Instant) -> bool {
        let hop_limit = if destination.is_ipv4() { 8 } else { 7 };
        let Some(&hops @ ..FEW_HOPS) = packet.get(hop_limit) else { return false };
        let fingerprint = fingerprint(destination, packet);
        let returns = match self.seen.get(fingerprint, now) {
            Some(&(before, returns)) if hops <= before => returns + u8::from(hops < before),
            _ => 0,
        };
        self.seen.insert(fingerprint, (hops, returns), now);
        returns >= RETURNS
    }
}

/// A hash of what NAT leaves alone: IPv4's identification, and the payload after the first eight bytes
/// and apart from TCP's checksum.
fn fingerprint(destination: IpAddr, packet: &[u8]) -> u64 {
    let identification = packet.get(4..6).filter(|_| destination.is_ipv4());
    let payload = payload_of(packet).1;
    let kept = (payload.get(8..payload.len().min(16)), payload.get(18..));
    BuildHasherDefault::<DefaultHasher>::new().hash_one((destination, identification, kept))
}
