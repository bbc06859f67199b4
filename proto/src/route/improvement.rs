//! When a route that works is worth replacing. It goes on carrying data meanwhile.

use std::time::Duration;

use smart_default::SmartDefault;

use super::{Detour, Need, RouteNews, Routes, metrics};
use crate::collections::{Backoff, Deadlines, Recent, Retry, Seen};
use crate::env::Env;
use crate::link::Links;
use crate::{Cost, Instant, NodeId, RouteKey};

/// Between searches for a better route than one that works poorly.
const SEARCH_PERIOD: Duration = Duration::from_secs(10);

/// Between a node's tries of a shortcut for one route. The wait doubles while the same one fails.
const SHORTCUTS: Backoff = Backoff::doubling(Duration::from_secs(1), Duration::from_secs(16));

/// A flow that lasts this long is worth a search for a shorter route than one that may wind.
const TRIAL: Duration = Duration::from_secs(5);

/// A stream, or a flow of large packets, has lasted this long before it earns a search for a cheaper route.
const LASTING: Duration = Duration::from_secs(1);

/// The waits after such searches.
const BUDGET_FLOODS: Backoff =
    Backoff { first: Duration::from_secs(2), factor: 4, longest: Duration::from_secs(120) };

/// A route is worth that search only if one of its links costs this many times as much as a fast one.
const SLOW_LINK: u16 = 4;

/// Routes whose last tries are remembered.
const MAX_ROUTES: usize = 1024;

#[derive(SmartDefault)]
pub(super) struct Improvements {
    /// Routes, each with its next hop, that a better one was just looked for.
    #[default(Seen::lasting(SEARCH_PERIOD))]
    searched: Seen<(RouteKey, NodeId)>,
    /// The first hop of each route's last shortcut, and when that may be tried again.
    #[default(Recent::new(SHORTCUTS.longest * 2, MAX_ROUTES))]
    shortcuts: Recent<RouteKey, (Option<NodeId>, Retry)>,
    /// Each slow route's searches for a cheaper one.
    #[default(Recent::new(BUDGET_FLOODS.longest * 2, MAX_ROUTES))]
    budgeted: Recent<RouteKey, Retry>,
    trials: Deadlines<RouteKey>,
}

impl Improvements {
    fn may_try(&mut self, destination: RouteKey, way: &Detour, now: Instant) -> bool {
        let first = way.nodes.first().copied();
        let retry = match self.shortcuts.get(destination, now) {
            Some(&(last, retry)) if last == first => (now >= retry.due()).then(|| retry.again(now)),
            Some(&(_, retry)) if now - retry.last < SHORTCUTS.first => None,
            _ => Some(Retry::start(SHORTCUTS, now)),
        };
        retry.map(|retry| self.shortcuts.insert(destination, (first, retry), now)).is_some()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.trials.next()
    }
}

impl Routes {
    /// Data has taken the route to `destination`. Each node on it takes the shortcuts that it sees,
    /// and the source looks further.
    pub(super) fn improve(
        &mut self,
        env: &mut Env,
        links: &mut Links,
        destination: RouteKey,
        own: bool,
        is_large: bool,
    ) {
        let Some(route) = self.working(destination) else { return };
        let (via, poor) = (route.via.node, route.poor);
        let is_sparse = self.is_sparse(destination);
        let may_shorten = links.is_sound(via) && env.features.route.refreshes;
        let shortcut = may_shorten.then(|| Detour::shortcut(env, links, route)).flatten();
        if shortcut.is_some_and(|way| {
            way.saves_much(is_sparse) && self.improvements.may_try(destination, &way, env.now)
        }) {
            return self.refresh(env, links, destination);
        }
        let doubtful = own
            && (self.keep_fresh(env, links, destination)
                || (poor && !(is_sparse && links.is_moving())));
        if (doubtful || !links.is_sound(via))
            && self.improvements.searched.first_time((destination, via), env.now)
        {
            self.news.push_back(RouteNews::Needed(destination, Need::Improvement));
        } else if own {
            self.look_for_cheaper(env, links, destination, is_large);
        }
    }

    pub(crate) fn is_sparse(&self, destination: RouteKey) -> bool {
        self.table.entry(destination).is_some_and(|entry| entry.used.is_sparse())
    }

    /// Shortcuts find no cheaper way that runs far from the route.
    fn look_for_cheaper(
        &mut self,
        env: &Env,
        links: &Links,
        destination: RouteKey,
        is_large: bool,
    ) -> Option<()> {
        let entry = self.table.entry(destination)?;
        let (route, budgeted) = (entry.route(), &mut self.improvements.budgeted);
        let costs = || route.present_costs(links);
        let last = budgeted.get(destination, env.now).copied();
        let fast = env.interface_cost(route.via.interface).min(Cost::RADIO);
        let slow = Cost(fast.0 * SLOW_LINK);
        let is_due = env.features.route.budget_floods
            && if is_large { entry.used.run() } else { entry.used.streamed() } >= LASTING
            && last.is_none_or(|last| env.now >= last.due())
            && !metrics::is_deliberate(&route.extensions)
            && costs().any(|cost| cost >= slow);
        is_due.then(|| {
            let retry = Retry::after(last, BUDGET_FLOODS, env.now);
            budgeted.insert(destination, retry, env.now);
            let distance = costs().fold(Cost(0), |sum, cost| sum + cost);
            self.news.push_back(RouteNews::Slow(destination, Cost(distance.0 / 4 * 3)));
        })
    }

    /// Notes that the route being found may wind, so that a lasting flow gets a search for a better.
    pub(crate) fn put_on_trial(&mut self, env: &Env, destination: RouteKey) {
        if env.features.route.trials {
            self.improvements.trials.set(destination, env.now + TRIAL);
        }
    }

    pub(crate) fn end_trial(&mut self, destination: RouteKey) {
        self.improvements.trials.cancel(destination);
    }

    pub(super) fn end_due_trials(&mut self, env: &Env) {
        while let Some(destination) = self.improvements.trials.pop_due(env.now) {
            if self.working(destination).is_some() && self.is_source(env, destination) {
                self.news.push_back(RouteNews::Needed(destination, Need::Improvement));
            }
        }
    }
}
