//! Gets packets to the programs that have joined a group on a radio.
//!
//! No socket can make a packet arrive on an interface. But the kernel gives its own members a copy of what it
//! sends to a group, and with a TTL of zero it sends nothing else.

use std::io;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::num::NonZero;

use manet_proto::LinkAddress;
use socket2::{Domain, Protocol, Socket, Type};

use super::heard::Heard;

/// Where each IP header has its TTL. The kernel mends IPv4's checksum.
const TTL: usize = 8;
const HOP_LIMIT: usize = 7;

pub(super) struct Radio {
    index: u32,
    pub(super) address: LinkAddress,
    ipv4: Socket,
    ipv6: Option<Socket>,
    /// A neighbour's kernel sends its programs' packets on its radio itself, so this host's members may have
    /// had them already.
    pub(super) heard: Heard,
}

impl Radio {
    pub(super) fn open(index: u32, address: LinkAddress, has_ipv6: bool) -> io::Result<Self> {
        let open = |domain| {
            let whole_packets = Protocol::from(libc::IPPROTO_RAW);
            let socket = Socket::new(domain, Type::RAW.nonblocking(), Some(whole_packets))?;
            socket.bind_device_by_index_v4(NonZero::new(index)).map(|()| socket)
        };
        let (ipv4, ipv6) = (open(Domain::IPV4)?, has_ipv6.then(|| open(Domain::IPV6)).transpose()?);
        Ok(Self { index, address, ipv4, ipv6, heard: Heard::default() })
    }

    /// Gives the members a packet, unless they have heard it.
    pub(super) fn loop_back(&mut self, packet: &[u8], group: IpAddr) -> io::Result<()> {
        if self.heard.take(packet) {
            return Ok(());
        }
        let (socket, to, place) = match (group, &self.ipv6) {
            (IpAddr::V4(_), _) => (&self.ipv4, SocketAddr::new(group, 0), TTL),
            (IpAddr::V6(group), Some(socket)) => {
                (socket, SocketAddrV6::new(group, 0, 0, self.index).into(), HOP_LIMIT)
            }
            (IpAddr::V6(_), None) => return Ok(()),
        };
        let mut local = packet.to_vec();
        local.get_mut(place).into_iter().for_each(|hops_left| *hops_left = 0);
        socket.send_to(&local, &to.into()).map(drop)
    }
}
