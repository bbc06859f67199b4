//! Extensions: the optional records that end a message. Protocols put their own data in them, and
//! later releases add to messages through them. Types 112 to 127 and 240 to 255 are set aside for
//! experiments.

use super::codec::{Field, Reader, Result, put_record};
use super::{Claim, Relaying};

/// Set in the type of an extension that a node must know to act on the message.
const CRITICAL: u8 = 0x80;

const CLAIM: u8 = 1;
const RELAYING: u8 = CRITICAL | 1;

/// One extension of a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Extension {
    /// In a report: the sender's place among the clusters.
    Claim(Claim),
    /// In a request: who carries it to which leader.
    Relaying(Relaying),
    /// One that this release does not know. A relay keeps it as it is.
    Unknown {
        /// Its type.
        kind: u8,
        /// Its value.
        value: Vec<u8>,
    },
}

impl Extension {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        put_record(out, |out| match self {
            Self::Claim(claim) => {
                claim.put(out);
                CLAIM
            }
            Self::Relaying(relaying) => {
                relaying.put(out);
                RELAYING
            }
            Self::Unknown { kind, value } => {
                out.extend(value);
                *kind
            }
        });
    }

    pub(super) fn decode_all(mut from: Reader) -> Result<Vec<Self>> {
        let mut extensions = Vec::new();
        while let Some((kind, mut value)) = from.record()? {
            extensions.push(match kind {
                CLAIM => Self::Claim(value.take()?),
                RELAYING => Self::Relaying(value.take()?),
                _ => Self::Unknown { kind, value: value.0.to_vec() },
            });
        }
        Ok(extensions)
    }

    pub(super) fn is_unknown_and_critical(&self) -> bool {
        matches!(self, Self::Unknown { kind, .. } if kind & CRITICAL != 0)
    }
}
