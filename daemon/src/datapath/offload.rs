//! Makes a packet that was seen on its way out fit to be sent again. It may have been seen before the
//! interface cut it up, or filled in its checksum.

use std::ops::Range;

use etherparse::IpNumber;
use etherparse::checksum::Sum16BitWords;
use manet_proto::wire::Mtu;

use super::packet::Header;

/// Where each IP header has its two addresses.
const IPV4_ADDRESSES: Range<usize> = 12..20;
const IPV6_ADDRESSES: Range<usize> = 8..40;

/// Where TCP and UDP keep their checksums.
const TCP_CHECKSUM: usize = 16;
const UDP_CHECKSUM: usize = 6;

/// A copy of `packet`, unless that is cut short, or is larger than `mtu` because the interface was
/// still to cut it into segments. The kernel would refuse to send such a copy.
pub(crate) fn fit_to_send(packet: &[u8], header: Header, mtu: Mtu) -> Option<Vec<u8>> {
    let fits = packet.len() == header.length && packet.len() <= mtu.0.into();
    let mut copy = fits.then(|| packet.to_vec())?;
    finish_checksum(&mut copy, header);
    Some(copy)
}

/// Where the kernel leaves a checksum to the interface, it has put in the sum of the pseudo-header.
/// Any other value stays, even if it is wrong.
fn finish_checksum(packet: &mut [u8], header: Header) -> Option<()> {
    let (protocol, start) = header.payload.filter(|_| !header.is_fragment)?;
    let place = match protocol {
        IpNumber::TCP => TCP_CHECKSUM,
        IpNumber::UDP => UDP_CHECKSUM,
        _ => return None,
    };
    let addresses = if header.ends.source.is_ipv4() { IPV4_ADDRESSES } else { IPV6_ADDRESSES };
    let pseudo_header = Sum16BitWords::new().add_slice(packet.get(addresses)?);
    let segment = packet.get_mut(start..)?;
    let length = u16::try_from(segment.len()).ok()?.to_be_bytes();
    let begun = !pseudo_header.add_2bytes([0, protocol.0]).add_2bytes(length).ones_complement();
    // The field's value stands in for the pseudo-header in this sum. To UDP, zero means that there is none.
    let finished = Sum16BitWords::new().add_slice(segment).to_ones_complement_with_no_zero();
    // These sums are taken in the host's byte order, so their bytes are already those of the wire.
    let field = segment.get_mut(place..)?.first_chunk_mut()?;
    if *field == begun.to_ne_bytes() {
        *field = finished.to_ne_bytes();
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// UDP from 10.0.0.1 to 10.0.0.2, with two bytes of data.
    fn packet(checksum: u16) -> Vec<u8> {
        let ip = [0x45, 0, 0, 30, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
        [&ip[..], &[0, 1, 0, 2, 0, 10], &checksum.to_be_bytes(), &[0, 5]].concat()
    }

    fn copy_of(packet: &[u8]) -> Option<Vec<u8>> {
        fit_to_send(packet, Header::of(packet).unwrap(), Mtu(1500))
    }

    #[test]
    fn only_a_checksum_that_was_left_to_the_interface_is_filled_in() {
        let pseudo_header = 0x0a00 + 1 + 0x0a00 + 2 + 17 + 10;
        let finished = !(pseudo_header + 1 + 2 + 10 + 5);
        assert_eq!(copy_of(&packet(pseudo_header)), Some(packet(finished)));
        assert_eq!(copy_of(&packet(0)), Some(packet(0)));
    }

    #[test]
    fn so_is_that_of_tcp_over_ipv6_with_an_odd_length() {
        let mut whole = Vec::new();
        let ip = etherparse::PacketBuilder::ipv6([1; 16], [2; 16], 64);
        ip.tcp(1, 2, 3, 4).write_to_vec(&mut whole, &[5, 6, 7]).unwrap();
        let pseudo_header: u16 = 8 * 0x0101 + 8 * 0x0202 + 6 + 23;
        let mut offloaded = whole.clone();
        offloaded[40 + TCP_CHECKSUM..][..2].copy_from_slice(&pseudo_header.to_be_bytes());
        assert_eq!(copy_of(&offloaded), Some(whole));
    }

    #[test]
    fn an_offloaded_packet_that_is_larger_than_the_mtu_is_not_kept() {
        for (length, is_kept) in [(1500_u16, true), (1501, false), (2304, false)] {
            let mut large = packet(0);
            large.resize(length.into(), 0);
            large[2..4].copy_from_slice(&length.to_be_bytes());
            assert_eq!(copy_of(&large).is_some(), is_kept, "{length}");
        }
    }

    #[test]
    fn a_packet_that_was_cut_short_is_not_kept() {
        assert_eq!(copy_of(&packet(0)[..29]), None);
    }
}
