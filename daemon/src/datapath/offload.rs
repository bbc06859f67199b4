//! Makes a packet that was seen on its way out fit to be sent again. It may have been seen before the
//! interface cut it up, or filled in its checksum.

use etherparse::IpNumber;
use manet_proto::wire::Mtu;

use super::checksum::{self, TCP_CHECKSUM, UDP_CHECKSUM};
use super::packet::{Header, field};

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
    let partial = checksum::pseudo_header(packet, header, (protocol, start))?;
    let segment = packet.get_mut(start..)?;
    if field(segment, place)? == partial.to_be_bytes() {
        checksum::finish(segment, place)?;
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
