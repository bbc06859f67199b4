//! What a node offers besides routes. Each service sees what reaches the node, takes the inputs and messages
//! that are its own, and has a timer.

mod duplicates;
mod multicast;
mod names;
mod queries;
mod uplinks;

use self::duplicates::Duplicates;
use self::multicast::Groups;
use self::names::Names;
use self::queries::Queries;
use self::uplinks::Uplinks;
use crate::discovery::Context;
use crate::link::LinkNews;
use crate::types::earliest;
use crate::wire::{Flooded, Message};
use crate::{Input, Instant, NodeId, Output};

pub(crate) trait Service {
    /// The driver has an input, which the other layers have not yet seen.
    fn on_input(&mut self, _cx: &mut Context, _input: &Input) {}

    fn on_link_news(&mut self, _cx: &mut Context, _news: &LinkNews) {}

    /// A message came. Only one that is [for all](Message::is_for_all) can be from a node that is merely heard.
    fn on_message(&mut self, _cx: &mut Context, _from: NodeId, _message: &Message) {}

    /// A copy of a flooded message came, with its distance from this node.
    fn on_flooded(&mut self, _cx: &mut Context, _flooded: &Flooded, _is_first: bool) {}

    fn deadline(&self) -> Option<Instant> {
        None
    }

    fn on_timer(&mut self, _cx: &mut Context) {}
}

#[derive(Default)]
pub(crate) struct Services {
    pub(crate) uplinks: Uplinks,
    pub(crate) duplicates: Duplicates,
    pub(crate) names: Names,
    pub(crate) groups: Groups,
    queries: Queries,
}

impl Services {
    /// Tells each service of something. A map that this completes gets its names, and goes to the driver.
    pub(crate) fn each(&mut self, cx: &mut Context, tell: impl Fn(&mut dyn Service, &mut Context)) {
        let Self { uplinks, duplicates, names, groups, queries } = self;
        for service in [uplinks as &mut dyn Service, duplicates, names, groups, queries] {
            tell(service, cx);
        }
        if let Some((named, began)) = queries.mapper.take_names() {
            named
                .into_iter()
                .for_each(|(node, name)| names.on_summary(node, name, began, cx.env.now));
        }
        if let Some(mut map) = queries.mapper.take_map(cx) {
            names.on_map(&mut map, cx.env.now);
            cx.env.emit(Output::Map(Box::new(map)));
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let Self { uplinks, duplicates, names, groups, queries } = self;
        earliest([
            uplinks.deadline(),
            duplicates.deadline(),
            names.deadline(),
            groups.deadline(),
            queries.deadline(),
        ])
    }
}
