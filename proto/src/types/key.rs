//! The secret that the nodes of a mesh share.

use std::fmt;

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

    /// The tag of these parts, one after the other: the start of their keyed BLAKE3 hash.
    pub(crate) fn tag(&self, parts: [&[u8]; 2]) -> [u8; Self::TAG_SIZE] {
        let (mut hasher, mut tag) = (blake3::Hasher::new_keyed(&self.0), [0; Self::TAG_SIZE]);
        parts.iter().for_each(|part| _ = hasher.update(part));
        hasher.finalize_xof().fill(&mut tag);
        tag
    }

    pub(crate) fn verifies(&self, parts: [&[u8]; 2], tag: &[u8]) -> bool {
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
