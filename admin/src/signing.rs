//! The Ed25519 keys of admins and of nodes, and what each signs.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use manet_config::{ADMIN_SECRET_PREFIX, Admin};
use manet_problem::{Problem, problem};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) const SIGNATURE_SIZE: usize = Signature::BYTE_SIZE;

/// Bytes of an identity that its fingerprint shows. Nobody can find another that begins with as many.
const FINGERPRINT_SIZE: usize = 12;

/// A private key.
#[derive(Clone)]
pub(crate) struct Secret(SigningKey);

impl Secret {
    pub(crate) fn new(random: [u8; 32]) -> Self {
        Self(SigningKey::from_bytes(&random))
    }

    pub(crate) fn public(&self) -> [u8; 32] {
        self.0.verifying_key().to_bytes()
    }

    pub(crate) fn sign(&self, message: &[u8]) -> [u8; SIGNATURE_SIZE] {
        self.0.sign(message).to_bytes()
    }
}

pub(crate) fn verifies(
    public: &[u8; 32],
    message: &[u8],
    signature: &[u8; SIGNATURE_SIZE],
) -> bool {
    VerifyingKey::from_bytes(public)
        .is_ok_and(|key| key.verify_strict(message, &Signature::from_bytes(signature)).is_ok())
}

/// An admin's private key.
#[derive(Clone)]
pub struct AdminKey(pub(crate) Secret);

impl AdminKey {
    /// The key that these random bytes make.
    pub fn new(random: [u8; 32]) -> Self {
        Self(Secret::new(random))
    }

    /// Reads the text of a key file: the line of the key, among comments or in JSON.
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let words = text.split(|c: char| c.is_whitespace() || c == '"');
        let mut keys = words.filter_map(|word| decode(word.strip_prefix(ADMIN_SECRET_PREFIX)?));
        keys.next().map(Self::new).ok_or_else(|| {
            problem!(
                "it holds no admin's private key",
                "That begins with \"{ADMIN_SECRET_PREFIX}\". `manetctl keygen --admin` prints a new one."
            )
        })
    }

    /// The secret itself, as a line for its file.
    pub fn reveal(&self) -> String {
        format!("{ADMIN_SECRET_PREFIX}{}", STANDARD.encode(self.0.0.as_bytes()))
    }

    /// What nodes list in `admins`.
    pub fn public(&self) -> Admin {
        Admin(self.0.public())
    }
}

/// The public key by which a node proves that it is the same as before. It displays as its fingerprint.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Identity(#[serde(with = "self")] pub(crate) [u8; 32]);

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().take(FINGERPRINT_SIZE).try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

fn decode(digits: &str) -> Option<[u8; 32]> {
    STANDARD.decode(digits).ok()?.try_into().ok()
}

/// Writes a key as base64 in a file, and as its bytes in a message.
pub(crate) fn serialize<S: Serializer>(key: &[u8; 32], to: S) -> Result<S::Ok, S::Error> {
    if to.is_human_readable() { STANDARD.encode(key).serialize(to) } else { key.serialize(to) }
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<[u8; 32], D::Error> {
    if from.is_human_readable() {
        decode(&String::deserialize(from)?).ok_or_else(|| D::Error::custom("that is not a key"))
    } else {
        Deserialize::deserialize(from)
    }
}
