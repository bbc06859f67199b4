//! The fields of the IP and TCP headers in which the segments of one large packet differ.

use etherparse::{Ipv6Header, TcpHeader};

use crate::datapath::checksum::{self, TCP_CHECKSUM};
use crate::datapath::packet::{field, set_field};

const IPV4_LENGTH: usize = 2;
const IPV4_IDENTIFICATION: usize = 4;
const IPV4_CHECKSUM: usize = 10;
const IPV6_LENGTH: usize = 4;
const TCP_SEQUENCE: usize = 4;
const TCP_DATA_OFFSET: usize = 12;
pub(super) const TCP_FLAGS: usize = 13;

pub(super) const FIN: u8 = 0x01;
pub(super) const PSH: u8 = 0x08;
pub(super) const ACK: u8 = 0x10;
pub(super) const ECE: u8 = 0x40;

/// Where the parts of a TCP packet are.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Layout {
    pub(super) is_ipv4: bool,
    pub(super) tcp: usize,
    pub(super) data: usize,
}

impl Layout {
    pub(super) fn of(packet: &[u8], is_ipv4: bool, tcp: usize) -> Option<Self> {
        let length = 4 * usize::from(packet.get(tcp + TCP_DATA_OFFSET)? >> 4);
        let data = tcp + length;
        (length >= TcpHeader::MIN_LEN && data <= packet.len()).then_some(Self {
            is_ipv4,
            tcp,
            data,
        })
    }

    /// Makes a segment's headers those of the next, which begins `bytes` further on.
    pub(super) fn advance(self, headers: &mut [u8], bytes: usize) -> Option<()> {
        if self.is_ipv4 {
            let next = u16::from_be_bytes(field(headers, IPV4_IDENTIFICATION)?).wrapping_add(1);
            set_field(headers, IPV4_IDENTIFICATION, next.to_be_bytes())?;
        }
        let sequence = u32::from_be_bytes(field(headers, self.tcp + TCP_SEQUENCE)?);
        let next = sequence.wrapping_add(bytes.try_into().ok()?);
        set_field(headers, self.tcp + TCP_SEQUENCE, next.to_be_bytes())
    }

    /// Makes the IP header that of a packet of `length` bytes.
    pub(super) fn set_length(self, headers: &mut [u8], length: usize) -> Option<()> {
        if !self.is_ipv4 {
            let payload = u16::try_from(length.checked_sub(Ipv6Header::LEN)?).ok()?;
            return set_field(headers, IPV6_LENGTH, payload.to_be_bytes());
        }
        set_field(headers, IPV4_LENGTH, u16::try_from(length).ok()?.to_be_bytes())?;
        set_field(headers, IPV4_CHECKSUM, [0; 2])?;
        let checksum = !checksum::sum(headers.get(..self.tcp)?);
        set_field(headers, IPV4_CHECKSUM, checksum.to_be_bytes())
    }

    pub(super) fn checksum(self, headers: &[u8]) -> Option<u16> {
        field(headers, self.tcp + TCP_CHECKSUM).map(u16::from_be_bytes)
    }

    pub(super) fn set_checksum(self, headers: &mut [u8], checksum: u16) -> Option<()> {
        set_field(headers, self.tcp + TCP_CHECKSUM, checksum.to_be_bytes())
    }

    pub(super) fn flags(self, headers: &mut [u8]) -> Option<&mut u8> {
        headers.get_mut(self.tcp + TCP_FLAGS)
    }
}
