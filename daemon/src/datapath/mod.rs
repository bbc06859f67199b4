//! The data packets that pass through the daemon. The kernel forwards all others by itself.
//!
//! A packet with no route lands on the TUN device. One from or for a host outside the mesh is
//! encapsulated, and crosses the mesh through the tunnel socket. One for a multicast group crosses it in
//! control frames.

mod black_hole;
mod checksum;
mod icmp;
mod mss;
pub(crate) mod multicast;
pub(crate) mod offload;
pub(crate) mod packet;
pub(crate) mod ping;
mod probes;
mod tun;
mod tunnel;

use std::net::{IpAddr, Ipv4Addr};
use std::task::{Context, Poll};

use anyhow::Result;
use manet_config::Config;
use manet_proto::wire::{TUNNEL_OVERHEAD, Tunneled};
use manet_proto::{Addresses, Input, NodeId, Packet};
use tokio::sync::oneshot;

pub(crate) use self::black_hole::BlackHoleDetector;
use self::multicast::Multicast;
use self::packet::Header;
use self::probes::{Answer, Probes};
pub(crate) use self::tun::{Packets, Tun};
use self::tunnel::{Received, TunnelSocket};

pub(crate) struct DataPath {
    mesh: Addresses,
    pub(crate) tun: Tun,
    /// It is open while the node announces or reaches anything.
    tunnel: Option<TunnelSocket>,
    /// Bytes in the largest packet that needs no fragments once it is encapsulated.
    tunnel_mtu: usize,
    pub(crate) black_hole: BlackHoleDetector,
    pub(crate) multicast: Multicast,
    probes: Probes,
}

impl DataPath {
    pub(crate) fn new(mesh: Addresses, tun: Tun) -> Self {
        let (black_hole, probes) = Default::default();
        let multicast = Multicast::new(mesh);
        Self { mesh, tun, tunnel: None, tunnel_mtu: 0, black_hole, multicast, probes }
    }

    /// Opens the tunnel socket if `config` needs it, and closes it if not.
    pub(crate) fn configure(&mut self, config: &Config) -> Result<()> {
        if config.announce.is_empty() && config.reach.is_empty() {
            self.tunnel = None;
        } else if self.tunnel.is_none() {
            self.tunnel = Some(TunnelSocket::open(self.mesh.node())?);
        }
        Ok(())
    }

    /// `mtu` is the smallest of any radio.
    pub(crate) fn set_mtu(&mut self, mtu: u32) {
        self.tunnel_mtu = (mtu as usize).saturating_sub(TUNNEL_OVERHEAD);
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        let tunneled =
            self.tunnel.as_ref().is_some_and(|tunnel| tunnel.poll_readable(cx).is_ready());
        if tunneled || self.multicast.poll_readable(cx).is_ready() {
            Poll::Ready(())
        } else {
            self.tun.poll_readable(cx)
        }
    }

    /// Turns a packet from the TUN into an input for the node, unless it answers a probe or is for a group.
    pub(crate) fn input<'a>(&mut self, packet: &'a mut [u8]) -> Option<Input<'a>> {
        let header = Header::of(packet);
        if let Some((source, destination)) = header.and_then(|header| header.within(self.mesh)) {
            Some(Input::Packet(Packet { source, destination, bytes: packet.into() }))
        } else if let Some(header) = header.filter(|it| it.ends.destination.is_multicast()) {
            self.multicast.on_tun_packet(packet, header);
            None
        } else if self.probes.on_packet(packet) {
            None
        } else {
            mss::clamp(packet, self.tunnel_mtu);
            Some(Input::Outside(packet))
        }
    }

    /// The next datagrams from the tunnel, if there are any.
    pub(crate) fn receive_tunneled<'a>(&self, buffer: &'a mut [u8]) -> Option<Received<'a>> {
        self.tunnel.as_ref()?.receive(buffer).ok()
    }

    /// Sends a datagram through the tunnel, by the next [`flush`](Self::flush).
    pub(crate) fn queue_tunneled(&mut self, to: NodeId, datagram: &[u8]) {
        if let Some(tunnel) = &mut self.tunnel {
            tunnel.queue(to, datagram);
        }
    }

    /// Hands the kernel a packet that has come out of the tunnel, by the next [`flush`](Self::flush).
    pub(crate) fn queue_decapsulated(&mut self, packet: &mut [u8]) {
        mss::clamp(packet, self.tunnel_mtu);
        self.tun.queue(packet);
    }

    pub(crate) fn flush(&mut self) {
        self.tun.flush();
        if let Some(tunnel) = &mut self.tunnel {
            tunnel.flush();
        }
    }

    /// Asks `node` for an answer through the tunnel. `None` if this node has no tunnel.
    pub(crate) fn probe_tunnel(&mut self, node: NodeId) -> Option<oneshot::Receiver<()>> {
        let tunnel = self.tunnel.as_mut()?;
        tunnel.queue(node, &Tunneled { wants_answer: true, packet: &[] }.encode());
        tunnel.flush();
        Some(self.probes.expect(Answer::Tunneled(node)))
    }

    pub(crate) fn on_tunneled(&mut self, from: NodeId) {
        self.probes.on_answer(Answer::Tunneled(from));
    }

    /// Pings `address` as if another node's ping, or one `from` there, had come out of the tunnel, so through the firewall's
    /// forwarding and NAT. The answer never leaves this node.
    pub(crate) fn probe_uplink(
        &mut self,
        address: IpAddr,
        from: Option<IpAddr>,
    ) -> oneshot::Receiver<()> {
        let payload = getrandom::u64().unwrap_or_default().to_be_bytes();
        let other = self.mesh.address.hosts().find(|&host| host != self.mesh.address.addr());
        let in_mesh = self.mesh.of(other.unwrap_or(Ipv4Addr::UNSPECIFIED).into());
        let mut sources = from.into_iter().chain(in_mesh);
        if let Some(ping) =
            sources.find_map(|source| probes::echo_request(source, address, payload))
        {
            // A ping that cannot be sent is not answered, which is all that matters.
            _ = self.tun.send(&ping);
        }
        self.probes.expect(Answer::Echo(payload))
    }

    /// Tells the sender of `packet` that its destination cannot be reached.
    pub(crate) fn reject(&self, packet: &[u8]) -> std::io::Result<()> {
        icmp::unreachable(self.mesh, packet).map_or(Ok(()), |error| self.tun.send(&error))
    }
}
