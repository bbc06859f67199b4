//! The secret that the nodes of a mesh share, and what they protect with it.

use std::fmt;

use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use derive_more::Display;
use serde::{Deserialize, Serialize};

/// What a node encrypts and refuses. One with a key reads encrypted frames and data in any case, so a mesh can
/// take each step one node at a time.
#[derive(Clone, Copy, Debug, Default, Display, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[display(rename_all = "lowercase")]
pub enum Encryption {
    /// It sends plain frames and data.
    #[default]
    Off,
    /// It encrypts its own, and still takes and relays plain ones.
    Transition,
    /// It encrypts its own, and refuses plain ones.
    On,
}

/// A key. Nothing prints it by accident.
#[derive(Clone, PartialEq, Eq)]
pub struct Key([u8; Self::SIZE]);

impl Key {
    /// Its bytes.
    pub const SIZE: usize = blake3::KEY_LEN;

    /// Bytes of a tag.
    pub(crate) const TAG_SIZE: usize = 16;

    /// The secret itself.
    pub fn reveal(&self) -> [u8; Self::SIZE] {
        self.0
    }

    /// A name for it that may be shown, since it tells nothing of the secret.
    pub fn fingerprint(&self) -> String {
        let [a, b, c, d, e, f, g, h, ..] = self.derive("manetd 2027-01 key fingerprint", &[]);
        format!("{:016x}", u64::from_be_bytes([a, b, c, d, e, f, g, h]))
    }

    /// A secret of its own for each `purpose` and `subject`, by BLAKE3's key derivation.
    pub fn derive(&self, purpose: &'static str, subject: &[u8]) -> [u8; Self::SIZE] {
        blake3::Hasher::new_derive_key(purpose).update(&self.0).update(subject).finalize().into()
    }

    pub(crate) fn frame_cipher(&self) -> XChaCha20Poly1305 {
        XChaCha20Poly1305::new(&self.derive("manetd 2027-01 frame encryption", &[]).into())
    }

    /// The tag of these parts, one after the other: the start of their keyed BLAKE3 hash.
    pub fn tag(&self, parts: [&[u8]; 2]) -> [u8; Self::TAG_SIZE] {
        let (mut hasher, mut tag) = (blake3::Hasher::new_keyed(&self.0), [0; Self::TAG_SIZE]);
        parts.iter().for_each(|part| _ = hasher.update(part));
        hasher.finalize_xof().fill(&mut tag);
        tag
    }

    /// Whether `tag` is that of these parts.
    pub fn verifies(&self, parts: [&[u8]; 2], tag: &[u8]) -> bool {
        constant_time_eq::constant_time_eq(&self.tag(parts), tag)
    }
}

impl From<[u8; Key::SIZE]> for Key {
    fn from(bytes: [u8; Self::SIZE]) -> Self {
        Self(bytes)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(hidden)")
    }
}
