//! The trailer that authenticates a frame, and the encryption of its body.

use std::borrow::Cow;

use chacha20poly1305::{AeadInPlace, XNonce};

use super::codec::{Field, Reader};
use super::frame::{ENCRYPTED_VERSION, HEADER, Header};
use crate::{Encryption, Identity, Key, NodeId};

/// The first byte of a broadcast's trailer, and of a unicast's.
const TO_ALL: u8 = 1;
const TO_ONE: u8 = 2;

/// Added to that byte by a sender that takes no plain frames.
const REFUSES_PLAIN: u8 = 4;

/// Bytes before the tag. With it, a trailer is longer than any padding of a short frame.
const FIELDS: usize = 17;

/// What tells a frame from every other that its sender has signed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trailer {
    /// Drawn at random whenever the counter starts again.
    pub(crate) index: u64,
    pub(crate) counter: u64,
}

impl Trailer {
    /// The frame with this trailer. Its tag covers the receiver of a unicast too, so no other node will take it.
    pub(crate) fn seal(
        self,
        mut header: Header,
        body: &[u8],
        to: Option<NodeId>,
        (key, encryption): (&Key, Encryption),
    ) -> Option<Vec<u8>> {
        if encryption != Encryption::Off {
            header.version = ENCRYPTED_VERSION;
        }
        let mut frame = header.encode(body);
        let refusal = if encryption == Encryption::On { REFUSES_PLAIN } else { 0 };
        frame.push(refusal + if to.is_some() { TO_ONE } else { TO_ALL });
        self.index.put(&mut frame);
        self.counter.put(&mut frame);
        let tag = if encryption == Encryption::Off {
            key.tag([&frame, &receiver(to)])
        } else {
            let (nonce, visible) = (self.nonce(header.sender), visible_parts(&frame, to)?);
            let body = frame.get_mut(HEADER..HEADER + body.len())?;
            key.frame_cipher().encrypt_in_place_detached(&nonce, &visible, body).ok()?.into()
        };
        frame.extend(tag);
        Some(frame)
    }

    /// No two frames share one, unless two runs at one address draw the same boot ID and index: 96 random bits.
    fn nonce(self, sender: Identity) -> XNonce {
        let mut bytes = Vec::new();
        sender.put(&mut bytes);
        self.index.put(&mut bytes);
        self.counter.put(&mut bytes);
        bytes.into_iter().collect()
    }
}

/// A frame with a trailer, which is yet to be verified.
pub(crate) struct Signed<'a> {
    pub(crate) trailer: Trailer,
    pub(crate) is_unicast: bool,
    /// Its sender takes no plain frames.
    pub(crate) refuses_plain: bool,
    header: Header,
    body: &'a [u8],
    covered: &'a [u8],
    tag: &'a [u8; Key::TAG_SIZE],
}

impl<'a> Signed<'a> {
    /// `None` if nothing but padding follows the frame's `body`.
    pub(crate) fn of(frame: &'a [u8], header: Header, body: &'a [u8]) -> Option<Self> {
        let (covered, rest) = frame.split_at_checked(HEADER + body.len() + FIELDS)?;
        let mut from = Reader(covered.last_chunk::<FIELDS>()?);
        let first: u8 = from.take().ok()?;
        let kind = Some(first & !REFUSES_PLAIN).filter(|kind| [TO_ALL, TO_ONE].contains(kind))?;
        let trailer = Trailer { index: from.take().ok()?, counter: from.take().ok()? };
        let (is_unicast, refuses_plain, tag) = (kind == TO_ONE, kind != first, rest.first_chunk()?);
        Some(Self { trailer, is_unicast, refuses_plain, header, body, covered, tag })
    }

    /// Its plain body, if a holder of `key` made it for `node`, or for all.
    pub(crate) fn open(&self, node: NodeId, key: &Key) -> Option<Cow<'a, [u8]>> {
        let to = self.is_unicast.then_some(node);
        if !self.header.is_encrypted() {
            return key.verifies([self.covered, &receiver(to)], self.tag).then(|| self.body.into());
        }
        let (nonce, visible) =
            (self.trailer.nonce(self.header.sender), visible_parts(self.covered, to)?);
        let (cipher, mut body) = (key.frame_cipher(), self.body.to_vec());
        cipher.decrypt_in_place_detached(&nonce, &visible, &mut body, self.tag.into()).ok()?;
        Some(body.into())
    }
}

/// What the tag of an encrypted frame covers besides the body. The `frame` ends before that tag.
fn visible_parts(frame: &[u8], to: Option<NodeId>) -> Option<Vec<u8>> {
    Some([frame.get(..HEADER)?, frame.last_chunk::<FIELDS>()?, &receiver(to)].concat())
}

fn receiver(to: Option<NodeId>) -> [u8; 4] {
    to.map_or(0, |node| node.0).to_be_bytes()
}
