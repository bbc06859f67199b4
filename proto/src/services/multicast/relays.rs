//! Chooses the neighbours that pass a multicast message on, so that every node within two hops hears it.
//! Each of them chooses in turn, and so the whole mesh does.
//!
//! Where there are clusters, their leaders come first, and gateways cover the rest: that is the backbone.
//! Elsewhere these are RFC 6621's source-based multipoint relays.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use crate::cluster::is_leader;
use crate::env::Env;
use crate::link::{Link, Links};
use crate::wire::Multicast;
use crate::{NodeId, Relay};

/// The links that count in a round of the choice.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    /// Those that lose few frames, to relays that are willing.
    Sound,
    /// All, for the nodes that no others reach.
    Usable,
}

impl Round {
    fn hearers(self, sender: &Link) -> impl Iterator<Item = NodeId> {
        let entries = sender.report().entries.iter();
        entries.filter(move |entry| self == Self::Usable || !entry.poor).map(|entry| entry.node)
    }

    fn counts(self, link: &Link) -> bool {
        self == Self::Usable || link.is_sound()
    }

    fn admits(self, relay: &Link) -> bool {
        let is_able = relay.knows_multicast() && relay.relay() != Relay::Never;
        is_able && self.counts(relay) && (self == Self::Usable || relay.is_willing())
    }
}

/// `senders` have broadcast the message or been told to, so their neighbours need no other.
pub(super) fn choose(env: &Env, links: &Links, senders: &BTreeSet<NodeId>) -> Vec<NodeId> {
    let mut relays = Vec::new();
    for round in [Round::Sound, Round::Usable] {
        let sends = |link: &&Link| senders.contains(&link.node()) || relays.contains(&link.node());
        let (sending, mut candidates): (Vec<_>, Vec<_>) = links.usable().partition(sends);
        // Over a poor link, a message costs many repeats, and may break it.
        let has_sound_way =
            |node| round == Round::Usable && links.tree(env).distance(node).is_some();
        candidates
            .retain(|link| round.admits(link) && (link.is_sound() || !has_sound_way(link.node())));
        let mut covered: BTreeSet<_> = senders.iter().copied().chain([env.me.node]).collect();
        covered.extend(links.usable().filter(|link| round.counts(link)).map(Link::node));
        covered.extend(sending.into_iter().flat_map(|link| round.hearers(link)));
        let needs_relay = |&node: &NodeId| !covered.contains(&node) && !has_sound_way(node);
        let reach = |link| (link, round.hearers(link).filter(needs_relay).collect());
        relays.extend(cover(&Vec::from_iter(candidates.into_iter().map(reach))));
    }
    relays.truncate(Multicast::MAX_RELAYS);
    relays
}

/// Few of the `candidates` that together reach all the nodes which any of them does.
fn cover(candidates: &[(&Link, BTreeSet<NodeId>)]) -> Vec<NodeId> {
    let (mut chosen, mut reached) = (Vec::new(), BTreeSet::new());
    loop {
        let gains = candidates.iter().map(|it| (it, it.1.difference(&reached).count()));
        let rank = |&((link, _), gain): &(&(&Link, _), usize)| {
            (is_leader(link), gain, Reverse(link.cost()))
        };
        let Some(((link, hearers), _)) = gains.filter(|it| it.1 > 0).max_by_key(rank) else {
            break;
        };
        reached.extend(hearers);
        chosen.push((link.node(), hearers));
    }
    // Later choices may reach all that an earlier one does.
    for (relay, hearers) in chosen.clone() {
        let others = || chosen.iter().filter(|other| other.0 != relay);
        if hearers.iter().all(|node| others().any(|other| other.1.contains(node))) {
            chosen.retain(|other| other.0 != relay);
        }
    }
    chosen.into_iter().map(|(relay, _)| relay).collect()
}
