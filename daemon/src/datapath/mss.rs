//! Lowers the segment size that TCP's ends agree on, so that their packets need no fragments once
//! they are encapsulated. It works where ICMP is filtered, as path MTU discovery does not.

use pnet_packet::ip::IpNextHeaderProtocols::Tcp;
use pnet_packet::tcp::{MutableTcpPacket, TcpFlags};

use super::packet::Header;

/// Bytes of a TCP header without options.
const TCP_HEADER: usize = 20;

/// The kinds of option.
const END: u8 = 0;
const PADDING: u8 = 1;
const MSS: u8 = 2;

/// If `packet` opens a TCP connection, asks for packets of at most `mtu` bytes.
pub(crate) fn clamp(packet: &mut [u8], mtu: usize) -> Option<()> {
    let (_, start) = Header::of(packet)?.payload.filter(|&(protocol, _)| protocol == Tcp)?;
    let segment = packet.get_mut(start..)?;
    let header =
        MutableTcpPacket::new(segment).filter(|header| header.get_flags() & TcpFlags::SYN != 0)?;
    let (length, checksum) = (usize::from(header.get_data_offset()) * 4, header.get_checksum());
    let place = find_size(segment.get(..length)?)?;
    let size = segment.get_mut(place..)?.first_chunk_mut()?;
    let old = u16::from_be_bytes(*size);
    let new = old.min(mtu.checked_sub(start + TCP_HEADER)?.try_into().ok()?);
    *size = new.to_be_bytes();
    // RFC 1624. A field at an odd place counts with its bytes swapped.
    let [old, new] = [old, new].map(|size| if place % 2 == 0 { size } else { size.swap_bytes() });
    MutableTcpPacket::new(segment)?.set_checksum(!add(add(!checksum, !old), new));
    Some(())
}

/// Where the size is among the options of `header`.
fn find_size(header: &[u8]) -> Option<usize> {
    let mut place = TCP_HEADER;
    loop {
        place += match *header.get(place..)? {
            [MSS, 4, _, _, ..] => return Some(place + 2),
            [PADDING, ..] => 1,
            [kind, length @ 2..=u8::MAX, ..] if kind != END => length.into(),
            _ => return None,
        };
    }
}

/// The sum in ones' complement.
fn add(a: u16, b: u16) -> u16 {
    let (sum, carry) = a.overflowing_add(b);
    sum + u16::from(carry)
}

#[cfg(test)]
mod tests {
    use pnet_packet::util::ipv4_checksum;

    use super::*;

    fn syn(options: [u8; 8]) -> Vec<u8> {
        let mut segment = [&[7; 12][..], &[0x70, TcpFlags::SYN], &[7; 6], &options].concat();
        let ends = [1, 1, 1, 1].into();
        segment.splice(16..18, ipv4_checksum(&segment, 8, &[], &ends, &ends, Tcp).to_be_bytes());
        [&[0x45, 0, 0, 48, 0, 0, 0, 0, 64, 6, 0, 0][..], &[1; 8], &segment].concat()
    }

    #[test]
    fn only_a_larger_size_is_lowered_and_the_checksum_follows() {
        for (before, after) in [
            ([2, 4, 5, 180, 1, 1, 4, 2], [2, 4, 4, 0, 1, 1, 4, 2]),
            ([3, 3, 7, 2, 4, 5, 180, 0], [3, 3, 7, 2, 4, 4, 0, 0]),
            ([2, 4, 2, 24, 0, 0, 0, 0], [2, 4, 2, 24, 0, 0, 0, 0]),
            ([9, 0, 2, 4, 5, 180, 0, 0], [9, 0, 2, 4, 5, 180, 0, 0]),
        ] {
            let mut packet = syn(before);
            clamp(&mut packet, 1064);
            assert_eq!(packet, syn(after));
        }
    }
}
