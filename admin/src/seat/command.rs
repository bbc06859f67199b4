//! What an admin asks for, and what comes of it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use derive_more::Display;
use manet_config::Assignment;
use manet_problem::Problem;
use manet_proto::NodeId;
use serde::Serialize;

use crate::signing::Identity;

/// Long enough for radios to leave a network, join another and find each other there.
pub const DEFAULT_TRIAL: Duration = Duration::from_secs(60);

/// One command of an admin.
#[derive(Clone, Debug)]
pub struct Command {
    /// What is to be done.
    pub task: Task,
    /// The nodes to go on without.
    pub skip: BTreeSet<NodeId>,
    /// Whether to go on without every node that neither the roster nor a chain of pins vouches for.
    pub skip_unverified: bool,
}

impl From<Task> for Command {
    fn from(task: Task) -> Self {
        Self { task, skip: BTreeSet::new(), skip_unverified: false }
    }
}

/// What a command does.
#[derive(Clone, Debug)]
pub enum Task {
    /// Changes settings.
    Set {
        /// The node to change, unless all are.
        target: Option<NodeId>,
        /// The new values.
        assignments: Vec<Assignment>,
        /// How long nodes wait for the confirmation.
        trial: Duration,
    },
    /// Gives a new key to all nodes but these.
    Rotate(BTreeSet<NodeId>),
    /// Puts these nodes on the roster. With none, it takes all that answer and raise no doubt.
    Admit(BTreeSet<NodeId>),
    /// Stops expecting these nodes, which are gone for good.
    Forget(BTreeSet<NodeId>),
}

/// How a command has ended.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Verdict {
    /// Why it did not do all that it set out to.
    pub failure: Option<Problem>,
    /// Each node that it concerns.
    pub nodes: BTreeMap<NodeId, NodeVerdict>,
}

/// What has become of one node.
#[derive(Clone, Debug, PartialEq)]
pub struct NodeVerdict {
    /// Its state.
    pub fate: Fate,
    /// The identity that it answered with.
    pub identity: Option<Identity>,
    /// What the admin should know or do about it.
    pub problem: Option<Problem>,
}

/// The state of a node after a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fate {
    /// It has the change for good.
    #[display("changed")]
    Changed,
    /// It runs as before.
    #[display("unchanged")]
    Unchanged,
    /// It was never confirmed, so it runs as before once its trial is over.
    #[display("goes back")]
    GoesBack,
    /// It was sent the confirmation, and did not acknowledge it.
    #[display("unknown")]
    Unknown,
    /// It has the new key, and is not known to have dropped the old one.
    #[display("accepts the old key")]
    AcceptsOldKey,
    /// It did not answer, and was sent no order.
    #[display("away")]
    Away,
    /// The admin chose to go on without it.
    #[display("skipped")]
    Skipped,
    /// It is to get no key and no order, now or later.
    #[display("excluded")]
    Excluded,
    /// It is on the roster.
    #[display("admitted")]
    Admitted,
}

/// What a roll-call shows of an earlier change that had not reached all of its nodes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Earlier {
    /// The command that made it.
    pub what: String,
    /// The nodes that have it.
    pub have: Vec<NodeId>,
    /// Those that do not.
    pub lack: Vec<NodeId>,
    /// Those that are silent, or still on trial.
    pub unknown: Vec<NodeId>,
}
