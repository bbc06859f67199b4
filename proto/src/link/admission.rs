//! Decides which frames come in. The rest are counted, and their senders are reported once.

use std::collections::BTreeMap;
use std::time::Duration;

use super::outbox::Outbox;
use super::replay::ReplayGuard;
use crate::control::NeighborStatus;
use crate::env::Env;
use crate::seen::Seen;
use crate::wire::{Body, Header, Malformed, Message, Signed, VERSION};
use crate::{BootId, Event, Instant, InterfaceId, LinkAddress, Mismatch, Neighbor};

/// Strangers that are listed at once.
const MAX_STRANGERS: usize = 64;

/// A stranger is listed until it has been silent for about ten hellos.
const STRANGER_LIFETIME: Duration = Duration::from_secs(30);

/// A sender of malformed frames is reported again only after this long without one.
const COMPLAINT_LIFETIME: Duration = Duration::from_secs(3600);

/// A frame from a node of this mesh, or from one with this node's address.
pub(super) struct Arrival {
    pub(super) from: Neighbor,
    pub(super) boot: BootId,
    pub(super) messages: Vec<Message>,
}

pub(super) struct Admission {
    strangers: BTreeMap<Neighbor, (Mismatch, Instant)>,
    garblers: Seen<LinkAddress>,
    replays: ReplayGuard,
}

impl Admission {
    pub(super) fn new() -> Self {
        Self {
            strangers: BTreeMap::new(),
            garblers: Seen::lasting(COMPLAINT_LIFETIME),
            replays: ReplayGuard::new(),
        }
    }

    pub(super) fn admit(
        &mut self,
        env: &mut Env,
        outbox: &mut Outbox,
        interface: InterfaceId,
        address: LinkAddress,
        bytes: &[u8],
    ) -> Option<Arrival> {
        env.stats.frames.received += 1;
        env.stats.frames.received_bytes += bytes.len() as u64;
        self.read(env, outbox, interface, address, bytes).unwrap_or_else(|why| {
            env.stats.dropped.malformed += 1;
            if !self.garblers.contains(address, env.now) {
                env.tell(Event::Malformed(address, why));
            }
            self.garblers.insert(address, env.now);
            None
        })
    }

    fn read(
        &mut self,
        env: &mut Env,
        outbox: &mut Outbox,
        interface: InterfaceId,
        address: LinkAddress,
        bytes: &[u8],
    ) -> Result<Option<Arrival>, Malformed> {
        let (header, body) = Header::decode(bytes)?;
        let from = Neighbor { node: header.sender.node, interface, address };
        // One of this node's radios can hear another.
        if header.sender == env.me {
            return Ok(None);
        }
        let signed = Signed::of(bytes, body);
        if let Some(mismatch) = mismatch(env, header, signed.as_ref()) {
            self.turn_away(env, from, mismatch);
            return Ok(None);
        }
        let Body { messages, unknown } = Body::decode(body, from.node)?;
        let mut passed = messages.iter().filter_map(Message::path).flat_map(|path| path.iter());
        if !passed.all(|hop| env.in_mesh(hop.node)) {
            return Err(Malformed::Outsider);
        }
        drop(passed);
        if signed.is_some_and(|signed| !self.replays.admits(env, outbox, from, &signed, &messages))
        {
            return Ok(None);
        }
        env.stats.dropped.unknown += unknown;

        Ok(Some(Arrival { from, boot: header.sender.boot, messages }))
    }

    /// Whether the last frame from `neighbor` was refused.
    pub(super) fn has_turned_away(&self, neighbor: Neighbor) -> bool {
        self.strangers.contains_key(&neighbor)
    }

    pub(super) fn welcome(&mut self, neighbor: Neighbor) {
        self.strangers.remove(&neighbor);
    }

    pub(super) fn turn_away(&mut self, env: &mut Env, stranger: Neighbor, mismatch: Mismatch) {
        env.stats.dropped.stranger += 1;
        self.strangers.retain(|_, (_, heard)| env.now - *heard < STRANGER_LIFETIME);
        let known = self.strangers.contains_key(&stranger);
        if known || self.strangers.len() < MAX_STRANGERS {
            let before = self.strangers.insert(stranger, (mismatch, env.now));
            if before.is_none_or(|(before, _)| before != mismatch) {
                env.tell(Event::Incompatible(stranger.node, mismatch));
            }
        }
    }

    /// The strangers that are still about, each with its time of silence.
    pub(super) fn mismatches(
        &self,
        env: &Env,
    ) -> impl Iterator<Item = (Neighbor, Mismatch, Duration)> {
        let all = self
            .strangers
            .iter()
            .map(|(&stranger, &(mismatch, heard))| (stranger, mismatch, env.now - heard));
        all.filter(|&(.., silence)| silence < STRANGER_LIFETIME)
    }

    pub(super) fn strangers(&self, env: &Env) -> impl Iterator<Item = NeighborStatus> {
        self.mismatches(env).map(|(stranger, mismatch, silence)| NeighborStatus {
            problem: Some(mismatch.to_string()),
            ..super::state::bare_status(env, stranger, silence)
        })
    }
}

fn mismatch(env: &Env, header: Header, signed: Option<&Signed>) -> Option<Mismatch> {
    if header.version != VERSION {
        Some(Mismatch::WireVersion(header.version))
    } else if let Some(mismatch) = key_mismatch(env, signed) {
        Some(mismatch)
    } else if header.protocol != env.settings.protocol.number() {
        Some(Mismatch::Protocol(header.protocol))
    } else if !env.in_mesh(header.sender.node) {
        Some(Mismatch::Prefix)
    } else {
        None
    }
}

fn key_mismatch(env: &Env, signed: Option<&Signed>) -> Option<Mismatch> {
    match (env.settings.keys.as_slice(), signed) {
        ([], None) => None,
        ([], Some(_)) => Some(Mismatch::KeyNeeded),
        (_, None) => Some(Mismatch::NoKey),
        (keys, Some(signed)) => {
            (!keys.iter().any(|key| signed.is_for(env.me.node, key))).then_some(Mismatch::WrongKey)
        }
    }
}
