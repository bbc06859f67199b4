//! Decides which frames come in. The rest are counted, and their senders are reported once.

mod replay;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::Duration;

use smart_default::SmartDefault;

use self::replay::ReplayGuard;
use super::outbox::Outbox;
use crate::api::control::NeighborStatus;
use crate::collections::Seen;
use crate::env::Env;
use crate::wire::{Body, Header, Malformed, Message, Path, Signed, VERSION};
use crate::{BootId, Encryption, Event, Instant, InterfaceId, LinkAddress, Mismatch, Neighbor};

/// Incompatible neighbours that are listed at once.
const MAX_INCOMPATIBLE: usize = 64;

/// One is listed until it has been silent for about ten hellos.
const LIFETIME: Duration = Duration::from_secs(30);

/// A sender of malformed frames is reported again only after this long without one.
const LOG_SPACING: Duration = Duration::from_secs(3600);

/// A frame from a node of this mesh, or from one with this node's address.
pub(crate) struct Arrival {
    pub(crate) from: Neighbor,
    pub(crate) boot: BootId,
    pub(crate) messages: Vec<Message>,
}

#[derive(SmartDefault)]
pub(crate) struct Admission {
    incompatible: BTreeMap<Neighbor, (Mismatch, Instant)>,
    #[default(Seen::lasting(LOG_SPACING))]
    malformed: Seen<LinkAddress>,
    replays: ReplayGuard,
}

impl Admission {
    pub(crate) fn on_malformed(&mut self, env: &mut Env, from: LinkAddress, why: Malformed) {
        env.stats.dropped.malformed += 1;
        if !self.malformed.contains(from, env.now) {
            env.tell(Event::Malformed(from, why));
        }
        self.malformed.insert(from, env.now);
    }

    pub(crate) fn admit(
        &mut self,
        env: &mut Env,
        outbox: &mut Outbox,
        interface: InterfaceId,
        address: LinkAddress,
        bytes: &[u8],
    ) -> Result<Option<Arrival>, Malformed> {
        env.stats.frames.received += 1;
        env.stats.frames.received_bytes += bytes.len() as u64;
        let (header, body) = Header::decode(bytes)?;
        let from = Neighbor { node: header.sender.node, interface, address };
        // One of this node's radios can hear another.
        if header.sender == env.me {
            return Ok(None);
        }
        let signed = Signed::of(bytes, header, body);
        let body = match plain_body(env, header, body, signed.as_ref()) {
            Ok(body) => body,
            Err(mismatch) => {
                self.refuse(env, from, mismatch);
                return Ok(None);
            }
        };
        let Body { messages, unknown } = Body::decode(&body, from.node)?;
        let passed = || messages.iter().filter_map(Message::path).flat_map(Path::iter);
        if !passed().all(|hop| env.in_mesh(hop.node)) {
            return Err(Malformed::Outsider);
        }
        if signed.is_some_and(|signed| !self.replays.admits(env, outbox, from, &signed, &messages))
        {
            return Ok(None);
        }
        env.stats.dropped.unknown += unknown;

        Ok(Some(Arrival { from, boot: header.sender.boot, messages }))
    }

    /// Whether the last frame from `neighbor` was refused.
    pub(crate) fn has_refused(&self, neighbor: Neighbor) -> bool {
        self.incompatible.contains_key(&neighbor)
    }

    pub(crate) fn accept(&mut self, neighbor: Neighbor) {
        self.incompatible.remove(&neighbor);
    }

    pub(crate) fn refuse(&mut self, env: &mut Env, sender: Neighbor, mismatch: Mismatch) {
        env.stats.dropped.stranger += 1;
        self.incompatible.retain(|_, (_, heard)| env.now - *heard < LIFETIME);
        let known = self.incompatible.contains_key(&sender);
        if known || self.incompatible.len() < MAX_INCOMPATIBLE {
            let before = self.incompatible.insert(sender, (mismatch, env.now));
            if before.is_none_or(|(before, _)| before != mismatch) {
                env.tell(Event::Incompatible(sender.node, mismatch));
            }
        }
    }

    /// The incompatible neighbours that are still about, each with its time of silence.
    pub(crate) fn mismatches(
        &self,
        env: &Env,
    ) -> impl Iterator<Item = (Neighbor, Mismatch, Duration)> {
        let all = self.incompatible.iter().map(|(&from, &(why, at))| (from, why, env.now - at));
        all.filter(|&(.., silence)| silence < LIFETIME)
    }

    pub(crate) fn status(&self, env: &Env) -> impl Iterator<Item = NeighborStatus> {
        self.mismatches(env).map(|(sender, mismatch, silence)| NeighborStatus {
            problem: Some(mismatch.to_string()),
            ..super::state::bare_status(env, sender, silence)
        })
    }
}

/// The body of a frame, if its sender can be a neighbour.
fn plain_body<'a>(
    env: &Env,
    header: Header,
    body: &'a [u8],
    signed: Option<&Signed<'a>>,
) -> Result<Cow<'a, [u8]>, Mismatch> {
    let require = |holds: bool, mismatch| holds.then_some(()).ok_or(mismatch);
    require(!env.settings.block.contains(&header.sender.node), Mismatch::Blocked)?;
    let is_readable = header.version == VERSION || (header.is_encrypted() && signed.is_some());
    require(is_readable, Mismatch::WireVersion(header.version))?;
    let body = match (env.settings.keys.as_slice(), signed) {
        ([], None) => Ok(body.into()),
        ([], Some(_)) => Err(Mismatch::KeyNeeded),
        (_, None) => Err(Mismatch::NoKey),
        (keys, Some(signed)) => {
            keys.iter().find_map(|key| signed.open(env.me.node, key)).ok_or(Mismatch::WrongKey)
        }
    }?;
    let (own, refuses_plain) = (env.settings.encryption, signed.is_some_and(|it| it.refuses_plain));
    require(own != Encryption::On || header.is_encrypted(), Mismatch::NoEncryption)?;
    require(own != Encryption::Off || !refuses_plain, Mismatch::EncryptionNeeded)?;
    require(
        header.protocol == env.settings.protocol.number(),
        Mismatch::Protocol(header.protocol),
    )?;
    require(env.in_mesh(header.sender.node), Mismatch::Prefix)?;
    Ok(body)
}
