//! The data packets that pass through the daemon. The kernel forwards all others by itself.
//!
//! A packet with no route lands on the TUN device. One from or for a host outside the mesh is
//! encapsulated, and crosses the mesh through the tunnel socket. One for a multicast group crosses it in
//! control frames. With encryption, all of this host's packets for the mesh land on the TUN.

mod black_hole;
mod checksum;
mod encryption;
mod icmp;
mod mss;
pub(crate) mod multicast;
pub(crate) mod offload;
pub(crate) mod packet;
pub(crate) mod ping;
mod probes;
mod tun;
mod udp;

use std::net::{IpAddr, Ipv4Addr};
use std::task::{Context, Poll};

use anyhow::Result;
use manet_config::Config;
use manet_proto::wire::{TUNNEL_OVERHEAD, TUNNEL_PORT, Tunneled};
use manet_proto::{Addresses, Encryption, Input, Key, NodeId, Packet};
use tokio::sync::oneshot;

pub(crate) use self::black_hole::BlackHoleDetector;
use self::encryption::Encryptor;
pub(crate) use self::encryption::{ENCRYPTED_MARK, wireguard_payload};
use self::multicast::Multicast;
use self::packet::Header;
use self::probes::{Answer, Probes};
pub(crate) use self::tun::{Packets, Tun};
use self::udp::{BatchSocket, Received};

pub(crate) struct DataPath {
    mesh: Addresses,
    pub(crate) tun: Tun,
    /// It is open while the node announces or reaches anything.
    tunnel: Option<BatchSocket>,
    /// Bytes in the largest packet that needs no fragments once it is encapsulated.
    tunnel_mtu: usize,
    pub(crate) encryptor: Option<Encryptor>,
    pub(crate) black_hole: BlackHoleDetector,
    pub(crate) multicast: Multicast,
    probes: Probes,
}

impl DataPath {
    pub(crate) fn new(mesh: Addresses, tun: Tun) -> Self {
        let (encryptor, black_hole, probes) = Default::default();
        let multicast = Multicast::new(mesh);
        Self { mesh, tun, tunnel: None, tunnel_mtu: 0, encryptor, black_hole, multicast, probes }
    }

    /// Opens the sockets that `config` needs, and closes the others.
    pub(crate) fn configure(&mut self, config: &Config, keys: &[Key]) -> Result<()> {
        if !keys.is_empty() && self.encryptor.is_none() {
            match Encryptor::open(self.mesh) {
                Ok(encryptor) => self.encryptor = Some(encryptor),
                // A node that does not encrypt routes without it.
                Err(error) if config.encryption == Encryption::Off => tracing::debug!("{error}"),
                Err(error) => return Err(error),
            }
        }
        if config.announce.is_empty() && config.reach.is_empty() {
            self.tunnel = None;
        } else if self.tunnel.is_none() {
            let socket =
                BatchSocket::open(self.mesh.node(), TUNNEL_PORT, 0, "`announce` and `reach`");
            self.tunnel = Some(socket?);
        }
        self.encryptor.take_if(|_| keys.is_empty());
        if let Some(encryptor) = &mut self.encryptor {
            encryptor.mode = config.encryption;
            encryptor.set_keys(keys);
        }
        Ok(())
    }

    /// `mtu` is that of packets between nodes.
    pub(crate) fn set_mtu(&mut self, mtu: u32) {
        self.tunnel_mtu = (mtu as usize).saturating_sub(TUNNEL_OVERHEAD);
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        let tunneled =
            self.tunnel.as_ref().is_some_and(|tunnel| tunnel.poll_readable(cx).is_ready());
        let encrypted = self.encryptor.as_ref().is_some_and(|it| it.poll_readable(cx).is_ready());
        if tunneled || encrypted || self.multicast.poll_readable(cx).is_ready() {
            Poll::Ready(())
        } else {
            self.tun.poll_readable(cx)
        }
    }

    /// Turns a packet from the TUN into an input for the node, unless it is to be encrypted, answers a probe or is for a group.
    pub(crate) fn input<'a>(&mut self, packet: &'a mut [u8]) -> Option<Input<'a>> {
        let header = Header::of(packet);
        if let Some(header) = header
            && let Some((source, destination)) = header.within(self.mesh)
        {
            if let Some(encryptor) = self.encryptor.as_mut().filter(|it| it.wants(packet))
                && source == self.mesh.node()
            {
                encryptor.encrypt(&mut self.tun, destination.node, header, packet);
                return None;
            }
            Some(Input::Packet(Packet { source, destination, bytes: packet.into() }))
        } else if self.multicast.on_diverted(packet) {
            None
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

    /// Decrypts the next datagrams, and says how many there were, if any.
    pub(crate) fn decrypt(&mut self, buffer: &mut [u8]) -> Option<usize> {
        self.encryptor.as_mut()?.read(&mut self.tun, buffer)
    }

    /// Does what is due for the sessions.
    pub(crate) fn maintain_sessions(&mut self) {
        self.encryptor.iter_mut().for_each(|encryptor| encryptor.maintain(&mut self.tun));
    }

    /// Sends a datagram through the tunnel, by the next [`flush`](Self::flush). It has the DSCP of its packet, and
    /// so the same class of route and Wi-Fi queue.
    pub(crate) fn queue_tunneled(&mut self, to: NodeId, datagram: &[u8]) {
        if let Some(tunnel) = &mut self.tunnel {
            let header = Tunneled::decode(datagram).and_then(|it| Header::of(it.packet));
            tunnel.queue(to, header.map(|header| header.dscp), datagram);
        }
    }

    /// Hands the kernel a packet that has come out of the tunnel, by the next [`flush`](Self::flush).
    pub(crate) fn queue_decapsulated(&mut self, packet: &mut [u8]) {
        mss::clamp(packet, self.tunnel_mtu);
        self.tun.queue(packet);
    }

    pub(crate) fn flush(&mut self) {
        self.tun.flush();
        self.tunnel.iter_mut().for_each(BatchSocket::flush);
        self.encryptor.iter_mut().for_each(Encryptor::flush);
    }

    /// Asks `node` for an answer through the tunnel. `None` if this node has no tunnel.
    pub(crate) fn probe_tunnel(&mut self, node: NodeId) -> Option<oneshot::Receiver<()>> {
        let tunnel = self.tunnel.as_mut()?;
        tunnel.queue(node, None, &Tunneled { wants_answer: true, packet: &[] }.encode());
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

    /// Tells the sender of `packet` that its destination cannot be reached. Of an encrypted one, only its own node
    /// knows the sender.
    pub(crate) fn reject(&mut self, packet: &[u8]) -> std::io::Result<()> {
        let Some(message) = wireguard_payload(packet) else {
            return icmp::unreachable(self.mesh, packet).map_or(Ok(()), |it| self.tun.send(&it));
        };
        let ends = Header::of(packet).and_then(|header| header.within(self.mesh));
        let own = ends.filter(|&(source, _)| source == self.mesh.node());
        if let Some((encryptor, (_, to))) = self.encryptor.as_mut().zip(own) {
            encryptor.on_unreachable(&mut self.tun, to.node, message);
        }
        Ok(())
    }
}
