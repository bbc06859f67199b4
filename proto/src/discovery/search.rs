//! The searches that this node has under way. Each tries the cheapest means first: a confirm that
//! is already coming, a backup, a known detour, the engine's way to mend a route or its spare paths; then the
//! engine's attempts. Papers assume ideal radios and fresh neighbour tables, so a plain flood
//! comes last, and once before that if the attempts take long.

use std::collections::BTreeMap;
use std::time::Duration;

use smart_default::SmartDefault;

use super::absence::Absences;
use super::cheapest::Cheapest;
use super::guesses::{Admission, Guesses};
use super::{Attempt, Context, DeadEnd, Engine, NET_DIAMETER, PlainFlood};
use crate::api::control::SearchOutcome;
use crate::api::stats::Limit;
use crate::collections::{Deadlines, Recent};
use crate::link::RELAY_JITTER;
use crate::route::{CONFIRM_WAIT, Detour, HOLD_DOWN, Need};
use crate::types::{earliest, millis};
use crate::wire::{Admit, Budget, Extensions, Message, Request};
use crate::{Class, Event, Instant, NodeId, RouteKey};

/// Searches under way at once. As many again are kept for destinations that had a route, so that a
/// program which sweeps the prefix holds up no repair.
const MAX_SEARCHES: usize = 256;

/// The longest wait for one attempt, so that a program hears "host unreachable" within seconds. A
/// later reply still counts.
pub(super) const LONGEST_WAIT: Duration = Duration::from_millis(800);

/// From this long on, or after a search has failed, every attempt admits poor links. A bad spell leaves
/// links poor and waits long, and the last attempt would then come only after many seconds.
const OVERDUE: Duration = Duration::from_millis(1200);

/// The same for a discovery on a fading channel, where the only link to a part of the mesh is often poor for a while.
const OVERDUE_IF_FADING: Duration = Duration::from_millis(300);

/// A discovery has a flood that reaches every node no later than this. Where each attempt takes the longest wait, a
/// node that only such a flood can reach would otherwise be cut off for six seconds.
const LATEST_FLOOD: Duration = Duration::from_secs(3);

/// How long `manetctl trace` can learn how a discovery ended.
const OUTCOME_LIFETIME: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    New,
    /// The engine has tried this often to mend the route.
    Mend(u8),
    /// The engine may have more spare paths.
    Spare,
    /// The engine has made this many attempts.
    Engine(u8),
    /// Nothing is left to try.
    Spent,
}

#[derive(Clone, Copy)]
struct Search {
    need: Need,
    stage: Stage,
    began: Instant,
    /// It is counted among the discoveries.
    counted: bool,
    /// The engine's attempts before its latest fallback flood.
    flooded_after: Option<u8>,
    /// The node had no sign of its destination.
    is_guess: bool,
    /// The counter of the last request before its present try.
    before: u16,
}

#[derive(SmartDefault)]
pub(crate) struct Searches {
    searches: BTreeMap<RouteKey, Search>,
    deadlines: Deadlines<RouteKey>,
    guesses: Guesses,
    /// How long each of the latest discoveries took, and whether it found a route.
    #[default(Recent::new(OUTCOME_LIFETIME, MAX_SEARCHES))]
    ended: Recent<RouteKey, (Duration, bool)>,
    #[default(PlainFlood::of(Message::FloodRequest))]
    flood: PlainFlood,
    pub(crate) cheapest: Cheapest,
    pub(crate) absences: Absences,
}

