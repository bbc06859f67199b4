//! What passes between an agent and the program that drives it.

use std::collections::BTreeMap;

use derive_more::Display;
use manet_config::{Admin, Document, StoredSettings};
use manet_problem::Problem;
use manet_proto::{Key, NodeId};
use serde::{Deserialize, Serialize};

use crate::signing::Identity;

/// What the node runs with now.
#[derive(Clone, Default)]
pub struct View {
    /// Its address.
    pub node: NodeId,
    /// Whose orders it takes.
    pub admins: Vec<Admin>,
    /// The mesh's keys.
    pub keys: Vec<Key>,
    /// Whether it runs with the settings of a trial.
    pub is_on_trial: bool,
    /// The settings in the operator's file that wait for a restart.
    pub needs_restart: Vec<String>,
    /// Whether it passes on the frames of others.
    pub relays: bool,
    /// Its usable neighbours.
    pub neighbors: Vec<NodeId>,
}

/// A node's private key, and the identities of its neighbours.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredIdentity {
    #[serde(with = "crate::signing")]
    pub(super) secret: [u8; 32],
    pub(super) pins: BTreeMap<NodeId, Identity>,
}

/// A node's files. Each write is whole or has not happened, and outlasts a power cut once it has returned.
pub trait Disk {
    /// The operator's config.
    fn config(&self) -> Result<Document, Problem>;
    /// What was last stored, or the default.
    fn settings(&self) -> Result<StoredSettings, Problem>;
    /// What was last stored.
    fn identity(&self) -> Result<Option<StoredIdentity>, Problem>;
    /// The mesh's keys, as a reload would find them.
    fn keys(&self) -> Result<Vec<Key>, Problem>;
    /// Replaces the settings.
    fn store_settings(&mut self, settings: &StoredSettings) -> Result<(), Problem>;
    /// Replaces the identity.
    fn store_identity(&mut self, identity: &StoredIdentity) -> Result<(), Problem>;
    /// Replaces the mesh's keys.
    fn store_keys(&mut self, keys: &[Key]) -> Result<(), Problem>;
}

/// Something the driver must do, before it sends the reply that led to it.
#[derive(Debug, PartialEq)]
pub enum Action {
    /// Put the settings of the stored trial in force, by a restart if they need one.
    BeginTrial,
    /// Do the same with the confirmed settings.
    GoBack,
    /// The settings in force are now the confirmed ones.
    Keep,
    /// Put the stored keys in force.
    UseKeys,
    /// Put this question to a neighbour, and hand its reply to [`Agent::on_reply`](crate::Agent::on_reply).
    Ask(NodeId, Vec<u8>),
    /// Tell the operator.
    Event(Event),
}

/// Something an operator may want to know. The numbers are those of changes.
#[derive(Debug, PartialEq, Display)]
#[expect(missing_docs, reason = "each has its text")]
pub enum Event {
    #[display("change {_0:08x} is ordered by {_1}: {_2}")]
    Armed(u64, Admin, String),
    #[display("change {_0:08x} is on trial, and is undone unless it is confirmed within {_1} s")]
    OnTrial(u64, u16),
    #[display("change {_0:08x} is confirmed")]
    Confirmed(u64),
    #[display("change {_0:08x} is undone: {_1}")]
    Undone(u64, String),
    #[display(
        "{_0} was set by an admin, and no longer counts, because the config has changed that setting"
    )]
    Overruled(String),
    #[display("a new key is accepted, as ordered by {_0}")]
    KeyAccepted(Admin),
    #[display("frames are now signed with the new key")]
    KeyInUse,
    #[display("the old keys are no longer accepted")]
    KeysDropped,
    #[display("refused an order that none of `admins` has signed")]
    Unsigned,
    #[display("no change from afar is possible: {_0}")]
    CannotStore(Problem),
}

impl Event {
    /// Whether an operator should do something about it.
    pub fn is_warning(&self) -> bool {
        matches!(
            self,
            Self::Undone(..) | Self::Overruled(_) | Self::Unsigned | Self::CannotStore(_)
        )
    }
}
