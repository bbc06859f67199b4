//! WireGuard's protocol between this node and any other of the mesh. It does no I/O: it is handed the time, and
//! hands back [`Action`]s.
//!
//! A session begins with the first packet for a peer, which waits for it. There are no keepalives, so an idle node
//! sends nothing. A peer that has lost its session says so instead, when the next packet comes.

mod copies;
mod notice;
mod session;
mod table;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use boringtun::noise::{Packet, Tunn};
use manet_proto::stats::EncryptedPackets;
use manet_proto::wire::Ends;
use manet_proto::{
    Addresses, Backoff, Instant, Key, NodeId, Quota, RateLimit, RateLimits, Retry, Seen,
};

use self::copies::Copies;
use self::notice::MessageId;
pub(crate) use self::notice::{Notice, daemons_payload, wireguard_payload};
use self::session::{Index, Responder, Session};
use self::table::Table;

const SECOND: Duration = Duration::from_secs(1);

/// Between initiations. WireGuard's own 5 s would be too long on a radio, so each is a new handshake. TCP too
/// tries to connect once a second.
const RETRIES: Backoff = Backoff::doubling(Duration::from_millis(500), SECOND);

/// How long packets wait for a peer that does not answer.
const PATIENCE: Duration = Duration::from_secs(10);

/// Packets that wait for one peer, and for all. The peers that they wait for are at most so many.
const MAX_HELD_FOR_ONE: usize = 256;
const MAX_HELD: usize = 1024;
const MAX_AWAITED: usize = 256;

/// How often a node may do each kind of [`Work`] for one peer, and for all.
const FOR_ONE: Quota = Quota::per(4, SECOND);
const FOR_ALL: Quota = Quota::per(100, SECOND);

/// A notice may need several initiations, and must leave enough of those to this node's programs.
const NOTICES: Quota = Quota::per(10, SECOND);

/// Bytes in the longest message: that of the longest IP packet. boringtun panics if its buffer is too small.
const LONGEST_MESSAGE: usize = 65_535 + 32;

/// An IP packet that is yet to be encrypted.
#[derive(Clone, Copy)]
pub(crate) struct Plain<Bytes> {
    pub(crate) dscp: u8,
    pub(crate) bytes: Bytes,
}

impl Plain<&[u8]> {
    fn owned(self) -> Plain<Vec<u8>> {
        Plain { dscp: self.dscp, bytes: self.bytes.into() }
    }
}

impl Plain<Vec<u8>> {
    fn borrowed(&self) -> Plain<&[u8]> {
        Plain { dscp: self.dscp, bytes: &self.bytes }
    }
}

