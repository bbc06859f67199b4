//! Hands streams to the kernel's WireGuard, where both ends have it.
//!
//! The kernel needs its peers listed, repeats a lost handshake only after 5 s, and clears a packet's DSCP. So
//! sessions begin in the daemon, and marked packets stay there. For a stream of others, two daemons swap their kernels'
//! keys. Each kernel then gets its node's stream for as long as probes come back through it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use manet_proto::{Backoff, Instant, Key, NodeId, Quota, RateLimits, Retry};

use super::kernel::{Kernel, KernelKey};
use super::wireguard::Notice;

/// More packets than this for one node are a stream.
const STREAM: Quota = Quota::per(120, Duration::from_secs(2));

/// Between probes. In that time, the kernel sends more than so many bytes of a stream.
const PERIOD: Duration = Duration::from_millis(500);
const STREAM_BYTES: u64 = 2000;

/// How long the last sign of a stream counts, or the last answer to a probe.
const TIMEOUT: Duration = Duration::from_millis(1500);

/// How long the kernel keeps a peer that is not in use. It would begin to send keepalives after 10 s.
const LINGER: Duration = Duration::from_secs(5);

/// Between offers to a node. One whose kernel has no WireGuard never answers.
const OFFERS: Backoff = Backoff::doubling(TIMEOUT, Duration::from_secs(60));

/// Nodes that have a stream at once. Each costs every packet of this host two rules.
const MAX_PEERS: usize = 32;

const PROBE: u8 = 0;
const ECHO: u8 = 1;

#[derive(Default)]
struct Peer {
    /// Its kernel's key, and the mesh's key that this came under.
    keys: Option<(KernelKey, Key)>,
    /// This node has a stream for it until then.
    streams_until: Instant,
    /// The kernel's path to it counts as working until then.
    works_until: Instant,
    /// Its own probes have come through the kernel, which counts until then.
    probes_until: Instant,
    /// When the kernel may forget it.
    kept_until: Instant,
    offer: Option<Retry>,
    bytes_sent: u64,
}

pub(super) struct Streams {
    pub(super) kernel: Kernel,
    /// The first of the mesh's keys.
    key: Key,
    packets: RateLimits<NodeId>,
    peers: BTreeMap<NodeId, Peer>,
    pub(super) deadline: Option<Instant>,
    /// What the nodes are yet to be told.
    pub(super) notices: Vec<(NodeId, Notice)>,
}

impl Streams {
    pub(super) fn new(kernel: Kernel, key: Key) -> Self {
        let (packets, peers, deadline, notices) = Default::default();
        Self { kernel, key, packets, peers, deadline, notices }
    }

    /// A stream comes back to the daemon until it has been offered under the first of the new keys.
    pub(super) fn set_keys(&mut self, keys: &[Key]) -> io::Result<()> {
        if let Some(first) = keys.first().filter(|first| **first != self.key) {
            self.key = first.clone();
            self.peers.values_mut().for_each(|peer| peer.offer = None);
        }
        self.remove_peers(|peer| peer.keys.as_ref().is_some_and(|(_, key)| !keys.contains(key)))
    }

    fn remove_peers(&mut self, chosen: impl Fn(&Peer) -> bool) -> io::Result<()> {
        let removed = self.peers.extract_if(.., |_, peer| chosen(peer));
        let results = removed.filter_map(|(_, peer)| Some(self.kernel.remove_peer(peer.keys?.0)));
        results.reduce(Result::and).unwrap_or(Ok(()))
    }

    /// The nodes whose unmarked packets are to go to the kernel.
    pub(super) fn offloaded(&self, now: Instant) -> BTreeSet<NodeId> {
        let is_offloaded = |peer: &Peer| now < peer.streams_until && peer.works(&self.key, now);
        self.peers.iter().filter(|(_, peer)| is_offloaded(peer)).map(|(&node, _)| node).collect()
    }

    /// The daemon has encrypted an unmarked packet.
    pub(super) fn on_packet(&mut self, now: Instant, to: NodeId) {
        if self.packets.take(to, STREAM, now) == Some(false)
            && let Some(peer) = self.keep(to, now)
        {
            peer.streams_until = now + TIMEOUT;
        }
    }

    fn keep(&mut self, node: NodeId, now: Instant) -> Option<&mut Peer> {
        (self.peers.len() < MAX_PEERS || self.peers.contains_key(&node)).then_some(())?;
        self.deadline.get_or_insert(now);
        let peer = self.peers.entry(node).or_default();
        peer.kept_until = now + LINGER;
        Some(peer)
    }

    pub(super) fn on_key(
        &mut self,
        now: Instant,
        from: NodeId,
        (public, key): (KernelKey, Key),
        is_answer: bool,
    ) -> io::Result<()> {
        let Some(peer) = self.keep(from, now) else { return Ok(()) };
        // The other kernel may have lost its session, which this one would take 15 s to notice.
        let starts_afresh = is_answer && peer.works_until.max(peer.probes_until) <= now;
        let old = peer.keys.replace((public, key)).map(|(old, _)| old);
        if let Some(old) = old.filter(|&old| old != public || starts_afresh) {
            (peer.works_until, peer.bytes_sent) = (now, 0);
            self.kernel.remove_peer(old)?;
        }
        self.kernel.add_peer(from, public)?;
        if is_answer {
            return self.kernel.send(from, PROBE);
        }
        self.notices
            .push((from, Notice::KernelKey { public: self.kernel.public, is_answer: true }));
        Ok(())
    }

    /// Takes a datagram that has come through the kernel's device.
    pub(super) fn on_probe(&mut self, now: Instant, from: NodeId, probe: &[u8]) -> io::Result<()> {
        match (self.keep(from, now), probe) {
            (Some(peer), [PROBE]) => {
                peer.probes_until = now + TIMEOUT;
                return self.kernel.send(from, ECHO);
            }
            (Some(peer), [ECHO]) => peer.works_until = now + TIMEOUT,
            _ => {}
        }
        Ok(())
    }

    pub(super) fn on_timer(&mut self, now: Instant) -> io::Result<()> {
        self.deadline = Some(now + PERIOD);
        let sent = self.kernel.bytes_sent().unwrap_or_default();
        let mut result = self.remove_peers(|peer| peer.kept_until <= now);
        for (&node, peer) in &mut self.peers {
            let bytes = peer.keys.as_ref().and_then(|(key, _)| sent.get(key)).map_or(0, |it| *it);
            if bytes > std::mem::replace(&mut peer.bytes_sent, bytes) + STREAM_BYTES {
                (peer.streams_until, peer.kept_until) = (now + TIMEOUT, now + LINGER);
            }
            if peer.streams_until <= now {
                peer.offer = None;
            } else if peer.works(&self.key, now) {
                peer.offer = None;
                result = result.and(self.kernel.send(node, PROBE));
            } else if peer.offer.is_none_or(|offer| offer.due() <= now) {
                peer.offer = Some(Retry::after(peer.offer, OFFERS, now));
                let offer = Notice::KernelKey { public: self.kernel.public, is_answer: false };
                self.notices.push((node, offer));
            }
        }
        self.deadline.take_if(|_| self.peers.is_empty());
        result
    }
}

impl Peer {
    fn works(&self, first: &Key, now: Instant) -> bool {
        now < self.works_until && self.keys.as_ref().is_some_and(|(_, key)| key == first)
    }
}
