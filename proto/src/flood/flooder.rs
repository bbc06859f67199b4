//! News for the whole mesh. A flooded message adds up the distance to its origin on the way, and can ask
//! every node for a receipt, which goes back the way that the message came.

use std::time::Duration;

use super::Flood;
use crate::env::Env;
use crate::link::Links;
use crate::wire::{Extension, Extensions, Flooded, Message, Path, Receipt, ReceiptWanted};
use crate::{Cost, Identity, NodeId};

/// The cost of a link that is not usable. A message still counts, since the second of two nodes with
/// one address may have no other.
const UNUSABLE: Cost = Cost(255);

#[derive(Default)]
pub(crate) struct Flooder {
    counter: u16,
    /// Notes the distance that each was passed on with, and the neighbour that it came from.
    flood: Flood<(Identity, u16), (Cost, NodeId)>,
}

impl Flooder {
    /// Tells the whole mesh. Some nodes may miss it.
    pub(crate) fn publish(&mut self, env: &mut Env, links: &mut Links, news: Extension) {
        self.publish_all(env, links, vec![news]);
    }

    /// The same for several extensions that belong together.
    pub(crate) fn publish_all(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        extensions: Vec<Extension>,
    ) {
        self.counter = self.counter.wrapping_add(1);
        let (origin, counter) = (env.me, self.counter);
        let flooded = Flooded { origin, counter, distance: Cost(0), extensions };
        super::start(env, links, Message::Flooded(flooded));
    }

    /// Takes a copy, and adds its last link to its distance. Says whether it is the first copy, unless
    /// it is not to be believed.
    pub(crate) fn on_flooded(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        from: NodeId,
        flooded: &mut Flooded,
    ) -> Option<bool> {
        let Flooded { origin, counter, .. } = *flooded;
        let wants_receipt = flooded.extensions.one::<ReceiptWanted>().is_some();
        let needs_link = flooded.needs_usable_link() || links.has_just_stalled(env.now);
        let link = links.to(from).map(|link| link.cost_towards(origin.node));
        if origin == env.me || !env.in_mesh(origin.node) || (needs_link && link.is_none()) {
            return None;
        }
        flooded.distance = flooded.distance + link.unwrap_or(UNUSABLE);
        let (id, distance) = ((origin, counter), flooded.distance);
        let is_first = self.flood.note(id, env.now).is_none();
        let judge = |best: Option<(Cost, NodeId)>| {
            let is_better =
                best.is_none_or(|(least, _)| flooded.measures_distance() && distance < least);
            is_better.then_some((distance, from))
        };
        if self.flood.accept(id, env.now, judge) {
            if wants_receipt {
                let receipt = Receipt { origin, counter, node: env.me.node, hops: 0 };
                self.on_receipt(env, links, receipt);
            }
            super::relay(env, links, Message::Flooded(flooded.clone()), Duration::ZERO);
        }
        Some(is_first)
    }

    /// Passes a receipt on. If it is for this node, this gives the node that it is from.
    pub(crate) fn on_receipt(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        receipt: Receipt,
    ) -> Option<NodeId> {
        if receipt.origin == env.me {
            return Some(receipt.node);
        }
        let (_, back) = self.flood.note((receipt.origin, receipt.counter), env.now)?;
        if usize::from(receipt.hops) < Path::MAX_LEN {
            links.send(env, back, Message::Receipt(Receipt { hops: receipt.hops + 1, ..receipt }));
        }
        None
    }
}
