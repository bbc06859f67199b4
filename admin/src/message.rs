//! The messages between an admin and a node, and their bytes. `docs/wire-format.md` gives the layout.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use manet_config::Admin;
use manet_proto::control::AdminMessage;
use manet_proto::{Key, NodeId};
use serde::{Deserialize, Serialize};

use crate::sealing::Sealed;
use crate::signing::{AdminKey, Identity, SIGNATURE_SIZE, Secret, verifies};

/// What each kind of signature begins with, so that none passes for another.
const ORDER_DOMAIN: &[u8] = b"manetd order 1";
const REPLY_DOMAIN: &[u8] = b"manetd reply 1";

/// Bytes of settings in one order, and in one change.
pub(crate) const PART_SIZE: usize = 128;
pub(crate) const MAX_SETTINGS: usize = 16 * PART_SIZE;

/// Keys that one [`Step::Accept`] can ask a node to keep.
pub(crate) const MAX_KEPT: usize = 4;

/// Names one of the mesh's keys, and tells nothing of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct KeyId([u8; 8]);

impl KeyId {
    pub(crate) fn of(key: &Key) -> Self {
        let hash = blake3::derive_key("manetd key id 1", &key.reveal());
        Self(hash.first_chunk().copied().unwrap_or_default())
    }
}

/// What a node hands out for one order to be signed over. It needs no secrecy, only never to recur.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Challenge {
    /// Drawn at each start of the node.
    pub(crate) run: [u8; 12],
    /// Microseconds since that start. No two challenges of a run have the same.
    pub(crate) issued: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Question {
    /// Anyone may ask a node who it is.
    Hello { nonce: [u8; 16] },
    /// An admin's signature follows it.
    Order(Order),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Order {
    pub(crate) challenge: Challenge,
    /// The number of the change that it is a step of.
    pub(crate) change: u64,
    pub(crate) step: Step,
}

/// Each does no more when it is ordered twice.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Step {
    /// A part of the lines `KEY=VALUE`. After the last, the node checks them.
    Prepare {
        offset: u16,
        is_last: bool,
        bytes: Vec<u8>,
    },
    /// Switch so long after the challenge was issued, and go back so long after that.
    Arm {
        delay_ms: u32,
        trial_s: u16,
    },
    Confirm,
    Abort,
    /// Accept frames with this key too. A node with too many keys drops one that is not `in_use`.
    Accept {
        key: Sealed,
        in_use: Vec<KeyId>,
    },
    /// Sign with this key.
    Sign(KeyId),
    /// Accept no key but this one.
    DropOthers(KeyId),
}

/// What a node says of itself in each reply.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Report {
    pub(crate) identity: Identity,
    /// Its HPKE key.
    pub(crate) recipient: [u8; 32],
    pub(crate) challenge: Challenge,
    /// Why it can store no change.
    pub(crate) problem: Option<String>,
    /// The keys in force, the one that it signs with first.
    pub(crate) keys: Vec<KeyId>,
    /// The change that awaits its confirmation.
    pub(crate) pending: Option<u64>,
    /// Whether the settings of such a change are in force.
    pub(crate) is_on_trial: bool,
    /// The latest changes that were confirmed.
    pub(crate) confirmed: Vec<u64>,
    pub(crate) relays: bool,
    /// Its usable neighbours.
    pub(crate) neighbors: Vec<NodeId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Outcome {
    /// For a hello: the identity that each neighbour had when the node first met it.
    Pins(BTreeMap<NodeId, Identity>),
    /// With a remark, if there is one.
    Done(Option<String>),
    /// With a printed problem.
    Refused(String),
    /// The challenge no longer counts. The order may be signed again over the new one.
    Stale,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reply {
    pub(crate) report: Report,
    pub(crate) outcome: Outcome,
}

/// The remark of a node that has no place for these `settings`.
pub(crate) fn no_effect(settings: &[String]) -> String {
    format!("it has no such radio, so {} has no effect", settings.join(", "))
}

/// Writing to a vector fails for no type here.
fn encode(prefix: &[u8], value: &impl Serialize) -> Vec<u8> {
    [prefix, &postcard::to_allocvec(value).unwrap_or_default()].concat()
}

impl Question {
    /// Later releases may add fields, so what follows the known ones is left alone.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes.strip_prefix(&[AdminMessage::MARK])?).ok()
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        encode(&[AdminMessage::MARK], self)
    }
}

impl Order {
    /// The question that only `node` obeys, and only while it has this `identity`.
    pub(crate) fn signed(self, key: &AdminKey, node: NodeId, identity: Identity) -> Vec<u8> {
        let mut bytes = Question::Order(self).encode();
        bytes.extend(key.0.sign(&order_text(node, identity, &bytes)));
        bytes
    }

