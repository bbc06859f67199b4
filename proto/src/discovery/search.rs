//! The searches that this node has under way. Each tries the cheapest means first: a confirm that
//! is already coming or a known detour, then the engine's attempts, and last a flood.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Attempt, Context, Engine, Flood};
use crate::deadlines::Deadlines;
use crate::route::{CONFIRM_WAIT, Need};
use crate::{Addition, Event, Instant, RouteKey};

/// Searches under way at once. As many again are kept for destinations that had a route, so that a
/// program which sweeps the prefix holds up no repair.
const MAX_SEARCHES: usize = 256;

/// The longest wait for one attempt, so that a program hears "host unreachable" within seconds. A
/// later reply still counts.
const LONGEST_WAIT: Duration = Duration::from_millis(800);

/// The wait for a refresh along a detour, besides the round trips of its links.
const DETOUR_WAIT: Duration = Duration::from_millis(30);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    New,
    /// The engine has made this many attempts.
    Engine(u8),
    Flooded,
}

#[derive(Clone, Copy)]
struct Search {
    need: Need,
    stage: Stage,
    began: Instant,
    /// It is counted among the discoveries.
    counted: bool,
}

pub(crate) struct Searches {
    searches: BTreeMap<RouteKey, Search>,
    deadlines: Deadlines<RouteKey>,
    pub(crate) flood: Flood,
}

impl Searches {
    pub(crate) fn new() -> Self {
        Self { searches: BTreeMap::new(), deadlines: Deadlines::new(), flood: Flood::new() }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadlines.next()
    }

    pub(crate) fn on_timer(&mut self, cx: &mut Context, engine: &mut dyn Engine) {
        while let Some(destination) = self.deadlines.pop_due(cx.env.now) {
            if let Some(search) = self.searches.remove(&destination) {
                self.advance(cx, engine, destination, search);
            }
        }
    }

    pub(crate) fn start(
        &mut self,
        cx: &mut Context,
        engine: &mut dyn Engine,
        destination: RouteKey,
        need: Need,
    ) {
        let limit = MAX_SEARCHES * if cx.routes.last_known(destination).is_some() { 2 } else { 1 };
        match self.searches.get(&destination) {
            Some(search) if search.need != Need::Improvement || need == Need::Improvement => return,
            None if self.searches.len() >= limit => {
                cx.env.stats.dropped.over_limit += 1;
                if need != Need::Improvement {
                    cx.routes.give_up(&mut cx.env, &mut cx.links, destination);
                }
                return;
            }
            _ => {}
        }
        cx.env.stats.repairs.started += u64::from(need == Need::Repair);
        let search = Search { need, stage: Stage::New, began: cx.env.now, counted: false };
        self.advance(cx, engine, destination, search);
    }

    /// The table took an offer, which ends any search for it.
    pub(crate) fn on_route(&mut self, cx: &mut Context, destination: RouteKey) {
        let Some(route) = cx.routes.working(destination) else { return };
        let (via, hops) = (route.via.node, route.hops);
        cx.routes.release(&mut cx.env, &mut cx.links, destination);
        let Some(search) = self.searches.remove(&destination) else { return };
        self.deadlines.cancel(destination);
        let (destination, took) = (destination.node, cx.env.now - search.began);
        cx.env.stats.discoveries.found += u64::from(search.counted);
        match search.need {
            Need::Discovery => cx.env.tell(Event::RouteFound { destination, via, hops, took }),
            Need::Repair => {
                cx.env.stats.repairs.found += 1;
                cx.env.tell(Event::RouteRepaired { destination, via, hops, took });
            }
            Need::Improvement => {}
        }
    }

    fn advance(
        &mut self,
        cx: &mut Context,
        engine: &mut dyn Engine,
        destination: RouteKey,
        mut search: Search,
    ) {
        let wait = match search.stage {
            Stage::New => {
                search.stage = Stage::Engine(0);
                match try_without_search(cx, engine, destination, search.need) {
                    None => return self.advance(cx, engine, destination, search),
                    wait => wait,
                }
            }
            Stage::Engine(number) => {
                if search.need != Need::Improvement && !search.counted {
                    search.counted = true;
                    cx.env.stats.discoveries.started += 1;
                }
                search.stage = Stage::Engine(number.saturating_add(1));
                let attempt = Attempt { destination, need: search.need, number };
                engine.attempt(cx, attempt).or_else(|| self.fall_back(cx, attempt, &mut search))
            }
            Stage::Flooded => None,
        };
        match wait {
            Some(wait) => {
                self.searches.insert(destination, search);
                self.deadlines.set(destination, cx.env.now + wait.min(LONGEST_WAIT));
            }
            None => self.fail(cx, engine, destination, search),
        }
    }

    fn fall_back(
        &mut self,
        cx: &mut Context,
        attempt: Attempt,
        search: &mut Search,
    ) -> Option<Duration> {
        (search.need == Need::Discovery && cx.env.uses(Addition::Fallback)).then(|| {
            search.stage = Stage::Flooded;
            cx.env.stats.discoveries.fallback += 1;
            self.flood.start(cx, attempt)
        })
    }

    fn fail(
        &mut self,
        cx: &mut Context,
        engine: &mut dyn Engine,
        destination: RouteKey,
        search: Search,
    ) {
        self.searches.remove(&destination);
        self.deadlines.cancel(destination);
        match search.need {
            Need::Improvement => return,
            Need::Discovery => {
                cx.env.tell(Event::Unreachable(destination.node));
                cx.routes.give_up(&mut cx.env, &mut cx.links, destination);
            }
            Need::Repair => {
                cx.env.stats.repairs.failed += 1;
                cx.env.tell(Event::RepairFailed(destination.node));
                cx.routes.give_up_relaying(&mut cx.env, &mut cx.links, destination);
                if cx.routes.is_source(&cx.env, destination) {
                    let search =
                        Search { need: Need::Discovery, stage: Stage::Engine(0), ..search };
                    return self.advance(cx, engine, destination, search);
                }
            }
        }
        cx.env.stats.discoveries.failed += 1;
    }
}

/// Tries to get the route without a search, and says how long to wait for that.
fn try_without_search(
    cx: &mut Context,
    engine: &dyn Engine,
    destination: RouteKey,
    need: Need,
) -> Option<Duration> {
    if need == Need::Discovery {
        return cx.routes.expects_confirm(&cx.env, destination).then_some(CONFIRM_WAIT);
    }
    // A detour gets round this node's own link, and no trouble further on.
    if cx.routes.working(destination).is_some_and(|route| cx.links.is_good(route.via.node)) {
        return None;
    }
    let detour = engine.detour(cx, destination)?;
    let hops = u32::from(cx.routes.last_known(destination)?.hops) + 1;
    cx.routes.refresh_along(&mut cx.env, &mut cx.links, destination, detour);
    Some(DETOUR_WAIT + cx.links.mean_round_trip() * hops)
}
