//! Nodes whose kernels cannot tell classes apart, in a mesh of nodes that can.
//!
//! Such a node sends every class to one next hop, which must then hold a better label in every
//! class. So it marks each request that passes as *shared*, the offers that answer one are for all
//! classes, and it takes no others.

use crate::env::Env;
use crate::wire::{Message, Offer, Refresh};
use crate::{Class, Classes, RouteKey};

/// Makes a message that has arrived speak of the one route that this node has, if that is so.
pub(crate) fn share_if_needed(env: &Env, message: &mut Message) {
    if env.settings.classes() == Classes::Shared {
        match message {
            Message::Request(request)
            | Message::FloodRequest(request)
            | Message::Refresh(Refresh { request, .. }) => {
                (request.destination.class, request.shared) = (Class::BEST_EFFORT, true);
            }
            Message::Error(destination) => destination.class = Class::BEST_EFFORT,
            _ => {}
        }
    }
}

/// The route that carries `wanted` at this node.
pub(super) fn route_for(env: &Env, wanted: RouteKey) -> RouteKey {
    RouteKey { class: env.settings.classes().route_of(wanted.class), ..wanted }
}

/// The routes that `offer` is for at this node.
pub(super) fn offered(env: &Env, offer: &Offer) -> Vec<RouteKey> {
    let classes = env.settings.classes();
    let is_for =
        |class: &&Class| offer.shared || (**class == offer.class && classes != Classes::Shared);
    let offered = classes.routed().iter().filter(is_for);
    offered.map(|&class| RouteKey { class, ..offer.destination() }).collect()
}

/// The routes of other nodes that end when `destination` ends here.
pub(super) fn depending_on(env: &Env, destination: RouteKey) -> Vec<RouteKey> {
    match env.settings.classes() {
        Classes::Shared => Class::ALL.map(|class| RouteKey { class, ..destination }).into(),
        Classes::One | Classes::Separate => vec![destination],
    }
}
