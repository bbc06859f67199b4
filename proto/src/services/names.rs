//! The names of other nodes. They mostly come with messages that are sent anyway: a neighbour's report,
//! the offers that end a search, and the answers for a map. Only a change of name is flooded.

use std::time::Duration;

use super::{Context, Service};
use crate::api::control::NameStatus;
use crate::collections::Recent;
use crate::types::millis;
use crate::wire::{Extension, Extensions, Flooded, Message};
use crate::{BootId, Instant, NodeId, Text};

/// A steady neighbour says its name only once, so a name is kept until its room is needed.
const LIFETIME: Duration = Duration::from_secs(10 * 365 * 86_400);
const CAPACITY: usize = 4096;

/// Each name, and the run of its node that had it, if that is known.
pub(crate) struct Names(Recent<NodeId, (Text, Option<BootId>)>);

impl Names {
    pub(crate) fn new() -> Self {
        Self(Recent::new(LIFETIME, CAPACITY))
    }

    /// Takes a node's own word of its name, or that it has none.
    pub(crate) fn learn(
        &mut self,
        node: NodeId,
        boot: Option<BootId>,
        name: Option<&Text>,
        now: Instant,
    ) {
        match name.filter(|name| !name.as_str().is_empty()) {
            Some(name) => self.0.insert(node, (name.clone(), boot), now),
            None => self.0.remove(node),
        }
    }

    /// Forgets the name of a node that has restarted, since it may have another now.
    fn on_run(&mut self, node: NodeId, boot: BootId, now: Instant) {
        if self.0.get_mut(node, now).is_some_and(|(_, known)| *known.get_or_insert(boot) != boot) {
            self.0.remove(node);
        }
    }

    /// Notes that `node` was there until now.
    pub(crate) fn on_lost(&mut self, node: NodeId, now: Instant) {
        self.0.renew(node, now);
    }

    pub(crate) fn of(&self, node: NodeId, now: Instant) -> Option<Text> {
        self.0.get(node, now).map(|(name, _)| name.clone())
    }

    pub(crate) fn all(&self, now: Instant) -> impl Iterator<Item = NameStatus> {
        self.0.iter(now).map(|(address, (name, _), age)| NameStatus {
            address,
            name: name.clone(),
            age_ms: millis(age),
        })
    }
}

/// Keeps the [`Names`] up to date.
pub(crate) struct Naming;

impl Naming {
    /// Tells the mesh this node's new name. An empty one says that it has none.
    pub(crate) fn on_rename(&self, cx: &mut Context) {
        let name = cx.env.settings.name.clone().unwrap_or_else(|| Text::new(""));
        cx.publish(Extension::Name(name));
    }
}

impl Service for Naming {
    fn on_message(&mut self, cx: &mut Context, _from: NodeId, message: &Message) {
        let Message::Offer(offer) = message else { return };
        let (node, boot, now) = (offer.destination().node, offer.label.boot, cx.env.now);
        let is_for_us = offer.ahead.iter().any(|hop| hop.node == cx.env.me.node);
        if !is_for_us || node == cx.env.me.node || !cx.env.in_mesh(node) {
            return;
        }
        if offer.of_refresh {
            cx.names.on_run(node, boot, now);
        } else {
            cx.names.learn(node, Some(boot), offer.extensions.one(), now);
        }
    }

    fn on_flooded(&mut self, cx: &mut Context, flooded: &Flooded, is_first: bool) {
        let (origin, name) = (flooded.origin, flooded.extensions.one());
        if is_first && name.is_some() && origin.node != cx.env.me.node {
            cx.names.learn(origin.node, Some(origin.boot), name, cx.env.now);
        }
    }
}
