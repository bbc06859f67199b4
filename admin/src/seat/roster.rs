//! What an admin's machine remembers: which identity each node has, as ssh's `known_hosts` does, and which
//! changes have not reached all of their nodes.

use std::collections::{BTreeMap, BTreeSet};

use manet_config::Admin;
use manet_proto::{NodeId, Text};
use serde::{Deserialize, Serialize};

use super::command::Earlier;
use crate::message::{KeyId, Report};
use crate::signing::Identity;

/// Unfinished changes that are kept. A node that lacks an older one is silent for these too.
const MAX_JOURNAL: usize = 16;

/// The nodes of one mesh, as one admin knows them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Roster {
    members: BTreeMap<NodeId, Member>,
    /// The addresses that are shut out, each with every identity that it is known by.
    excluded: BTreeMap<NodeId, BTreeSet<Identity>>,
    /// The nodes that are gone for good, though their neighbours still have pins.
    forgotten: BTreeSet<NodeId>,
    journal: Vec<Unfinished>,
    /// The public keys that an admin has put into `admins`. They go on with this roster.
    #[serde(default)]
    successors: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Member {
    identity: Identity,
    name: Option<Text>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Unfinished {
    pub(super) change: u64,
    pub(super) what: String,
    /// The new key, if it is a rotation.
    pub(super) key: Option<KeyId>,
    pub(super) nodes: BTreeSet<NodeId>,
}

impl Roster {
    /// Whether it has no member yet.
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// The name that each member had when it was admitted.
    pub fn names(&self) -> impl Iterator<Item = (NodeId, Text)> {
        self.members.iter().filter_map(|(&node, member)| Some((node, member.name.clone()?)))
    }

    /// Whether a `set admins=…` has handed it on to this key.
    pub fn is_handed_to(&self, admin: Admin) -> bool {
        self.successors.contains(&admin.to_string())
    }

    pub(super) fn hand_to(&mut self, admin: Admin) {
        self.successors.insert(admin.to_string());
    }

    /// Stops expecting a node that is gone for good.
    pub(super) fn forget(&mut self, node: NodeId) {
        self.members.remove(&node);
        self.forgotten.insert(node);
        self.journal.iter_mut().for_each(|entry| _ = entry.nodes.remove(&node));
    }

    pub(super) fn members(&self) -> impl Iterator<Item = NodeId> {
        self.members.keys().copied()
    }

    pub(super) fn identity(&self, node: NodeId) -> Option<Identity> {
        self.members.get(&node).map(|member| member.identity)
    }

    pub(super) fn excluded(&self) -> &BTreeMap<NodeId, BTreeSet<Identity>> {
        &self.excluded
    }

    pub(super) fn is_forgotten(&self, node: NodeId) -> bool {
        self.forgotten.contains(&node)
    }

    pub(super) fn admit(&mut self, node: NodeId, identity: Identity, name: Option<Text>) {
        self.excluded.remove(&node);
        self.forgotten.remove(&node);
        self.members.insert(node, Member { identity, name });
    }

    pub(super) fn exclude(&mut self, node: NodeId, identities: BTreeSet<Identity>) {
        // Whoever has this node can pose as any member with the same identity.
        let stolen = self.identity(node);
        self.members.retain(|_, member| Some(member.identity) != stolen);
        self.forget(node);
        self.excluded.entry(node).or_default().extend(identities);
    }

    /// The nodes that an unfinished change may not have reached.
    pub(super) fn in_doubt(&self) -> impl Iterator<Item = NodeId> {
        self.journal.iter().flat_map(|entry| entry.nodes.iter().copied())
    }

    /// Records a change before any node commits to it. A rotation does all that an earlier one left undone.
    pub(super) fn begin(&mut self, entry: Unfinished) {
        self.journal.retain(|earlier| earlier.key.is_none() || entry.key.is_none());
        self.journal.insert(0, entry);
        self.journal.truncate(MAX_JOURNAL);
    }

    /// Keeps a change only for the nodes that it may have left behind.
    pub(super) fn end(&mut self, change: u64, is_behind: impl Fn(NodeId) -> bool) {
        for entry in self.journal.iter_mut().filter(|entry| entry.change == change) {
            entry.nodes.retain(|&node| is_behind(node));
        }
        self.journal.retain(|entry| !entry.nodes.is_empty());
    }

    /// Compares the journal with what nodes report. A change stays in it while the state of a node is unknown.
    pub(super) fn review<'a>(
        &mut self,
        report: impl Fn(NodeId) -> Option<&'a Report>,
    ) -> Vec<Earlier> {
        let mut found = Vec::new();
        self.journal.retain(|entry| {
            let mut earlier = Earlier { what: entry.what.clone(), ..Earlier::default() };
            let has = |report: &Report| match entry.key {
                Some(key) => report.keys == [key],
                None => report.confirmed.contains(&entry.change),
            };
            for &node in &entry.nodes {
                match report(node).filter(|report| report.pending != Some(entry.change)) {
                    Some(report) if has(report) => earlier.have.push(node),
                    Some(_) => earlier.lack.push(node),
                    None => earlier.unknown.push(node),
                }
            }
            let stays = !earlier.unknown.is_empty();
            found.extend(Some(earlier).filter(|earlier| stays || !earlier.lack.is_empty()));
            stays
        });
        found
    }
}
