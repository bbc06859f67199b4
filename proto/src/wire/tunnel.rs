//! The UDP datagrams that carry packets for and from announced prefixes across the mesh.

use std::net::IpAddr;

/// Where the nodes at both ends listen.
pub const TUNNEL_PORT: u16 = 7707;

/// Bytes that the tunnel adds: an IPv4 header, a UDP header and the kind.
pub const TUNNEL_OVERHEAD: usize = 20 + 8 + 1;

/// Where nodes take WireGuard's messages: for the daemon, and for the kernel.
pub const WIREGUARD_PORTS: [u16; 2] = [7708, 7709];

/// Bytes that encryption adds: an IPv4 header, a UDP header, and WireGuard's header and tag.
pub const WIREGUARD_OVERHEAD: usize = 20 + 8 + 32;

const PLAIN: u8 = 0;
const WANTS_ANSWER: u8 = 1;

/// The addresses of an IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ends {
    /// Where it is from.
    pub source: IpAddr,
    /// Where it goes.
    pub destination: IpAddr,
}

impl Ends {
    /// `None` unless `packet` starts with an IPv4 or IPv6 header.
    pub fn of(packet: &[u8]) -> Option<Self> {
        match packet.first()? >> 4 {
            4 => Self::read::<4>(packet.get(12..)?),
            6 => Self::read::<16>(packet.get(8..)?),
            _ => None,
        }
    }

    fn read<const SIZE: usize>(bytes: &[u8]) -> Option<Self>
    where
        IpAddr: From<[u8; SIZE]>,
    {
        let (&source, rest) = bytes.split_first_chunk::<SIZE>()?;
        Some(Self { source: source.into(), destination: (*rest.first_chunk::<SIZE>()?).into() })
    }

    /// Whether a router may pass such a packet on. The others are for one host, one link or many hosts.
    pub fn are_routable(self) -> bool {
        [self.source, self.destination].into_iter().all(|address| {
            let is_for_link = match address {
                IpAddr::V4(address) => address.is_link_local() || address.is_broadcast(),
                IpAddr::V6(address) => address.is_unicast_link_local(),
            };
            !(is_for_link
                || address.is_multicast()
                || address.is_loopback()
                || address.is_unspecified())
        })
    }

    /// Those of an answer.
    pub(crate) fn reversed(self) -> Self {
        Self { source: self.destination, destination: self.source }
    }
}

/// One datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tunneled<'a> {
    /// The sender has not heard from the receiver lately.
    pub wants_answer: bool,
    /// An IP packet, or nothing.
    pub packet: &'a [u8],
}

impl<'a> Tunneled<'a> {
    /// `None` for a kind that this release does not know.
    pub fn decode(datagram: &'a [u8]) -> Option<Self> {
        let (&kind, packet) = datagram.split_first()?;
        [PLAIN, WANTS_ANSWER]
            .contains(&kind)
            .then_some(Self { wants_answer: kind == WANTS_ANSWER, packet })
    }

    /// Its bytes.
    pub fn encode(self) -> Vec<u8> {
        [&[if self.wants_answer { WANTS_ANSWER } else { PLAIN }], self.packet].concat()
    }
}
