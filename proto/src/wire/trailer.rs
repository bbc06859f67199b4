//! The trailer that authenticates a frame.

use super::codec::{Field, Reader};
use super::frame::HEADER;
use crate::{Key, NodeId};

/// The first byte of a broadcast's trailer, and of a unicast's.
const TO_ALL: u8 = 1;
const TO_ONE: u8 = 2;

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
    /// Ends a frame. The tag covers the receiver of a unicast too, so no other node will take it.
    pub(crate) fn append(self, frame: &mut Vec<u8>, to: Option<NodeId>, key: &Key) {
        frame.push(if to.is_some() { TO_ONE } else { TO_ALL });
        self.index.put(frame);
        self.counter.put(frame);
        frame.extend(key.tag([frame, &receiver(to)]));
    }
}

/// A frame with a trailer, which is yet to be verified.
pub(crate) struct Signed<'a> {
    pub(crate) trailer: Trailer,
    pub(crate) is_unicast: bool,
    covered: &'a [u8],
    tag: &'a [u8],
}

impl<'a> Signed<'a> {
    /// `None` if nothing but padding follows the frame's `body`.
    pub(crate) fn of(frame: &'a [u8], body: &[u8]) -> Option<Self> {
        let (covered, rest) = frame.split_at_checked(HEADER + body.len() + FIELDS)?;
        let mut from = Reader(covered.last_chunk::<FIELDS>()?);
        let kind = from.take().ok().filter(|kind| [TO_ALL, TO_ONE].contains(kind))?;
        let trailer = Trailer { index: from.take().ok()?, counter: from.take().ok()? };
        Some(Self { trailer, is_unicast: kind == TO_ONE, covered, tag: rest.get(..Key::TAG_SIZE)? })
    }

    /// Whether a holder of `key` made it for `node`, or for all.
    pub(crate) fn is_for(&self, node: NodeId, key: &Key) -> bool {
        key.verifies([self.covered, &receiver(self.is_unicast.then_some(node))], self.tag)
    }
}

fn receiver(to: Option<NodeId>) -> [u8; 4] {
    to.map_or(0, |node| node.0).to_be_bytes()
}
