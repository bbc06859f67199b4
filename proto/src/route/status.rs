//! The routes, as the control socket shows them.

use super::table::Entry;
use super::{LIFETIME_UNIT, Routes};
use crate::api::control::{NextHop, RouteStatus};
use crate::env::Env;
use crate::link::Links;
use crate::types::millis;
use crate::wire::{Extensions, PathMetrics};
use crate::{Classes, Instant, RouteKey};

impl Routes {
    pub(crate) fn status(&self, env: &Env) -> Vec<RouteStatus> {
        self.table
            .all_working()
            .map(|(destination, entry)| status(env, destination, entry))
            .collect()
    }

    pub(crate) fn next_hop(&self, env: &Env, links: &Links, destination: RouteKey) -> NextHop {
        let (entry, route) = (self.table.entry(destination), self.working(destination));
        let used = entry.map(|entry| entry.used).unwrap_or_default();
        let ago = |moment: Instant| millis(env.now - moment);
        NextHop {
            route: route.and(entry).map(|entry| status(env, destination, entry)),
            link: route.and_then(|route| links.to(route.via.node)).map(|link| link.status(env)),
            sent_ms: used.own.map(ago),
            relayed_ms: used.relayed.map(ago),
            search: None,
        }
    }
}

fn status(env: &Env, destination: RouteKey, entry: &Entry) -> RouteStatus {
    let route = entry.route();
    let metrics = route.extensions.one::<PathMetrics>();
    let lifetime =
        metrics.and_then(|metrics| metrics.lifetime).map(|units| LIFETIME_UNIT * units.into());
    RouteStatus {
        destination: destination.node,
        name: None,
        next_hop: route.via.node,
        interface: env.interface_name(route.via.interface),
        hops: route.hops,
        distance: route.label.distance.0,
        poor: route.poor,
        path: route.path.clone(),
        last_used_ms: entry.used.last().map(|used| millis(env.now - used)),
        class: (env.settings.classes() == Classes::Separate).then(|| destination.class.to_string()),
        strategy: metrics.map(|metrics| metrics.strategy.to_string()),
        lifetime_s: lifetime.map(|lifetime| (entry.taken() + lifetime - env.now).as_secs()),
        sent: None,
    }
}