    /// Which of `admins` has signed `question` for this node.
    pub(crate) fn signer(
        question: &[u8],
        admins: &[Admin],
        node: NodeId,
        identity: Identity,
    ) -> Option<Admin> {
        let (body, signature) = question.split_last_chunk::<SIGNATURE_SIZE>()?;
        let text = order_text(node, identity, body);
        admins.iter().copied().find(|admin| verifies(&admin.0, &text, signature))
    }
}

fn order_text(node: NodeId, identity: Identity, body: &[u8]) -> Vec<u8> {
    [ORDER_DOMAIN, &Ipv4Addr::from(node).octets(), &identity.0, body].concat()
}

impl Reply {
    pub(crate) fn signed(&self, secret: &Secret, node: NodeId, question: &[u8]) -> Vec<u8> {
        let mut bytes = encode(&[], self);
        bytes.extend(secret.sign(&signed_text(node, question, &bytes)));
        bytes
    }

    /// The reply, if the identity that it names has signed it as that of `node` to `question`.
    pub(crate) fn verified(bytes: &[u8], node: NodeId, question: &[u8]) -> Option<Self> {
        let (body, signature) = bytes.split_last_chunk::<SIGNATURE_SIZE>()?;
        let reply: Self = postcard::from_bytes(body).ok()?;
        let text = signed_text(node, question, body);
        verifies(&reply.report.identity.0, &text, signature).then_some(reply)
    }
}

fn signed_text(node: NodeId, question: &[u8], body: &[u8]) -> Vec<u8> {
    let length = u8::try_from(question.len()).unwrap_or(u8::MAX);
    [REPLY_DOMAIN, &Ipv4Addr::from(node).octets(), &[length], question, body].concat()
}

/// A reply as the JSON of an answer holds it.
pub fn reply_text(reply: &[u8]) -> String {
    STANDARD.encode(reply)
}

pub(crate) fn reply_from_text(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).ok()
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha20Rng;
    use rand_chacha::rand_core::SeedableRng;

    use super::*;
    use crate::sealing::Recipient;

    const CHALLENGE: Challenge = Challenge { run: [1; 12], issued: u64::MAX };

    fn node(host: u8) -> NodeId {
        Ipv4Addr::new(10, 77, 0, host).into()
    }

    #[test]
    fn the_longest_orders_fit_a_remote_query() {
        let (rng, key) = (&mut ChaCha20Rng::from_seed([1; 32]), Key::from([7; 32]));
        let sealed = Sealed::new(&key, &Recipient::new(rng).public, rng).unwrap();
        for step in [
            Step::Prepare { offset: u16::MAX, is_last: true, bytes: vec![b'x'; PART_SIZE] },
            Step::Accept { key: sealed, in_use: vec![KeyId::of(&key); MAX_KEPT] },
        ] {
            let order = Order { challenge: CHALLENGE, change: u64::MAX, step };
            let bytes = order.clone().signed(&AdminKey::new([2; 32]), node(1), Identity([3; 32]));
            assert!(AdminMessage::new(&bytes).is_some(), "{} bytes", bytes.len());
            assert_eq!(Question::decode(&bytes), Some(Question::Order(order)));
        }
    }

    #[test]
    fn an_order_has_the_documented_bytes() {
        let challenge = Challenge { issued: 300, ..CHALLENGE };
        let order = Order { challenge, change: 5, step: Step::Arm { delay_ms: 3000, trial_s: 60 } };
        let tail = [0xac, 0x02, 5, 1, 0xb8, 0x17, 60];
        assert_eq!(Question::Order(order).encode(), [&[0xad, 1][..], &[1; 12], &tail].concat());
    }

    #[test]
    fn a_reply_counts_only_whole_from_its_node_and_for_its_question() {
        let secret = Secret::new([4; 32]);
        let report = Report {
            identity: Identity(secret.public()),
            recipient: [5; 32],
            challenge: CHALLENGE,
            problem: None,
            keys: Vec::new(),
            pending: None,
            is_on_trial: false,
            confirmed: Vec::new(),
            relays: true,
            neighbors: vec![node(2)],
        };
        let reply = Reply { report, outcome: Outcome::Done(None) };
        let bytes = reply.signed(&secret, node(1), b"asked");
        assert_eq!(Reply::verified(&bytes, node(1), b"asked"), Some(reply));
        assert_eq!(Reply::verified(&bytes, node(2), b"asked"), None);
        assert_eq!(Reply::verified(&bytes, node(1), b"other"), None);
        // That covers the HPKE key, which a relay would want to replace with its own.
        for index in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[index] ^= 1;
            assert_eq!(Reply::verified(&changed, node(1), b"asked"), None, "byte {index}");
        }
    }
}
