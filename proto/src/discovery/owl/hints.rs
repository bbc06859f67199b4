//! OWL's learning (§5.1, §5.4 and §5.5): for each destination, the neighbours that were last known
//! to be nearest to it. A hint steers walks, and is never a route.

use std::time::Duration;

use crate::api::control::HintStatus;
use crate::collections::Recent;
use crate::env::Env;
use crate::link::{Links, longest_interval};
use crate::types::millis;
use crate::wire::{DistanceHint, Extension, Extensions, Path};
use crate::{Instant, Label, NodeId};

/// The paper's PNUse: the walks that follow a hint, unless a new reply confirms it.
const USES: u8 = 2;

/// A hint that no walk uses up ends after this long, in which a walker crosses a radio's range.
const LIFETIME: Duration = Duration::from_secs(120);

/// Destinations that hints are kept for.
const MAX_HINTS: usize = 1024;

/// Neighbours that are kept for each.
const MAX_WAYS: usize = 4;

/// Destinations that a node is active for at once, so that its report stays small.
const MAX_ACTIVE: usize = 16;

/// A path may wind, so what it teaches replaces a hint only once that is this old.
const TRUSTED_FOR: Duration = Duration::from_secs(10);

struct Hint {
    /// Of the latest offer, if it was learnt from one.
    label: Option<Label>,
    /// Hops to the destination, each with the neighbour that they start at. The first is preferred.
    ways: Vec<(u8, NodeId)>,
    uses: u8,
}

impl Hint {
    /// Whether news replaces the hint at this `age`, rather than adds to it. A newer offer always does.
    fn gives_way_to(&self, news: Option<Label>, age: Duration) -> bool {
        match (news, self.label) {
            (Some(new), Some(held)) => {
                new.boot != held.boot || new.number.is_newer_than(held.number)
            }
            (Some(_), None) => true,
            (None, _) => self.uses == 0 || age > TRUSTED_FOR,
        }
    }
}

pub(super) struct Hints {
    hints: Recent<NodeId, Hint>,
    /// The destinations whose offers this node has heard within two hello intervals.
    active: Recent<NodeId, DistanceHint>,
}

impl Hints {
    pub(super) fn new(env: &Env) -> Self {
        Self {
            hints: Recent::new(LIFETIME, MAX_HINTS),
            active: Recent::new(longest_interval(env) * 2, MAX_ACTIVE),
        }
    }

    /// Learns that `via` is `hops` from `destination`, by an offer with `label` or else by a path.
    pub(super) fn learn(
        &mut self,
        env: &Env,
        destination: NodeId,
        via: NodeId,
        hops: u8,
        label: Option<Label>,
    ) {
        if destination == env.me.node || !env.in_mesh(destination) {
            return;
        }
        let way = (hops.saturating_add(1), via);
        let age = self.hints.age(destination, env.now).unwrap_or_default();
        let kept =
            self.hints.get_mut(destination, env.now).filter(|hint| !hint.gives_way_to(label, age));
        let Some(hint) = kept else {
            let hint = Hint { label, ways: vec![way], uses: USES };
            return self.hints.insert(destination, hint, env.now);
        };
        // Reports keep their old numbers. So older news still gives a way, but never the preferred one.
        let is_older = label.zip(hint.label).is_some_and(|(new, held)| new.number != held.number);
        if hint.ways.iter().all(|&(_, known)| known != via) {
            let place = hint.ways.iter().take_while(|&&(known, _)| known <= way.0).count();
            hint.ways.insert(place.max(is_older.into()), way);
            hint.ways.truncate(MAX_WAYS);
        }
    }

    /// Learns the way back to each node of a path, through its last.
    pub(super) fn learn_path(&mut self, env: &Env, path: &Path) {
        let beyond = path.iter().rev().zip(0..).take_while(|(hop, _)| hop.node != env.me.node);
        beyond.for_each(|(hop, hops)| self.learn(env, hop.node, path.last().node, hops, None));
    }

    /// Learns from an offer that `via` sent, and becomes active for its owner.
    pub(super) fn learn_offer(&mut self, env: &Env, via: NodeId, offer: DistanceHint) {
        self.learn(env, offer.destination, via, offer.hops, Some(offer.label));
        if let Some(Hint { label: Some(label), ways, .. }) =
            self.hints.get(offer.destination, env.now)
            && let Some(&(hops, _)) = ways.first()
        {
            // A new number alone is not worth a new report.
            let told = self.active.get(offer.destination, env.now).filter(|told| told.hops == hops);
            let hint = told.copied().unwrap_or(DistanceHint { label: *label, hops, ..offer });
            self.active.insert(offer.destination, hint, env.now);
        }
    }

    /// Path reinforcement: learns what the active neighbours tell.
    pub(super) fn learn_reports(&mut self, env: &Env, links: &Links) {
        for link in links.good() {
            let told = link.report().extensions.one::<Vec<DistanceHint>>().into_iter().flatten();
            for &DistanceHint { destination, label, hops } in told.take(MAX_ACTIVE) {
                // A neighbour that learnt it from this node is a way back, not on.
                let nearer =
                    self.active.get(destination, env.now).is_none_or(|own| hops <= own.hops);
                if nearer {
                    self.learn(env, destination, link.node(), hops, Some(label));
                }
            }
        }
    }

    /// What this node tells in turn.
    pub(super) fn reinforcement(&mut self, now: Instant) -> Vec<Extension> {
        self.active.expire(now);
        let hints: Vec<DistanceHint> =
            self.active.iter(now).map(|(_, &distance_hint, _)| distance_hint).collect();
        if hints.is_empty() { Vec::new() } else { vec![Extension::DistanceHints(hints)] }
    }

    /// When that next changes by itself.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.active.deadline()
    }

    /// The last known distance, even if its hint is used up.
    pub(super) fn distance(&self, destination: NodeId, now: Instant) -> Option<u8> {
        self.hints.get(destination, now)?.ways.first().map(|&(hops, _)| hops)
    }

    /// The known distance through one neighbour.
    pub(super) fn distance_via(
        &self,
        destination: NodeId,
        via: NodeId,
        now: Instant,
    ) -> Option<u8> {
        let hint = self.hints.get(destination, now).filter(|hint| hint.uses > 0)?;
        hint.ways.iter().find(|&&(_, known)| known == via).map(|&(hops, _)| hops)
    }

    /// Takes one use of the preferred neighbour, if the walk `may_go` a way of its hops.
    pub(super) fn use_preferred(
        &mut self,
        destination: NodeId,
        now: Instant,
        may_go: impl Fn(u8, NodeId) -> bool,
    ) -> Option<NodeId> {
        let hint = self.hints.get_mut(destination, now)?;
        let &(_, preferred) = hint.ways.first().filter(|&&(hops, via)| may_go(hops, via))?;
        hint.uses = hint.uses.checked_sub(1)?;
        Some(preferred)
    }

    pub(super) fn status(&self, now: Instant) -> Vec<HintStatus> {
        let status = |(destination, hint, age): (NodeId, &Hint, Duration)| {
            let &(hops, preferred) = hint.ways.first()?;
            let active = self.active.get(destination, now).is_some();
            let (uses, age_ms) = (hint.uses, millis(age));
            Some(HintStatus { destination, preferred, hops, uses, active, age_ms })
        };
        self.hints.iter(now).filter_map(status).collect()
    }
}
