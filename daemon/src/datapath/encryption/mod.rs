//! Encrypts this node's packets for other nodes, and decrypts theirs.
//!
//! Rules lead every packet of this host for the mesh to the TUN. It leaves as a WireGuard message in a UDP datagram
//! between the same two nodes, which the kernel routes like any other. The tunnel's datagrams are such packets too.

mod kernel;
mod streams;
mod wireguard;

use std::collections::BTreeSet;
use std::io;
use std::task::{Context, Poll};

use anyhow::Result;
use manet_proto::stats::EncryptedPackets;
use manet_proto::wire::WIREGUARD_PORTS;
use manet_proto::{Addresses, Encryption, Instant, Key, NodeId};
use tracing::debug;

pub(crate) use self::kernel::ENCRYPTED_MARK;
use self::kernel::Kernel;
use self::streams::Streams;
pub(crate) use self::wireguard::wireguard_payload;
use self::wireguard::{Act, Action, Plain, WireGuard, daemons_payload};
use super::icmp;
use super::packet::Header;
use super::tun::Tun;
use super::udp::{BatchSocket, Received};
use crate::os::clock;

/// It exists while the node has a key, since other nodes may encrypt before this one does.
pub(crate) struct Encryptor {
    mesh: Addresses,
    pub(super) mode: Encryption,
    keys: Vec<Key>,
    socket: BatchSocket,
    wireguard: WireGuard,
    streams: Option<Streams>,
    /// The nodes whose streams the kernel was last told to take.
    offloaded: BTreeSet<NodeId>,
    /// The node that was last found to answer no handshake.
    unanswered: Option<NodeId>,
}

impl Encryptor {
    pub(super) fn open(mesh: Addresses) -> Result<Self> {
        let [port, _] = WIREGUARD_PORTS;
        let socket = BatchSocket::open(mesh.node(), port, ENCRYPTED_MARK, "encrypted data")?;
        let wireguard = WireGuard::new(mesh, clock::now());
        let (mode, keys, streams, offloaded, unanswered) = Default::default();
        Ok(Self { mesh, mode, keys, socket, wireguard, streams, offloaded, unanswered })
    }

    pub(super) fn set_keys(&mut self, keys: &[Key]) {
        if self.keys == keys {
            return;
        }
        self.keys = keys.into();
        self.wireguard.set_keys(clock::now(), keys);
        self.with_streams(|streams| streams.set_keys(keys));
    }

    /// The index of the kernel's WireGuard device, if that is in use.
    pub(crate) fn kernel_device(&self) -> Option<u32> {
        self.streams.as_ref().map(|streams| streams.kernel.index)
    }

    pub(crate) fn use_kernel_device(&mut self, index: Option<u32>) -> io::Result<()> {
        self.streams = None;
        if let Some((index, key)) = index.zip(self.keys.first()) {
            self.streams = Some(Streams::new(Kernel::open(self.mesh, index)?, key.clone()));
        }
        Ok(())
    }

    pub(crate) fn offloaded(&self) -> &BTreeSet<NodeId> {
        &self.offloaded
    }

    /// Says whether [`offloaded`](Self::offloaded) has changed since the last call.
    pub(crate) fn update_offloaded(&mut self) -> bool {
        let nodes = self.streams.as_ref().map(|it| it.offloaded(clock::now())).unwrap_or_default();
        self.wireguard.counts.offloaded += nodes.difference(&self.offloaded).count() as u64;
        std::mem::replace(&mut self.offloaded, nodes) != self.offloaded
    }

    /// The node that answers no handshake, or none, if that has changed since the last call.
    pub(crate) fn update_unanswered(&mut self) -> Option<Option<NodeId>> {
        let node = self.wireguard.unanswered;
        (std::mem::replace(&mut self.unanswered, node) != node).then_some(node)
    }

    pub(crate) fn counts(&self) -> EncryptedPackets {
        self.wireguard.counts
    }

