//! What a node offers besides routes. Each service sees the messages that arrive, and has a timer.

mod duplicates;
mod names;
mod queries;
mod uplinks;

use self::duplicates::Duplicates;
pub(crate) use self::names::Names;
use self::names::Naming;
use self::queries::Queries;
use self::uplinks::Uplinks;
use crate::cluster::Backbone;
use crate::env::Env;
use crate::flood::Flooder;
use crate::link::Links;
use crate::route::Routes;
use crate::types::earliest;
use crate::wire::{Extension, Flooded, Message};
use crate::{Instant, NodeId, discovery};

/// The layers that a service works through.
pub(crate) struct Context<'a> {
    env: &'a mut Env,
    links: &'a mut Links,
    backbone: &'a Backbone,
    flooder: &'a mut Flooder,
    routes: &'a Routes,
    names: &'a mut Names,
}

impl<'a> Context<'a> {
    pub(crate) fn new(layers: &'a mut discovery::Context, names: &'a mut Names) -> Self {
        let discovery::Context { env, links, backbone, flooder, routes, .. } = layers;
        Self { env, links, backbone, flooder, routes, names }
    }

    /// Tells the whole mesh. Some nodes may miss it.
    fn publish(&mut self, news: Extension) {
        self.flooder.publish(self.env, self.links, news);
    }
}

pub(crate) trait Service {
    /// A message came, which may be for another layer. Only a flooded message or a receipt can be from a
    /// node that is merely heard.
    fn on_message(&mut self, _cx: &mut Context, _from: NodeId, _message: &Message) {}

    /// A copy of a flooded message came, with its distance from this node.
    fn on_flooded(&mut self, _cx: &mut Context, _flooded: &Flooded, _is_first: bool) {}

    fn deadline(&self) -> Option<Instant> {
        None
    }

    fn on_timer(&mut self, _cx: &mut Context) {}
}

pub(crate) struct Services {
    pub(crate) uplinks: Uplinks,
    pub(crate) duplicates: Duplicates,
    pub(crate) naming: Naming,
    pub(crate) queries: Queries,
}

impl Services {
    pub(crate) fn new() -> Self {
        Self {
            uplinks: Uplinks::new(),
            duplicates: Duplicates::new(),
            naming: Naming,
            queries: Queries::new(),
        }
    }

    pub(crate) fn all(&mut self) -> [&mut dyn Service; 4] {
        [&mut self.uplinks, &mut self.duplicates, &mut self.naming, &mut self.queries]
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let Self { uplinks, duplicates, naming, queries } = self;
        earliest([uplinks.deadline(), duplicates.deadline(), naming.deadline(), queries.deadline()])
    }
}