impl Searches {
    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([self.deadlines.next(), self.guesses.deadline(), self.absences.deadline()])
    }

    pub(crate) fn on_timer(&mut self, cx: &mut Context, engine: &mut dyn Engine) {
        self.absences.on_timer(cx);
        for destination in self.guesses.on_timer(cx) {
            refuse(cx, destination, Need::Discovery);
        }
        while let Some(destination) = self.deadlines.pop_due(cx.env.now) {
            if let Some(search) = self.searches.remove(&destination) {
                self.advance(cx, engine, destination, search);
            }
        }
    }

    /// A destination whose own link has come back after a fade needs no more searching.
    pub(crate) fn on_new_neighbor(&mut self, cx: &mut Context, node: NodeId) {
        self.absences.on_new_neighbor(cx, node);
        for destination in Class::ALL.map(|class| RouteKey { node, class }) {
            let was_direct =
                cx.routes.last_known(destination).is_some_and(|route| route.via.node == node);
            if was_direct
                && self.searches.contains_key(&destination)
                && !awaits_resends(cx, destination)
                && cx.env.features.search.detours
            {
                go_along(cx, destination, vec![node]);
            }
        }
    }

    /// A lost neighbour's packets have been sent again, so the searches that waited for that can begin.
    pub(crate) fn on_resent(&mut self, now: Instant) {
        for (&destination, _) in
            self.searches.iter().filter(|(_, search)| search.stage == Stage::New)
        {
            self.deadlines.set(destination, now);
        }
    }

    pub(crate) fn on_flood(&mut self, cx: &mut Context, request: Request) {
        if request.extensions.one::<Budget>().is_some() {
            self.cheapest.on_request(cx, request);
            return;
        }
        self.absences.on_sought(request.destination.node, cx.env.now);
        self.flood.on_request(cx, request);
    }

    /// How the latest discovery of `destination` ended.
    pub(crate) fn outcome(&self, destination: RouteKey, now: Instant) -> Option<SearchOutcome> {
        let (&(took, found), age) =
            self.ended.get(destination, now).zip(self.ended.age(destination, now))?;
        Some(SearchOutcome { found, took_ms: took.as_secs_f64() * 1e3, age_ms: millis(age) })
    }

    pub(crate) fn on_receipt(&mut self, cx: &mut Context, engine: &mut dyn Engine, node: NodeId) {
        for destination in self.guesses.on_receipt(node, cx.env.now) {
            self.start(cx, engine, destination, Need::Discovery);
        }
    }

    /// Cuts short the wait of each search whose present try has come to a dead end.
    pub(crate) fn on_dead_ends(&mut self, cx: &mut Context) {
        for DeadEnd { destination, counter, pause } in cx.dead_ends.drain(..) {
            let before = self.searches.get(&destination).map(|search| search.before);
            if before.is_some_and(|before| counter.wrapping_sub(before).cast_signed() > 0) {
                self.deadlines.set(destination, cx.env.now + pause);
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
            None if self.searches.len() >= limit => return refuse(cx, destination, need),
            _ => {}
        }
        let is_guess = match self.guesses.admit(cx, destination, need == Need::Discovery) {
            Admission::Search => false,
            Admission::Guess => true,
            Admission::Wait => return,
            Admission::Refuse => return refuse(cx, destination, need),
        };
        cx.env.stats.repairs.started += u64::from(need == Need::Repair);
        let (stage, began) = (Stage::New, cx.env.now);
        let search =
            Search { need, stage, began, counted: false, flooded_after: None, is_guess, before: 0 };
        self.advance(cx, engine, destination, search);
    }

    /// The table took an offer, which ends any search for it.
    pub(crate) fn on_route(&mut self, cx: &mut Context, destination: RouteKey) {
        let Some(route) = cx.routes.working(destination) else { return };
        let (via, hops) = (route.via.node, route.hops);
        cx.routes.release(&mut cx.env, &mut cx.links, destination);
        self.guesses.on_route(destination);
        self.absences.on_found(destination.node);
        let Some(search) = self.searches.remove(&destination) else { return };
        self.deadlines.cancel(destination);
        if search.is_guess {
            self.guesses.on_good_guess();
        }
        if search.need == Need::Discovery {
            self.ended.insert(destination, (cx.env.now - search.began, true), cx.env.now);
        }
        let (destination, took) = (destination.node, cx.env.now - search.began);
        cx.env.stats.discoveries.found += u64::from(search.counted);
        match search.need {
            Need::Discovery => cx.env.tell(Event::RouteFound { destination, via, hops, took }),
            Need::Repair => {
                cx.env.stats.repairs.found += 1;
                cx.env.stats.repairs.took_us += took.as_micros() as u64;
                cx.env.tell(Event::RouteRepaired { destination, via, hops, took });
            }
            Need::Improvement => {}
        }
    }

    /// Goes through the search's stages, until one has something to wait for.
    fn advance(
        &mut self,
        cx: &mut Context,
        engine: &mut dyn Engine,
        destination: RouteKey,
        mut search: Search,
    ) {
        search.before = cx.routes.last_request();
        let need = search.need;
        let wait = loop {
            let (next, wait) = match search.stage {
                Stage::New if awaits_resends(cx, destination) => (Stage::New, Some(LONGEST_WAIT)),
                Stage::New
                    if need == Need::Discovery
                        && cx.routes.expects_confirm(&cx.env, destination) =>
                {
                    (Stage::Engine(0), Some(CONFIRM_WAIT))
                }
                Stage::New if is_on_standby(cx, destination) => {
                    (Stage::Spare, Some(go_along(cx, destination, vec![destination.node])))
                }
                Stage::New if lacks_next_link(cx, destination, need) => (
                    Stage::Mend(0),
                    take_backup(cx, destination).or_else(|| take_detour(cx, destination)),
                ),
                Stage::New => (Stage::Spare, None),
                Stage::Mend(number) => match engine.mend(cx, destination, number) {
                    None => (Stage::Spare, None),
                    wait => (Stage::Mend(number.saturating_add(1)), wait),
                },
                Stage::Spare => match take_spare(cx, engine, destination) {
                    None => (Stage::Engine(0), None),
                    wait => (Stage::Spare, wait),
                },
                Stage::Engine(number) => self.attempt(cx, engine, destination, number, &mut search),
                Stage::Spent => return self.fail(cx, engine, destination, search),
            };
            search.stage = next;
            if let Some(wait) = wait {
                break wait;
            }
        };
        self.searches.insert(destination, search);
        self.deadlines.set(destination, cx.env.now + wait.min(LONGEST_WAIT));
    }

    /// Makes the engine's attempt of this number, or else the fallback flood. A discovery that is late for
    /// [`LATEST_FLOOD`] goes straight to the engine's own full flood, or has the fallback flood first.
    fn attempt(
        &mut self,
        cx: &mut Context,
        engine: &mut dyn Engine,
        destination: RouteKey,
        number: u8,
        search: &mut Search,
    ) -> (Stage, Option<Duration>) {
        let (need, is_overdue) = (search.need, self.is_overdue(cx, destination, *search));
        let mut attempt = Attempt { destination, need, number, is_overdue };
        let is_worth_it = self.is_worth_making(cx, attempt);
        let counts = need == Need::Discovery || (need == Need::Repair && is_worth_it);
        if counts && !search.counted {
            search.counted = true;
            cx.env.stats.discoveries.started += 1;
        }
        if may_flood(cx, need) && cx.env.now - search.began + LONGEST_WAIT > LATEST_FLOOD {
            match engine.full_flood(cx, attempt) {
                Some(flood) => attempt.number = number.max(flood),
                // The first flood is always due, so this has a wait.
                None if search.flooded_after.is_none() => {
                    return (search.stage, self.fall_back(cx, attempt, search));
                }
                None => {}
            }
        }
        match is_worth_it.then(|| engine.attempt(cx, attempt)).flatten() {
            None => (Stage::Spent, self.fall_back(cx, attempt, search)),
            wait => (Stage::Engine(attempt.number.saturating_add(1)), wait),
        }
    }

    fn is_overdue(&self, cx: &Context, destination: RouteKey, search: Search) -> bool {
        let patience = if cx.links.fades() { OVERDUE_IF_FADING } else { OVERDUE };
        let age = cx.env.now - search.began;
        match search.need {
            Need::Discovery => {
                age >= patience || self.guesses.is_absent(destination.node, cx.env.now)
            }
            Need::Repair => age >= OVERDUE,
            Need::Improvement => false,
        }
    }

    /// While nodes move, routes change too often for a better one to be worth more than one attempt. A
    /// sparse flow on a poor link is not worth even that: the link soon heals, breaks or has a detour.
    fn is_worth_making(&self, cx: &Context, attempt: Attempt) -> bool {
        let Attempt { destination, need, number, .. } = attempt;
        match need {
            Need::Discovery => !self.absences.stays_away(cx, destination.node),
            Need::Improvement if cx.links.is_moving() => {
                number == 0
                    && !(cx.routes.is_sparse(destination) && lacks_next_link(cx, destination, need))
            }
            Need::Improvement => true,
            Need::Repair => cx.env.features.search.local_repair,
        }
    }

    fn fall_back(
        &mut self,
        cx: &mut Context,
        attempt: Attempt,
        search: &mut Search,
    ) -> Option<Duration> {
        // An early flood does not replace the last, since the mesh may have changed during the attempts between.
        let is_due = search.flooded_after != Some(attempt.number);
        (may_flood(cx, attempt.need) && is_due).then(|| {
            let is_first = search.flooded_after.replace(attempt.number).is_none();
            cx.env.stats.discoveries.fallback += u64::from(is_first);
            let request = cx.request(attempt, NET_DIAMETER, Admit::Usable);
            self.absences.on_sought(attempt.destination.node, cx.env.now);
            self.flood.start(cx, request);
            RELAY_JITTER * 2 * NET_DIAMETER.into()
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
                self.ended.insert(destination, (cx.env.now - search.began, false), cx.env.now);
                self.guesses.on_unreachable(destination.node, cx.env.now);
                let hold_down = self.absences.on_failure(cx, destination.node, search.began);
                cx.routes.give_up(&mut cx.env, &mut cx.links, destination, hold_down);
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
        cx.env.stats.discoveries.failed += u64::from(search.counted);
    }
}

fn refuse(cx: &mut Context, destination: RouteKey, need: Need) {
    cx.env.stats.refuse(Limit::Searches);
    if need != Need::Improvement {
        cx.routes.give_up(&mut cx.env, &mut cx.links, destination, HOLD_DOWN);
    }
}

fn may_flood(cx: &Context, need: Need) -> bool {
    need == Need::Discovery && cx.env.features.search.fallback
}

/// Whether packets may yet be sent again that the broken route lost. Newer ones must not overtake them.
fn awaits_resends(cx: &Context, destination: RouteKey) -> bool {
    cx.routes.last_known(destination).is_some_and(|route| cx.links.is_reconciling(route.via))
}

/// Whether the destination is in range, though searches would go the long way round.
fn is_on_standby(cx: &Context, destination: RouteKey) -> bool {
    cx.links.to(destination.node).is_some_and(|link| link.is_sound() && link.is_standby())
}

/// Whether the trouble is this node's own link. A detour gets round no trouble further on.
fn lacks_next_link(cx: &Context, destination: RouteKey, need: Need) -> bool {
    match cx.routes.working(destination) {
        Some(route) => !cx.links.is_sound(route.via.node),
        None => need == Need::Repair || cx.routes.is_mendable(&cx.env, &cx.links, destination),
    }
}

/// Switches a broken route to its backup. The wait only lets the news of that end the search.
fn take_backup(cx: &mut Context, destination: RouteKey) -> Option<Duration> {
    cx.routes.switch_to_backup(&mut cx.env, &cx.links, destination).then_some(Instant::TICK)
}

/// Refreshes the route along a known detour, and says how long to wait for that.
fn take_detour(cx: &mut Context, destination: RouteKey) -> Option<Duration> {
    let route = cx.routes.last_known(destination).filter(|_| cx.env.features.search.detours)?;
    let (detour, hops) = (Detour::best(&cx.env, &cx.links, route)?, usize::from(route.hops) + 1);
    cx.routes.refresh_along(&mut cx.env, &mut cx.links, destination, detour);
    Some(cx.unicast_wait(hops))
}

/// Refreshes a route that has just broken along a spare path, and says how long to wait for that.
fn take_spare(
    cx: &mut Context,
    engine: &mut dyn Engine,
    destination: RouteKey,
) -> Option<Duration> {
    let broken =
        cx.routes.working(destination).is_none() && cx.routes.is_fresh(&cx.env, destination);
    let path = broken.then(|| engine.spare(cx, destination))??;
    Some(go_along(cx, destination, path))
}

fn go_along(cx: &mut Context, destination: RouteKey, path: Vec<NodeId>) -> Duration {
    let wait = cx.unicast_wait(path.len());
    cx.routes.refresh_along(&mut cx.env, &mut cx.links, destination, Detour::along(path));
    wait
}
