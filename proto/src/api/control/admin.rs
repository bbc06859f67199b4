//! What passes between an admin and a node. The protocols only carry it.

use serde::{Deserialize, Serialize};

/// A message for the part of a node that takes orders. It is the whole question of one remote query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<u8>", into = "Vec<u8>")]
pub struct AdminMessage {
    length: u8,
    bytes: [u8; Self::MAX_LEN],
}

impl AdminMessage {
    /// Its first byte. No text in UTF-8 begins with that, so no other question does.
    pub const MARK: u8 = 0xad;

    /// Its bytes at most, as for any question.
    pub const MAX_LEN: usize = u8::MAX as usize;

    /// The message that `question` is, if it is one.
    pub fn new(question: &[u8]) -> Option<Self> {
        let (length, mut bytes) = (question.len().try_into().ok()?, [0; Self::MAX_LEN]);
        bytes.get_mut(..question.len())?.copy_from_slice(question);
        question.starts_with(&[Self::MARK]).then_some(Self { length, bytes })
    }

    /// Its bytes, from the mark on.
    pub fn as_bytes(&self) -> &[u8] {
        self.bytes.get(..self.length.into()).unwrap_or_default()
    }
}

impl TryFrom<Vec<u8>> for AdminMessage {
    type Error = &'static str;

    fn try_from(bytes: Vec<u8>) -> Result<Self, Self::Error> {
        Self::new(&bytes).ok_or("it is no message of an admin")
    }
}

impl From<AdminMessage> for Vec<u8> {
    fn from(message: AdminMessage) -> Self {
        message.as_bytes().into()
    }
}

/// Who may change a node from afar, and what they have changed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AdminStatus {
    /// How many admins it has.
    pub admins: usize,
    /// The fingerprint of its identity.
    pub identity: String,
    /// The settings that replace those of its config, each as `KEY=VALUE`.
    pub settings: Vec<String>,
    /// Those that replace these until a change is confirmed or undone.
    pub on_trial: Option<Vec<String>>,
    /// Whether its keys replace those of its key file.
    pub key_rotated: bool,
    /// Why it refuses every change.
    pub problem: Option<String>,
}
