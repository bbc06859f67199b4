//! Decides which nodes are who they say. Whoever holds the mesh's key can answer under any address, so the
//! address alone proves nothing.

use std::collections::{BTreeMap, BTreeSet};

use manet_problem::{Problem, problem};
use manet_proto::NodeId;

use super::peers::Peers;
use super::roster::Roster;
use crate::signing::Identity;

#[derive(Clone, PartialEq)]
pub(super) enum Standing {
    /// The roster has its identity. With no roster, a chain of pins leads to it from the admin's node.
    Verified,
    /// Nothing speaks for it or against it.
    Unverified,
    Contradicted(Problem),
}

/// What a roll-call shows about the nodes that signed their replies.
#[derive(Default)]
pub(super) struct Trust {
    standings: BTreeMap<NodeId, Standing>,
    /// The identities that verified nodes have pinned for each address.
    pins: BTreeMap<NodeId, BTreeSet<Identity>>,
}

impl Trust {
    /// The nodes that are `excluded` were not asked, so no chain of pins passes them. Nor does one pass a node
    /// that is `skipped` or contradicted.
    pub(super) fn new(
        own: NodeId,
        peers: &Peers,
        roster: &Roster,
        excluded: &BTreeSet<NodeId>,
        skipped: &BTreeSet<NodeId>,
    ) -> Self {
        let signed =
            peers.all().filter_map(|(node, peer)| Some((node, peer.report.as_ref()?.identity)));
        let (evidence, mut doubts) = (
            Evidence { own, peers, roster, excluded, identities: signed.collect() },
            BTreeMap::new(),
        );
        loop {
            let mut trust = evidence
                .follow_pins(|node| !skipped.contains(&node) && !doubts.contains_key(&node));
            let others = evidence
                .identities
                .iter()
                .filter(|&(node, _)| *node != own && !doubts.contains_key(node));
            let new = Vec::from_iter(others.filter_map(|(&node, &identity)| {
                Some((node, evidence.doubt(&trust, node, identity)?))
            }));
            if new.is_empty() {
                trust.standings.extend(
                    doubts.into_iter().map(|(node, why)| (node, Standing::Contradicted(why))),
                );
                return trust;
            }
            doubts.extend(new);
        }
    }

    /// There is none for a node that has signed no reply.
    pub(super) fn of(&self, node: NodeId) -> Option<&Standing> {
        self.standings.get(&node)
    }

    pub(super) fn with(&self, wanted: Standing) -> impl Iterator<Item = NodeId> {
        self.standings.iter().filter(move |(_, its)| **its == wanted).map(|(&node, _)| node)
    }

    /// The addresses that a verified node has met.
    pub(super) fn pinned(&self) -> impl Iterator<Item = NodeId> {
        self.pins.keys().copied()
    }

    /// Every identity that an address is known by.
    pub(super) fn identities_of(&self, node: NodeId, roster: &Roster) -> BTreeSet<Identity> {
        let sets = [self.pins.get(&node), roster.excluded().get(&node)];
        sets.into_iter().flatten().flatten().copied().chain(roster.identity(node)).collect()
    }
}

struct Evidence<'a> {
    own: NodeId,
    peers: &'a Peers,
    roster: &'a Roster,
    excluded: &'a BTreeSet<NodeId>,
    /// The identity that each node has signed with.
    identities: BTreeMap<NodeId, Identity>,
}

impl Evidence<'_> {
    fn is_member(&self, node: NodeId) -> bool {
        self.roster.identity(node) == self.identities.get(&node).copied()
    }

    fn follow_pins(&self, may_vouch: impl Fn(NodeId) -> bool) -> Trust {
        let nodes = self.identities.keys().copied();
        let standings = nodes.clone().map(|node| (node, Standing::Unverified)).collect();
        let mut trust = Trust { standings, pins: BTreeMap::new() };
        // The admin's own node answers through its control socket, where nobody can pose as it.
        let mut next =
            Vec::from_iter(nodes.filter(|&node| node == self.own || self.is_member(node)));
        while let Some(node) = next.pop() {
            if trust.standings.insert(node, Standing::Verified) == Some(Standing::Verified)
                || !may_vouch(node)
            {
                continue;
            }
            for (&other, &pin) in self.peers.get(node).into_iter().flat_map(|peer| &peer.pins) {
                trust.pins.entry(other).or_default().insert(pin);
                if self.roster.is_empty() && self.identities.get(&other) == Some(&pin) {
                    next.push(other);
                }
            }
        }
        trust
    }

    /// The roster outweighs pins, since a node that was set up anew keeps its old pin for ever.
    fn doubt(&self, trust: &Trust, node: NodeId, identity: Identity) -> Option<Problem> {
        let mut excluded = self.excluded.iter();
        if self.is_member(node) {
            return excluded
                .find(|&&other| self.roster.identity(other) == Some(identity))
                .map(shut_out);
        }
        if let Some(other) =
            excluded.find(|&&other| trust.identities_of(other, self.roster).contains(&identity))
        {
            return Some(shut_out(other));
        }
        if self.roster.identity(node).is_some() {
            return Some(not_the_same("the roster has", node));
        }
        if trust.pins.get(&node).is_some_and(|pins| pins.iter().any(|&pin| pin != identity)) {
            return Some(not_the_same("a neighbour has pinned", node));
        }
        let (twin, _) =
            self.identities.iter().find(|&(&other, &its)| other != node && its == identity)?;
        Some(problem!(
            "it has the same identity as {twin}",
            "If its disk was copied, remove identity.json from its state directory, and restart it."
        ))
    }
}

fn shut_out(other: &NodeId) -> Problem {
    problem!(
        "it has the identity of {other}, which is shut out",
        "Shut it out too, with --without."
    )
}

fn not_the_same(source: &str, node: NodeId) -> Problem {
    problem!(
        "its identity is not the one that {source}",
        "Another node may be posing as it. If `manetctl status` on the node itself shows this identity, \
         run: manetctl admit {node}"
    )
}
