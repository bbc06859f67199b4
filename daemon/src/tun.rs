//! The TUN device, where packets for the mesh land while the kernel has no route for them.

use std::io;
use std::net::Ipv4Addr;
use std::task::{Context, Poll};

use anyhow::{Result, anyhow};
use manet_config::TUN_NAME;
use manet_proto::{Class, Packet, RouteKey};
use pnet_packet::icmp::destination_unreachable::IcmpCodes::DestinationHostUnreachable;
use pnet_packet::icmp::{IcmpType, IcmpTypes};
use pnet_packet::ip::IpNextHeaderProtocols::Icmp;
use pnet_packet::ipv4::{self, Ipv4Packet, MutableIpv4Packet};
use pnet_packet::{Packet as _, util};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tun_tap::{Iface, Mode};

use crate::sys;

const IP_HEADER: usize = 20;

/// Bytes of a packet that an ICMP error quotes: its longest header, and the ports after that.
const QUOTED: usize = 60 + 8;

const ICMP_ERRORS: [IcmpType; 5] = [
    IcmpTypes::DestinationUnreachable,
    IcmpTypes::SourceQuench,
    IcmpTypes::RedirectMessage,
    IcmpTypes::TimeExceeded,
    IcmpTypes::ParameterProblem,
];

/// The device exists, with its address and route, until this is dropped or the process dies.
pub(crate) struct Tun {
    device: AsyncFd<Iface>,
    address: Ipv4Addr,
}

impl Tun {
    pub(crate) fn create(address: Ipv4Addr) -> Result<Self> {
        let device = Iface::without_packet_info(TUN_NAME, Mode::Tun).map_err(|error| {
            let advice = match error.raw_os_error() {
                Some(libc::EBUSY) => {
                    "Another manetd runs here. Stop it first: one daemon serves every interface."
                }
                Some(libc::ENOENT | libc::ENODEV) => {
                    "Load the driver with `modprobe tun`, or give this container /dev/net/tun."
                }
                Some(libc::EPERM | libc::EACCES) => {
                    "This needs CAP_NET_ADMIN over this network, and access to /dev/net/tun."
                }
                _ => "Check that no other device has that name.",
            };
            anyhow!("cannot create {TUN_NAME}: {error}\n  {advice}")
        })?;
        device.set_non_blocking()?;
        Ok(Self { device: sys::watch(device)?, address })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.device.poll_read_ready(cx).map(drop)
    }

    /// The next packet, or `None` for one that is not IPv4. An error means that there is none.
    pub(crate) fn receive(&self, buffer: &mut [u8]) -> io::Result<Option<Packet>> {
        let length = self.device.try_io(Interest::READABLE, |device| device.recv(buffer))?;
        let bytes = buffer.get(..length).unwrap_or_default();
        Ok(Ipv4Packet::new(bytes).filter(|header| header.get_version() == 4).map(|header| Packet {
            source: header.get_source().into(),
            destination: route_of(&header),
            bytes: bytes.to_vec(),
        }))
    }

    /// Tells the sender of `packet` that its destination cannot be reached.
    pub(crate) fn refuse(&self, packet: &[u8]) -> io::Result<()> {
        host_unreachable(self.address, packet)
            .map_or(Ok(()), |error| self.device.get_ref().send(&error).map(drop))
    }
}

/// The route that a packet needs.
pub(crate) fn route_of(header: &Ipv4Packet) -> RouteKey {
    RouteKey { node: header.get_destination().into(), class: Class::of_dscp(header.get_dscp()) }
}

/// The ICMP error about `packet`, unless RFC 1122 forbids one.
fn host_unreachable(from: Ipv4Addr, packet: &[u8]) -> Option<Vec<u8>> {
    let header = Ipv4Packet::new(packet)?;
    let is_error = header.get_next_level_protocol() == Icmp
        && header.payload().first().is_some_and(|&kind| ICMP_ERRORS.contains(&IcmpType(kind)));
    let to_many =
        header.get_destination().is_multicast() || header.get_destination().is_broadcast();
    if is_error || to_many || header.get_fragment_offset() != 0 {
        return None;
    }
    let mut message =
        vec![IcmpTypes::DestinationUnreachable.0, DestinationHostUnreachable.0, 0, 0, 0, 0, 0, 0];
    message.extend(packet.iter().take(QUOTED));
    message.splice(2..4, util::checksum(&message, 1).to_be_bytes());

    let mut error = MutableIpv4Packet::owned(vec![0; IP_HEADER + message.len()])?;
    error.set_version(4);
    error.set_header_length(IP_HEADER as u8 / 4);
    error.set_total_length((IP_HEADER + message.len()) as u16);
    error.set_ttl(64);
    error.set_next_level_protocol(Icmp);
    error.set_source(from);
    error.set_destination(header.get_source());
    error.set_payload(&message);
    error.set_checksum(ipv4::checksum(&error.to_immutable()));
    Some(error.packet().to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    const ME: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
    const PING: [u8; 28] =
        [0x45, 0, 0, 28, 0, 0, 0, 0, 64, 1, 0, 0, 10, 0, 0, 2, 10, 0, 0, 9, 8, 0, 0, 0, 0, 0, 0, 0];

    #[test]
    fn an_error_goes_to_the_sender_and_quotes_its_packet() {
        let error = host_unreachable(ME, &PING).unwrap();
        assert_eq!(error[12..22], [10, 0, 0, 1, 10, 0, 0, 2, 3, 1]);
        assert_eq!(error[28..], PING);
    }

    #[test]
    fn no_error_is_sent_about_an_error_a_later_fragment_or_a_multicast() {
        let error = host_unreachable(ME, &PING).unwrap();
        let (mut fragment, mut multicast) = (PING, PING);
        (fragment[7], multicast[16]) = (1, 224);
        for packet in [&error[..], &fragment, &multicast, &PING[..10]] {
            assert_eq!(host_unreachable(ME, packet), None);
        }
    }
}
