//! Lowers the segment size that TCP's ends agree on, so that their packets need no fragments once
//! they are encapsulated. It works where ICMP is filtered, as path MTU discovery does not.

use etherparse::tcp_option::{KIND_END, KIND_MAXIMUM_SEGMENT_SIZE, KIND_NOOP};
use etherparse::{IpNumber, TcpHeader, TcpHeaderSlice};

use super::checksum::{self, TCP_CHECKSUM};
use super::packet::{Header, field, set_field};

/// If `packet` opens a TCP connection, asks for packets of at most `mtu` bytes.
pub(crate) fn clamp(packet: &mut [u8], mtu: usize) -> Option<()> {
    let (_, start) = Header::of(packet)?.payload.filter(|payload| payload.0 == IpNumber::TCP)?;
    let segment = packet.get_mut(start..)?;
    let header = TcpHeaderSlice::from_slice(segment).ok().filter(TcpHeaderSlice::syn)?;
    let (place, checksum) = (find_size(header.slice())?, header.checksum());
    let old = u16::from_be_bytes(field(segment, place)?);
    let new = old.min(mtu.checked_sub(start + TcpHeader::MIN_LEN)?.try_into().ok()?);
    set_field(segment, place, new.to_be_bytes())?;
    // A field at an odd place counts with its bytes swapped.
    let [old, new] = [old, new].map(|size| if place % 2 == 0 { size } else { size.swap_bytes() });
    set_field(segment, TCP_CHECKSUM, (!checksum::replace(!checksum, old, new)).to_be_bytes())
}

/// Where the size is among the options of `header`.
fn find_size(header: &[u8]) -> Option<usize> {
    let mut place = TcpHeader::MIN_LEN;
    loop {
        place += match *header.get(place..)? {
            [KIND_MAXIMUM_SEGMENT_SIZE, 4, _, _, ..] => return Some(place + 2),
            [KIND_NOOP, ..] => 1,
            [kind, length @ 2..=u8::MAX, ..] if kind != KIND_END => length.into(),
            _ => return None,
        };
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    fn syn(options: [u8; 8]) -> Vec<u8> {
        let builder = PacketBuilder::ipv4([1; 4], [1; 4], 64).tcp(7, 7, 7, 7).syn();
        let mut packet = Vec::new();
        builder.options_raw(&options).unwrap().write_to_vec(&mut packet, &[]).unwrap();
        packet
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
