//! The names of other nodes. They mostly come with messages that are sent anyway: a neighbour's report,
//! the offers that end a search, and the answers for a map. Only a change of name is flooded.

use std::collections::BTreeSet;
use std::time::Duration;

use smart_default::SmartDefault;

use super::Service;
use crate::api::control::{Map, MissingNode, NameStatus};
use crate::collections::Recent;
use crate::discovery::Context;
use crate::link::LinkNews;
use crate::types::millis;
use crate::wire::{Extension, Extensions, Flooded, Message};
use crate::{BootId, Input, Instant, NodeId, Text};

/// A steady neighbour says its name only once, so a name is kept until its room is needed.
const LIFETIME: Duration = Duration::from_secs(10 * 365 * 86_400);
const CAPACITY: usize = 4096;

/// A node that was known this recently is missed on a map, though no other hears it.
const MISSED_FOR: Duration = Duration::from_secs(3600);

/// Each node's name, and its latest run, as far as they are known.
#[derive(SmartDefault)]
pub(crate) struct Names(
    #[default(Recent::new(LIFETIME, CAPACITY))] Recent<NodeId, (Option<Text>, Option<BootId>)>,
);

impl Names {
    /// Takes a node's own word of its name, or that it has none.
    fn learn(&mut self, node: NodeId, boot: Option<BootId>, name: Option<&Text>, now: Instant) {
        match name.filter(|name| !name.as_str().is_empty()) {
            Some(name) => self.0.insert(node, (Some(name.clone()), boot), now),
            None => self.0.remove(node),
        }
    }

    /// Learns a name from an answer for a map, unless the node has given one since that map `began`.
    pub(super) fn on_summary(
        &mut self,
        node: NodeId,
        name: Option<Text>,
        began: Instant,
        now: Instant,
    ) {
        if self.0.age(node, now).is_none_or(|age| age >= now - began) {
            let boot = self.0.get(node, now).and_then(|&(_, boot)| boot);
            self.learn(node, boot, name.as_ref(), now);
        }
    }

    /// Adds to a map the nodes that are only remembered.
    pub(super) fn on_map(&self, map: &mut Map, now: Instant) {
        let answered = map.nodes.iter().map(|node| node.address);
        let listed: BTreeSet<_> = answered.chain(map.missing.iter().map(|it| it.address)).collect();
        for NameStatus { address, age_ms, .. } in self.all(now) {
            if age_ms < millis(MISSED_FOR) && !listed.contains(&address) {
                let (name, witness, last_seen_ms) = (None, None, None);
                let problem = "no node hears it any more".into();
                map.missing.push(MissingNode { address, name, witness, last_seen_ms, problem });
            }
        }
        map.missing.sort_unstable_by_key(|node| node.address);
        for node in &mut map.missing {
            node.name = self.of(node.address, now);
            node.last_seen_ms = self.0.age(node.address, now).map(millis);
        }
    }

    pub(crate) fn of(&self, node: NodeId, now: Instant) -> Option<Text> {
        self.0.get(node, now)?.0.clone()
    }

    pub(crate) fn all(&self, now: Instant) -> impl Iterator<Item = NameStatus> {
        self.0.iter(now).filter_map(|(address, (name, _), age)| {
            Some(NameStatus { address, name: name.clone()?, age_ms: millis(age) })
        })
    }
}

impl Service for Names {
    /// Tells the mesh this node's new name. An empty one says that it has none.
    fn on_input(&mut self, cx: &mut Context, input: &Input) {
        if let Input::Settings(new) = input
            && new.name != cx.env.settings.name
        {
            cx.publish(Extension::Name(new.name.clone().unwrap_or_else(|| Text::new(""))));
        }
    }

    fn on_link_news(&mut self, cx: &mut Context, news: &LinkNews) {
        match news {
            LinkNews::Reported(who, name) => {
                self.learn(who.node, Some(who.boot), name.as_ref(), cx.env.now)
            }
            LinkNews::Lost { neighbor, .. } => self.0.renew(neighbor.node, cx.env.now),
            _ => {}
        }
    }

    fn on_message(&mut self, cx: &mut Context, _from: NodeId, message: &Message) {
        let Message::Offer(offer) = message else { return };
        let (node, boot, now) = (offer.destination().node, offer.label.boot, cx.env.now);
        let is_for_us = offer.ahead.iter().any(|hop| hop.node == cx.env.me.node);
        if !is_for_us || node == cx.env.me.node || !cx.env.in_mesh(node) {
            return;
        }
        if !offer.of_refresh {
            self.learn(node, Some(boot), offer.extensions.one(), now);
        } else if let Some(known) = self.0.get_mut(node, now).filter(|it| it.1 != Some(boot)) {
            // The node may have restarted under another name, and a refresh's offer has none.
            *known = (None, Some(boot));
        }
    }

    fn on_flooded(&mut self, cx: &mut Context, flooded: &Flooded, is_first: bool) {
        let (origin, name) = (flooded.origin, flooded.extensions.one());
        if is_first && name.is_some() && origin.node != cx.env.me.node {
            self.learn(origin.node, Some(origin.boot), name, cx.env.now);
        }
    }
}