    pub(super) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.socket.poll_readable(cx)
    }

    /// Whether this packet of the host's is yet to be encrypted.
    pub(super) fn wants(&self, packet: &[u8]) -> bool {
        let message = if self.streams.is_some() { wireguard_payload } else { daemons_payload };
        self.mode != Encryption::Off && message(packet).is_none()
    }

    pub(super) fn encrypt(&mut self, tun: &mut Tun, to: NodeId, header: Header, bytes: &[u8]) {
        let dscp = header.dscp;
        if let Some(streams) = self.streams.as_mut().filter(|_| dscp == 0) {
            streams.on_packet(clock::now(), to);
        }
        self.run(tun, |wireguard, now, act| wireguard.send(now, to, Plain { dscp, bytes }, act));
    }

    /// No route was found for this node's `message`.
    pub(super) fn on_unreachable(&mut self, tun: &mut Tun, to: NodeId, message: &[u8]) {
        self.run(tun, |wireguard, now, act| wireguard.on_unreachable(now, to, message, act));
    }

    /// Decrypts the next datagrams, and says how many there were.
    pub(super) fn read(&mut self, tun: &mut Tun, buffer: &mut [u8]) -> Option<usize> {
        let received = self.socket.receive(buffer).ok()?;
        let Received { from, interface, dscp, .. } = received;
        for message in received.datagrams() {
            match self.mesh.node_at(from.into()) {
                Some(from) if Some(interface) == self.kernel_device() => {
                    self.with_streams(|streams| streams.on_probe(clock::now(), from, message))
                }
                Some(from) => {
                    self.run(tun, |it, now, act| it.receive(now, from, dscp, message, act))
                }
                None => self.wireguard.counts.refused += 1,
            }
        }
        Some(received.datagrams().count())
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let streams = self.streams.as_ref().and_then(|streams| streams.deadline);
        streams.into_iter().chain(self.wireguard.deadline()).min()
    }

    /// Does what is due.
    pub(super) fn maintain(&mut self, tun: &mut Tun) {
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|it| it <= clock::now());
        if is_due(self.wireguard.deadline()) {
            self.run(tun, WireGuard::on_timer);
        }
        if is_due(self.streams.as_ref().and_then(|streams| streams.deadline)) {
            self.with_streams(|streams| streams.on_timer(clock::now()));
        }
        let notices = self.streams.as_mut().map(|streams| std::mem::take(&mut streams.notices));
        for (to, notice) in notices.into_iter().flatten() {
            self.run(tun, |wireguard, now, act| wireguard.tell(now, to, 0, notice, act));
        }
    }

    pub(super) fn flush(&mut self) {
        self.socket.flush();
    }

    /// A stream that the kernel fails to take stays with the daemon.
    fn with_streams(&mut self, work: impl FnOnce(&mut Streams) -> io::Result<()>) {
        if let Some(Err(error)) = self.streams.as_mut().map(work) {
            debug!("the kernel's WireGuard has failed: {error}");
        }
    }

    /// Carries out what `work` asks for, by the next flush.
    fn run(&mut self, tun: &mut Tun, work: impl FnOnce(&mut WireGuard, Instant, Act)) {
        let (now, mut offer) = (clock::now(), None);
        work(&mut self.wireguard, now, &mut |action| match action {
            Action::Send { to, dscp, message } => self.socket.queue(to, Some(dscp), message),
            Action::Deliver(packet) => tun.queue(packet),
            Action::Reject(packet) => {
                icmp::unreachable(self.mesh, packet).iter().for_each(|error| tun.queue(error))
            }
            Action::KernelKey { from, key, public, is_answer } => {
                offer = Some((from, (public, key.clone()), is_answer))
            }
        });
        if let Some((from, keys, is_answer)) = offer {
            self.with_streams(|streams| streams.on_key(now, from, keys, is_answer));
        }
    }
}
