//! The Internet checksum, which the daemon fills in where the kernel has left it to an interface.

use std::ops::Range;

use etherparse::IpNumber;
use etherparse::checksum::Sum16BitWords;

use super::packet::{Header, set_field};

/// Where TCP and UDP keep their checksums.
pub(super) const TCP_CHECKSUM: usize = 16;
pub(super) const UDP_CHECKSUM: usize = 6;

/// Where each IP header has its two addresses.
const IPV4_ADDRESSES: Range<usize> = 12..20;
const IPV6_ADDRESSES: Range<usize> = 8..40;

/// The sum of bytes that hold their own checksum, if that is right.
pub(super) const CORRECT: u16 = 0xffff;

/// The ones' complement sum of the 16-bit words in `bytes`.
pub(super) fn sum(bytes: &[u8]) -> u16 {
    // That sum is taken in the host's byte order.
    u16::from_be(!Sum16BitWords::new().add_slice(bytes).ones_complement())
}

pub(super) fn add(first: u16, second: u16) -> u16 {
    let (sum, carry) = first.overflowing_add(second);
    sum + u16::from(carry)
}

/// A sum, after one of its words has changed (RFC 1624).
pub(super) fn replace(sum: u16, old: u16, new: u16) -> u16 {
    add(add(sum, !old), new)
}

/// The sum of the pseudo-header, for a segment of `protocol` that begins at `start`.
pub(super) fn pseudo_header(
    packet: &[u8],
    header: Header,
    (protocol, start): (IpNumber, usize),
) -> Option<u16> {
    let addresses = if header.ends.source.is_ipv4() { IPV4_ADDRESSES } else { IPV6_ADDRESSES };
    let length = u16::try_from(packet.len().checked_sub(start)?).ok()?;
    Some(add(add(sum(packet.get(addresses)?), protocol.0.into()), length))
}

/// Finishes the checksum at `place` in `segment`, which so far is the sum of the pseudo-header.
pub(super) fn finish(segment: &mut [u8], place: usize) -> Option<()> {
    // To UDP, zero means that there is none.
    let checksum = Some(!sum(segment)).filter(|&checksum| checksum != 0).unwrap_or(u16::MAX);
    set_field(segment, place, checksum.to_be_bytes())
}
