//! CRDF's upper-layer agent: what the programs ask of the routes that they need. A program says so by
//! the DSCP of its packets.

use std::time::Duration;

use smart_default::SmartDefault;

use crate::collections::Recent;
use crate::{Class, Instant, RouteKey};

/// How long, and for how many routes, a demand is remembered.
const LIFETIME: Duration = Duration::from_secs(600);
const CAPACITY: usize = 1024;

/// The class of the packet that last began the wait for each route. Where all classes share a route,
/// that is not the route's own class.
#[derive(SmartDefault)]
pub(crate) struct Demands(#[default(Recent::new(LIFETIME, CAPACITY))] Recent<RouteKey, Class>);

impl Demands {
    pub(crate) fn record(&mut self, route: RouteKey, class: Class, now: Instant) {
        self.0.insert(route, class, now);
    }

    /// The class of traffic that a search for `route` is to serve.
    pub(crate) fn of(&self, route: RouteKey, now: Instant) -> Class {
        self.0.get(route, now).copied().unwrap_or(route.class)
    }

    /// The age of each demand for `class`.
    pub(super) fn ages(&self, class: Class, now: Instant) -> impl Iterator<Item = Duration> {
        self.0.iter(now).filter(move |&(_, &its, _)| its == class).map(|(.., age)| age)
    }
}
