//! A frame: a header that names its sender, a body of messages, and a trailer.

use super::Message;
use super::codec::{Field, MAX_FRAME, Malformed, Reader, Result, fields, in_range};
use crate::{Identity, NodeId};

/// IEEE 802's first EtherType for local and experimental use.
pub const ETHERTYPE: u16 = 0x88b5;

/// The wire version that this release speaks.
pub const VERSION: u8 = 1;

/// The same with an encrypted body. It is a version of its own, so that a release which cannot read it says why.
pub(super) const ENCRYPTED_VERSION: u8 = 2;

/// Bytes of messages in one frame.
pub const MAX_BODY: usize = MAX_FRAME - HEADER - TRAILER_ROOM;

const MAGIC: u16 = u16::from_be_bytes(*b"MN");

/// Bytes before the body.
pub(super) const HEADER: usize = 14;

/// Bytes left free after the body, for a trailer that authenticates the frame.
const TRAILER_ROOM: usize = 48;

/// The start of a frame. Its layout is the same in every wire version, so that any two nodes can
/// tell their operators why they do not talk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The sender's wire version.
    pub version: u8,
    /// The number of the sender's protocol.
    pub protocol: u8,
    /// The sender.
    pub sender: Identity,
}
fields!(Header: version, protocol, sender);

impl Header {
    /// Splits a frame into its header and its body. What follows the body is the trailer or the
    /// medium's padding.
    pub fn decode(frame: &[u8]) -> Result<(Self, &[u8])> {
        let mut from = Reader(frame);
        if from.take::<u16>()? != MAGIC {
            return Err(Malformed::Magic);
        }
        let (header, length): (Self, u16) = (from.take()?, from.take()?);
        Ok((header, from.bytes(length.into())?))
    }

    /// Whether the frame's body is encrypted.
    pub fn is_encrypted(&self) -> bool {
        self.version == ENCRYPTED_VERSION
    }

    /// The frame with this header and `messages`.
    pub fn frame(&self, messages: &[Message]) -> Vec<u8> {
        let mut body = Vec::new();
        messages.iter().for_each(|message| message.encode(&mut body));
        self.encode(&body)
    }

    /// The frame with this header and `body`, which is at most [`MAX_BODY`] bytes of messages.
    pub fn encode(&self, body: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(HEADER + body.len());
        MAGIC.put(&mut frame);
        self.put(&mut frame);
        u16::try_from(body.len()).unwrap_or(u16::MAX).put(&mut frame);
        frame.extend(body);
        frame
    }
}

/// The messages of one frame.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Body {
    /// Those that this release can act on.
    pub messages: Vec<Message>,
    /// How many were skipped, for their type or for a critical extension that it does not know.
    pub unknown: u64,
}

impl Body {
    /// Reads the body of a frame from `sender`. One malformed message spoils the whole frame.
    pub fn decode(bytes: &[u8], sender: NodeId) -> Result<Self> {
        in_range(bytes.len() <= MAX_BODY, "the length of the body")?;
        let (mut from, mut body) = (Reader(bytes), Self::default());
        while let Some((kind, value)) = from.record()? {
            match Message::decode(kind, value)? {
                Some(message) if message.path().is_some_and(|path| path.last().node != sender) => {
                    return Err(Malformed::Sender);
                }
                Some(message) => body.messages.push(message),
                None => body.unknown += 1,
            }
        }
        Ok(body)
    }
}
