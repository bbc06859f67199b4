//! The public keys of admins, as `admins` lists them.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use manet_problem::{Problem, problem};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::checked;

/// An order is tried against each.
const MAX_ADMINS: usize = 8;

/// What comes before the base64 of an admin's private key. The two prefixes keep the halves of a pair, and the
/// mesh's key, from being taken for each other.
pub const ADMIN_SECRET_PREFIX: &str = "admin-secret:";
const PREFIX: &str = "admin:";

/// An admin's public Ed25519 key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Admin(pub [u8; 32]);

impl Admin {
    /// The admin whose key `text` is.
    pub fn named(text: &str) -> Result<Self, Problem> {
        let fix = "Use the `public` half of what `manetctl keygen --admin` prints.";
        if text.starts_with(ADMIN_SECRET_PREFIX) {
            return Err(problem!("that is an admin's private key", "{fix}"));
        }
        let bytes = text.strip_prefix(PREFIX).and_then(|digits| STANDARD.decode(digits).ok());
        let key = bytes.and_then(|bytes| bytes.try_into().ok());
        key.map(Self).ok_or_else(|| problem!("that is not an admin's public key", "{fix}"))
    }
}

impl fmt::Display for Admin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX}{}", STANDARD.encode(self.0))
    }
}

impl<'de> Deserialize<'de> for Admin {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        checked(from, Self::named)
    }
}

pub(crate) fn list<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Admin>, D::Error> {
    let admins = Vec::deserialize(from)?;
    let too_many = problem!("there are more than {MAX_ADMINS} admins", "Remove some.");
    if admins.len() > MAX_ADMINS { Err(D::Error::custom(too_many)) } else { Ok(admins) }
}
