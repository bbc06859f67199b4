//! One WireGuard handshake, and the keys that come of it.
//!
//! The responder's static key follows from the mesh's key and its address, so nobody has to look it up. The
//! initiator's is new for each handshake, so its timestamp never matters. The preshared key proves that both are of
//! the mesh. Other nodes can work out all of these but the ephemeral keys, and so cannot read what they relay.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use boringtun::noise::handshake::parse_handshake_anon;
use boringtun::noise::rate_limiter::RateLimiter;
use boringtun::noise::{Packet, Tunn, TunnResult};
use boringtun::x25519::{PublicKey, StaticSecret};
use manet_proto::{Instant, Key, NodeId};

/// The ages at which a session that is in use is replaced. The first is WireGuard's own. The responder waits
/// longer, so that both ends do not begin at once.
const INITIATOR_RENEWS: Duration = Duration::from_secs(120);
const RESPONDER_RENEWS: Duration = Duration::from_secs(150);

/// WireGuard's limit for the age of a session. Sending ends earlier, for the sake of packets under way.
const LIFETIME: Duration = Duration::from_secs(180);
const SENDING_ENDS: Duration = Duration::from_secs(165);

/// How long a handshake may take. That is time for a search for a route in each direction.
const HANDSHAKE_LIFETIME: Duration = Duration::from_secs(15);

/// Bytes in each of the two MACs that end a handshake's message.
const MAC_SIZE: usize = 16;

/// Tells this node's sessions apart. boringtun has it in the top 24 bits of WireGuard's index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Index(u32);

impl Index {
    pub(super) fn of(on_wire: u32) -> Self {
        Self(on_wire >> 8)
    }
}

/// This node's static key, for the handshakes that others begin under one of the mesh's keys.
pub(super) struct Responder {
    pub(super) key: Key,
    node: NodeId,
    secret: StaticSecret,
    public: PublicKey,
    /// It only checks the first MAC, and never sends a cookie reply.
    verifier: Arc<RateLimiter>,
}

impl Responder {
    pub(super) fn new(key: &Key, node: NodeId) -> Self {
        let secret = key.derive("manetd 2027-01 WireGuard responder", &octets(node)).into();
        let public = PublicKey::from(&secret);
        let verifier = Arc::new(RateLimiter::new(&public, u64::MAX));
        Self { key: key.clone(), node, secret, public, verifier }
    }

    /// Whether a holder of the key has made this initiation, to go from `source` to this node. It costs a few hashes.
    pub(super) fn is_meant_by(&self, source: NodeId, initiation: &[u8]) -> bool {
        self.verifier.verify_packet(None, initiation, &mut []).is_ok()
            && initiation.split_last_chunk::<MAC_SIZE>().is_some_and(|(message, mac2)| {
                cookie(&self.key, source).verifies([message, &[]], mac2)
            })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Initiator,
    Responder,
}

pub(super) struct Session {
    tunn: Box<Tunn>,
    pub(super) peer: NodeId,
    pub(super) key: Key,
    role: Role,
    pub(super) began: Instant,
    /// The peer has shown that it has the session's keys. Nothing may be sent before.
    pub(super) is_confirmed: bool,
    /// When it last encrypted a packet, and the peer's index for it.
    pub(super) last_sent: Option<(Instant, u32)>,
}

impl Session {
    /// Also gives the initiation, for `responder`.
    pub(super) fn initiate(
        (own, responder): (NodeId, Responder),
        index: Index,
        now: Instant,
        buffer: &mut [u8],
    ) -> Option<(Self, &[u8])> {
        let Responder { key, node: peer, public, .. } = responder;
        let mut secret = [0; Key::SIZE];
        getrandom::fill(&mut secret).ok()?;
        let preshared = Some(preshared_key(&key, own, peer));
        let mut tunn = Tunn::new(secret.into(), public, preshared, None, index.0, None);
        let initiation = to_send(tunn.format_handshake_initiation(buffer, false))?;
        let (message, mac2) = initiation.split_last_chunk_mut::<MAC_SIZE>()?;
        *mac2 = cookie(&key, own).tag([message, &[]]);
        Some((Self::new(tunn, peer, key, Role::Initiator, now), initiation))
    }

