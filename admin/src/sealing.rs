//! Encrypts the mesh's new key for one node, with the base mode of HPKE (RFC 9180).

use hpke::aead::{AeadTag, ChaCha20Poly1305};
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use manet_proto::Key;
use rand_chacha::ChaCha20Rng;
use serde::{Deserialize, Serialize};

type Exchange = X25519HkdfSha256;

const INFO: &[u8] = b"manetd mesh key 1";

/// A key that only one node can read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sealed {
    encapsulated: [u8; 32],
    ciphertext: [u8; Key::SIZE],
    tag: [u8; 16],
}

impl Sealed {
    /// There is none for a `recipient` of low order.
    pub(crate) fn new(key: &Key, recipient: &[u8; 32], rng: &mut ChaCha20Rng) -> Option<Self> {
        let recipient = <Exchange as Kem>::PublicKey::from_bytes(recipient).ok()?;
        let mut ciphertext = key.reveal();
        let seal =
            hpke::single_shot_seal_in_place_detached::<ChaCha20Poly1305, HkdfSha256, Exchange, _>;
        let (encapsulated, tag) =
            seal(&OpModeS::Base, &recipient, INFO, &mut ciphertext, &[], rng).ok()?;
        let (encapsulated, tag) = (encapsulated.to_bytes().into(), tag.to_bytes().into());
        Some(Self { encapsulated, ciphertext, tag })
    }
}

/// A node's HPKE key. It is never stored, so a disk that is stolen later opens no recorded order.
pub(crate) struct Recipient {
    private: <Exchange as Kem>::PrivateKey,
    pub(crate) public: [u8; 32],
}

impl Recipient {
    pub(crate) fn new(rng: &mut ChaCha20Rng) -> Self {
        let (private, public) = Exchange::gen_keypair(rng);
        Self { private, public: public.to_bytes().into() }
    }

    pub(crate) fn open(&self, sealed: &Sealed) -> Option<Key> {
        let encapsulated = Deserializable::from_bytes(&sealed.encapsulated).ok()?;
        let (tag, mut key) = (AeadTag::from_bytes(&sealed.tag).ok()?, sealed.ciphertext);
        let open =
            hpke::single_shot_open_in_place_detached::<ChaCha20Poly1305, HkdfSha256, Exchange>;
        open(&OpModeR::Base, &self.private, &encapsulated, INFO, &mut key, &[], &tag).ok()?;
        Some(key.into())
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::rand_core::SeedableRng;

    use super::*;

    #[test]
    fn only_its_recipient_opens_a_sealed_key() {
        let (rng, key) = (&mut ChaCha20Rng::from_seed([1; 32]), Key::from([7; 32]));
        let [recipient, relay] = [(); 2].map(|()| Recipient::new(rng));
        let sealed = Sealed::new(&key, &recipient.public, rng).unwrap();
        assert_eq!((recipient.open(&sealed), relay.open(&sealed)), (Some(key.clone()), None));
        assert_eq!(Sealed::new(&key, &[0; 32], rng), None);
    }
}