pub(crate) enum Action<'a> {
    /// Send a message to a node's port. It has the DSCP of its packet, and so the same route and Wi-Fi queue.
    Send { to: NodeId, dscp: u8, message: &'a [u8] },
    /// Hand the kernel a packet that has been decrypted.
    Deliver(&'a [u8]),
    /// Tell the sender of this packet that its destination cannot be reached.
    Reject(&'a [u8]),
    /// A peer has sent a [`Notice::KernelKey`], in a session of this key.
    KernelKey { from: NodeId, key: &'a Key, public: [u8; 32], is_answer: bool },
}

pub(crate) type Act<'a> = &'a mut dyn FnMut(Action);

/// What costs a key exchange or a search for a route. Each has limits of its own, since anyone in range can
/// cause the last two.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Work {
    Initiation,
    Response,
    Notice,
}

/// A peer that this node wants a new session with.
struct Awaited {
    began: Instant,
    retry: Retry,
    dscp: u8,
    held: Vec<Plain<Vec<u8>>>,
}

pub(crate) struct WireGuard {
    mesh: Addresses,
    /// Since when it has kept all its sessions, but for their age. It has delivered nothing later that it cannot read now.
    intact_since: Instant,
    /// One for each of the mesh's keys. The first key is for this node's own handshakes.
    responders: Vec<Responder>,
    table: Table,
    awaited: BTreeMap<NodeId, Awaited>,
    copies: Copies,
    /// The initiations that were answered, by the start of their ephemeral key.
    answered: Seen<[u8; 12]>,
    limits_of_each: RateLimits<(Work, NodeId)>,
    limits_of_all: BTreeMap<Work, RateLimit>,
    deadline: Option<Instant>,
    buffer: Vec<u8>,
    pub(crate) counts: EncryptedPackets,
    /// The latest peer that has answered no handshake, though no search for it has failed, until it does.
    pub(crate) unanswered: Option<NodeId>,
}

impl WireGuard {
    pub(crate) fn new(mesh: Addresses, now: Instant) -> Self {
        let (responders, table, awaited, copies, limits_of_each, limits_of_all, counts) =
            Default::default();
        Self {
            mesh,
            intact_since: now,
            responders,
            table,
            awaited,
            copies,
            answered: Seen::lasting(Duration::from_secs(3600)),
            limits_of_each,
            limits_of_all,
            deadline: None,
            buffer: vec![0; LONGEST_MESSAGE],
            counts,
            unanswered: None,
        }
    }

    /// The sessions of any other key end.
    pub(crate) fn set_keys(&mut self, now: Instant, keys: &[Key]) {
        if self.responders.iter().any(|responder| !keys.contains(&responder.key)) {
            self.intact_since = now;
        }
        self.responders = keys.iter().map(|key| Responder::new(key, self.mesh.node())).collect();
        self.table.retain(|session| keys.contains(&session.key));
    }

    fn first_key(&self) -> Option<Key> {
        self.responders.first().map(|responder| responder.key.clone())
    }

    /// Encrypts a packet, or holds it until there is a session.
    pub(crate) fn send(&mut self, now: Instant, to: NodeId, packet: Plain<&[u8]>, act: Act) {
        let Some(first) = self.first_key() else { return };
        // A stream goes on under an old key until the new one is ready. After a pause, the peer may have dropped it.
        let is_streaming = |it: &Session| it.last_sent.is_some_and(|(at, _)| now - at < SECOND);
        let current = self.table.current(to, now);
        let Some(session) =
            current.filter(|it| it.may_send(now) && (it.key == first || is_streaming(it)))
        else {
            self.await_session(now, to, packet.dscp, Some(packet), act);
            return;
        };
        let is_due = session.key != first || session.is_due_for_renewal(now);
        if let Some(message) = session.encrypt(packet.bytes, &mut self.buffer)
            && let Some(id) = MessageId::of(message)
        {
            session.last_sent = Some((now, id.index));
            act(Action::Send { to, dscp: packet.dscp, message });
            if is_data(packet.bytes) {
                self.counts.sent += 1;
                self.copies.keep(to, id, packet, now);
            }
        }
        if is_due {
            self.await_session(now, to, packet.dscp, None, act);
        }
    }

    pub(crate) fn tell(&mut self, now: Instant, to: NodeId, dscp: u8, notice: Notice, act: Act) {
        if let Some(bytes) = notice.encode(self.mesh.node(), to) {
            self.send(now, to, Plain { dscp, bytes: &bytes }, act);
        }
    }

    fn await_session(
        &mut self,
        now: Instant,
        peer: NodeId,
        dscp: u8,
        packet: Option<Plain<&[u8]>>,
        act: Act,
    ) {
        if !self.awaited.contains_key(&peer) && self.awaited.len() < MAX_AWAITED {
            let retry = Retry::start(RETRIES, now);
            self.awaited.insert(peer, Awaited { began: now, retry, dscp, held: Vec::new() });
            self.wake_by(retry.due());
            self.initiate(now, peer, dscp, act);
        }
        let Some(packet) = packet else { return };
        let held: usize = self.awaited.values().map(|awaited| awaited.held.len()).sum();
        match self.awaited.get_mut(&peer) {
            Some(it) if held < MAX_HELD && it.held.len() < MAX_HELD_FOR_ONE => {
                it.held.push(packet.owned())
            }
            _ => self.counts.over_limit += 1,
        }
    }

    fn initiate(&mut self, now: Instant, to: NodeId, dscp: u8, act: Act) -> Option<()> {
        self.allow(Work::Initiation, to, now)?;
        let ends = (self.mesh.node(), Responder::new(&self.first_key()?, to));
        let index = self.table.unused_index()?;
        let (session, message) = Session::initiate(ends, index, now, &mut self.buffer)?;
        act(Action::Send { to, dscp, message });
        self.add(index, session);
        Some(())
    }

    fn allow(&mut self, work: Work, peer: NodeId, now: Instant) -> Option<()> {
        let quota = if work == Work::Notice { NOTICES } else { FOR_ALL };
        let is_allowed = self.limits_of_each.take((work, peer), FOR_ONE, now) != Some(false)
            && self.limits_of_all.entry(work).or_default().take(quota, now);
        self.counts.over_limit += u64::from(!is_allowed);
        is_allowed.then_some(())
    }

    fn add(&mut self, index: Index, session: Session) {
        self.wake_by(session.ends());
        self.table.insert(index, session);
    }

    /// Takes a datagram that bears the address of the node `from`, and this DSCP.
    pub(crate) fn receive(
        &mut self,
        now: Instant,
        from: NodeId,
        dscp: u8,
        message: &[u8],
        act: Act,
    ) {
        let is_possible = from != self.mesh.node() && message.len() <= LONGEST_MESSAGE;
        let taken = match Tunn::parse_incoming_packet(message).ok().filter(|_| is_possible) {
            Some(Packet::HandshakeInit(_)) => self.on_initiation(now, from, dscp, message, act),
            Some(Packet::HandshakeResponse(response)) => {
                self.on_response(now, Index::of(response.receiver_idx), message, act)
            }
            Some(Packet::PacketData(_)) => self.on_transport(now, from, dscp, message, act),
            Some(Packet::PacketCookieReply(_)) | None => None,
        };
        self.counts.refused += u64::from(taken.is_none());
    }

    fn on_initiation(
        &mut self,
        now: Instant,
        from: NodeId,
        dscp: u8,
        initiation: &[u8],
        act: Act,
    ) -> Option<()> {
        let place = self.responders.iter().position(|it| it.is_meant_by(from, initiation))?;
        self.answered.first_time(*initiation.get(8..)?.first_chunk()?, now).then_some(())?;
        self.allow(Work::Response, from, now)?;
        let (own, index) = (self.responders.get(place)?, self.table.unused_index()?);
        let (session, message) =
            Session::respond(own, (from, initiation), index, now, &mut self.buffer)?;
        act(Action::Send { to: from, dscp, message });
        self.add(index, session);
        Some(())
    }

    fn on_response(&mut self, now: Instant, index: Index, response: &[u8], act: Act) -> Option<()> {
        let session = self.table.get(index, now)?;
        session.complete(response, &mut self.buffer).then_some(())?;
        let peer = session.peer;
        // The responder may not use the session until something has come in it.
        let awaited = self.awaited.get(&peer);
        if awaited.is_none_or(|it| it.held.is_empty()) {
            let message = session.encrypt(&[], &mut self.buffer)?;
            act(Action::Send { to: peer, dscp: awaited.map_or(0, |it| it.dscp), message });
        }
        self.on_confirmed(now, index, peer, act)
    }

    fn on_confirmed(&mut self, now: Instant, index: Index, peer: NodeId, act: Act) -> Option<()> {
        let first = self.first_key()?;
        self.counts.handshakes += 1;
        self.unanswered.take_if(|&mut silent| silent == peer);
        self.table.confirm(index, &first, now);
        if self.table.get(index, now)?.key == first {
            for packet in self.awaited.remove(&peer).into_iter().flat_map(|it| it.held) {
                match Notice::decode(&packet.bytes) {
                    Some(Notice::Unreadable(id, _)) => {
                        self.tell_unreadable(now, peer, packet.dscp, id, act)
                    }
                    _ => self.send(now, peer, packet.borrowed(), act),
                }
            }
        }
        Some(())
    }

    /// The uptime must be that at which the notice leaves, since the peer compares it with the ages of its packets.
    fn tell_unreadable(&mut self, now: Instant, to: NodeId, dscp: u8, id: MessageId, act: Act) {
        self.tell(now, to, dscp, Notice::Unreadable(id, now - self.intact_since), act);
    }

    fn on_transport(
        &mut self,
        now: Instant,
        from: NodeId,
        dscp: u8,
        message: &[u8],
        act: Act,
    ) -> Option<()> {
        let id = MessageId::of(message)?;
        let index = Index::of(id.index);
        let Some(session) = self.table.get(index, now) else {
            self.allow(Work::Notice, from, now)?;
            self.tell_unreadable(now, from, dscp, id, act);
            return None;
        };
        let packet = session.decrypt(message, &mut self.buffer)?;
        let (peer, is_new, notice) = (session.peer, !session.is_confirmed, Notice::decode(packet));
        if let Some(Notice::KernelKey { public, is_answer }) = notice {
            act(Action::KernelKey { from: peer, key: &session.key, public, is_answer });
        } else if is_data(packet) {
            // A peer may send only from its own addresses, and only to this node's.
            let ends = Ends::of(packet)?;
            let nodes = [ends.source, ends.destination].map(|end| self.mesh.node_at(end));
            (nodes == [Some(peer), Some(self.mesh.node())]).then_some(())?;
            self.counts.received += 1;
            act(Action::Deliver(packet));
        }
        if is_new {
            self.on_confirmed(now, index, peer, act);
        }
        if let Some(Notice::Unreadable(first, uptime)) = notice {
            self.on_unreadable(now, peer, first, uptime, act);
        }
        Some(())
    }

    /// Anyone can show a peer an old message. So only what was sent in its present run is sent again.
    fn on_unreadable(
        &mut self,
        now: Instant,
        peer: NodeId,
        first: MessageId,
        uptime: Duration,
        act: Act,
    ) {
        let is_lost = |it: &Session| it.last_sent.is_some_and(|(_, index)| index == first.index);
        self.table.retain(|session| session.peer != peer || !is_lost(session));
        let is_unread = |id: MessageId, age| {
            id.index == first.index && id.counter >= first.counter && age <= uptime
        };
        for packet in self.copies.take(peer, now, is_unread) {
            self.counts.resent += 1;
            self.send(now, peer, packet.borrowed(), act);
        }
    }

    /// No route was found for one of this node's own messages.
    pub(crate) fn on_unreachable(&mut self, now: Instant, to: NodeId, message: &[u8], act: Act) {
        self.unanswered.take_if(|&mut silent| silent == to);
        let unsent = MessageId::of(message);
        reject(self.copies.take(to, now, |id, _| Some(id) == unsent), act);
        reject(self.awaited.remove(&to).map(|it| it.held).unwrap_or_default(), act);
    }

    fn wake_by(&mut self, time: Instant) {
        self.deadline = Some(self.deadline.map_or(time, |other| other.min(time)));
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub(crate) fn on_timer(&mut self, now: Instant, act: Act) {
        self.table.retain(|session| now < session.ends());
        self.copies.expire(now);
        self.deadline = self.table.deadline();
        for (peer, mut awaited) in std::mem::take(&mut self.awaited) {
            if now >= awaited.began + PATIENCE {
                if awaited.held.iter().any(|packet| is_data(&packet.bytes)) {
                    self.unanswered = Some(peer);
                }
                reject(awaited.held, act);
                continue;
            }
            if awaited.retry.due() <= now {
                awaited.retry = awaited.retry.again(now);
                self.initiate(now, peer, awaited.dscp, act);
            }
            self.wake_by(awaited.retry.due().min(awaited.began + PATIENCE));
            self.awaited.insert(peer, awaited);
        }
    }
}

/// Whether `packet` is a program's, and neither a keepalive nor a notice.
fn is_data(packet: &[u8]) -> bool {
    !packet.is_empty() && daemons_payload(packet).is_none()
}

fn reject(packets: Vec<Plain<Vec<u8>>>, act: Act) {
    let data = packets.iter().filter(|packet| is_data(&packet.bytes));
    data.for_each(|packet| act(Action::Reject(&packet.bytes)));
}