    /// Also gives the response to the `initiation` from `peer`.
    pub(super) fn respond<'a>(
        own: &Responder,
        (peer, initiation): (NodeId, &[u8]),
        index: Index,
        now: Instant,
        buffer: &'a mut [u8],
    ) -> Option<(Self, &'a [u8])> {
        let Ok(Packet::HandshakeInit(parsed)) = Tunn::parse_incoming_packet(initiation) else {
            return None;
        };
        let public = parse_handshake_anon(&own.secret, &own.public, &parsed).ok()?;
        let (public, verifier) = (public.peer_static_public.into(), Some(own.verifier.clone()));
        let preshared = Some(preshared_key(&own.key, peer, own.node));
        let mut tunn = Tunn::new(own.secret.clone(), public, preshared, None, index.0, verifier);
        let response = to_send(tunn.decapsulate(None, initiation, buffer))?;
        Some((Self::new(tunn, peer, own.key.clone(), Role::Responder, now), response))
    }

    fn new(tunn: Tunn, peer: NodeId, key: Key, role: Role, began: Instant) -> Self {
        Self { tunn: tunn.into(), peer, key, role, began, is_confirmed: false, last_sent: None }
    }

    /// Says whether `response` completes the handshake.
    pub(super) fn complete(&mut self, response: &[u8], buffer: &mut [u8]) -> bool {
        self.role == Role::Initiator
            && !self.is_confirmed
            && to_send(self.tunn.decapsulate(None, response, buffer)).is_some()
    }

    /// An empty `packet` makes a keepalive.
    pub(super) fn encrypt<'a>(&mut self, packet: &[u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        Some(to_send(self.tunn.encapsulate(packet, buffer))?)
    }

    /// The IP packet in a transport message that is authentic and new. A keepalive gives an empty one.
    pub(super) fn decrypt<'a>(&mut self, message: &[u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        match self.tunn.decapsulate(None, message, buffer) {
            TunnResult::WriteToTunnelV4(packet, _) | TunnResult::WriteToTunnelV6(packet, _) => {
                Some(packet)
            }
            TunnResult::Done => Some(&[]),
            TunnResult::Err(_) | TunnResult::WriteToNetwork(_) => None,
        }
    }

    pub(super) fn may_send(&self, now: Instant) -> bool {
        now - self.began < SENDING_ENDS
    }

    pub(super) fn is_due_for_renewal(&self, now: Instant) -> bool {
        let age = if self.role == Role::Initiator { INITIATOR_RENEWS } else { RESPONDER_RENEWS };
        now - self.began >= age
    }

    pub(super) fn ends(&self) -> Instant {
        self.began + if self.is_confirmed { LIFETIME } else { HANDSHAKE_LIFETIME }
    }
}

fn to_send(result: TunnResult<'_>) -> Option<&mut [u8]> {
    if let TunnResult::WriteToNetwork(message) = result { Some(message) } else { None }
}

/// WireGuard's cookie ties an initiation to its source, so that nobody can repeat it from another address. Here a
/// node need not ask for its cookie.
fn cookie(key: &Key, source: NodeId) -> Key {
    key.derive("manetd 2027-01 WireGuard cookie", &octets(source)).into()
}

/// It holds both addresses, so a handshake fails if anyone on the way changes one.
fn preshared_key(key: &Key, initiator: NodeId, responder: NodeId) -> [u8; Key::SIZE] {
    key.derive(
        "manetd 2027-01 WireGuard preshared",
        [initiator, responder].map(octets).as_flattened(),
    )
}

fn octets(node: NodeId) -> [u8; 4] {
    Ipv4Addr::from(node).octets()
}
