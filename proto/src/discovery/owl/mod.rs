//! Ordered Walk with Learning (Dabideen and Garcia-Luna-Aceves, 2011). A request is never flooded:
//! it walks depth first, away from where it has been, and towards where the destination last was.

mod hints;
mod order;
mod plan;

use std::collections::BTreeSet;
use std::time::Duration;

use self::hints::Hints;
use self::order::{cover, neighbors, next_hop};
use self::plan::{Plan, plans, shortcuts};
use super::search::LONGEST_WAIT;
use super::{Attempt, Context, Engine, NET_DIAMETER};
use crate::api::control::HintStatus;
use crate::api::stats::Limit;
use crate::collections::{Recent, Seen};
use crate::link::{BREAK_TIME, Link};
use crate::route::{Need, Route};
use crate::wire::{Admit, DistanceHint, Echo, Extension, Message, Offer, Request, RequestId, Walk};
use crate::{Instant, NodeId, RouteKey, Walks};

/// The most times that one walk is sent. That takes it through some thousand nodes and back.
const FUEL: u16 = 2048;

/// How long a walk may be on its way. Each neighbour that it finds gone holds it up for a fifth of a second.
const WALK_LIFETIME: Duration = Duration::from_millis(2400);

/// Longer than a search lasts.
const SEARCH_LIFETIME: Duration = Duration::from_secs(10);

/// More than the searches that can be under way.
const MAX_SEARCHES: usize = 1024;

/// What a source keeps of its search.
#[derive(Default)]
struct Search {
    plans: Vec<Plan>,
    /// The hops of the route that it is to shorten, if that is what it is for.
    to_shorten: Option<u8>,
    /// The first hops of its walks so far.
    directions: Vec<NodeId>,
    /// The counter of the present attempt's request.
    counter: u16,
    out: Vec<Out>,
    pause: Duration,
}

/// A walk that has not come back.
struct Out {
    counter: u16,
    /// When it counts as lost.
    until: Instant,
}

pub(super) struct Owl {
    hints: Hints,
    searches: Recent<RouteKey, Search>,
    /// For each request, the neighbours that this node has sent it to, and the node itself.
    visited: Seen<(RequestId, NodeId)>,
}

impl Owl {
    pub(super) fn new(cx: &mut Context) -> Self {
        cx.links.let_overhear(|message| matches!(message, Message::Offer(_) | Message::Echo(_)));
        Self {
            hints: Hints::new(&cx.env),
            searches: Recent::new(SEARCH_LIFETIME, MAX_SEARCHES),
            visited: Seen::default(),
        }
    }

    /// Plans a search. A walk may go the long way round, so a flow that lasts gets more, for as long
    /// as they shorten its route.
    fn begin(&mut self, cx: &mut Context, destination: RouteKey, need: Need) {
        let now = cx.env.now;
        let is_good = |route: &&Route| !route.poor && cx.links.is_good(route.via.node);
        let trusted = cx.routes.working(destination).filter(|_| !cx.routes.is_doubted(destination));
        let good = trusted.filter(is_good);
        let to_shorten = good.map(|route| route.hops).filter(|_| need == Need::Improvement);
        let last = self.searches.get(destination, now).and_then(|last| last.to_shorten);
        let failed_before = to_shorten.is_some() && last == to_shorten;
        let known = cx.routes.last_known(destination).map(|route| route.hops);
        let backtracking = cx.env.features.search.backtracking;
        let plans = match to_shorten {
            _ if failed_before => Vec::new(),
            Some(hops) => shortcuts(hops, backtracking),
            None => plans(need, known.or(self.hints.distance(destination.node, now)), backtracking),
        };
        if !plans.is_empty() {
            cx.routes.put_on_trial(&cx.env, destination);
        }
        self.searches.insert(destination, Search { plans, to_shorten, ..Search::default() }, now);
    }

    /// Algorithm 2.
    fn on_walk(&mut self, cx: &mut Context, from: NodeId, walk: Walk) {
        let (me, request) = (cx.env.me.node, &walk.request);
        if request.path.contains(me) != walk.returning {
            cx.env.stats.dropped.malformed += 1;
            return;
        }
        let welcome = !walk.returning && cx.admits(from, request);
        if welcome {
            self.hints.learn_path(&cx.env, &request.path);
            if request.destination.node == me {
                return reply(cx, request);
            }
        }
        let goes_on = match walk.backtracks {
            true => {
                walk.returning
                    || (welcome && self.visited.first_time((request.id(), me), cx.env.now))
            }
            false => welcome,
        };
        let Some(request) = walk.request.through(cx.env.hop()) else { return };
        let walk = Walk { request, ..walk };
        if goes_on { self.go_on(cx, walk) } else { self.go_back(cx, walk) }
    }

    fn go_on(&mut self, cx: &mut Context, mut walk: Walk) {
        match self.choose(cx, &mut walk) {
            Some(next) => send(cx, next, Walk { returning: false, ..walk }),
            None => self.go_back(cx, walk),
        }
    }

    /// The neighbour that `walk` goes to from here, unless it is at a dead end.
    fn choose(&mut self, cx: &mut Context, walk: &mut Walk) -> Option<NodeId> {
        let Context { env, links, .. } = cx;
        if walk.request.path.hops() >= walk.request.radius.min(NET_DIAMETER).into() {
            return None;
        }
        cover(env, links, walk);
        let (request, id) = (&walk.request, walk.request.id());
        let is_open = |link: &&Link| {
            // A plain walk may end where the other walk did. It keeps off a lost node, which may be gone.
            let is_spent = self.visited.contains((id, link.node()), env.now);
            let is_barred = match walk.backtracks {
                true => is_spent,
                false => {
                    link.node() != request.destination.node
                        && (is_spent || request.lost == Some(link.node()))
                }
            };
            link.is_admitted(request.admit) && !request.path.contains(link.node()) && !is_barred
        };
        let open: Vec<&Link> = links.usable().filter(is_open).collect();

        // §5.2.2: each walk of a source sets off in a different direction.
        let is_source = request.path.hops() == 0;
        let search = self.searches.get_mut(request.destination, env.now).filter(|_| is_source);
        let is_new = |link: &&Link| {
            link.node() == request.destination.node
                || search.iter().all(|search| !search.directions.contains(&link.node()))
        };
        let untried = (is_source && !walk.backtracks)
            .then(|| open.iter().copied().filter(is_new).collect::<Vec<_>>());
        let directions = search.iter().flat_map(|search| &search.directions);
        let earlier = directions.filter_map(|&first| links.to(first));
        let beside_earlier = earlier.flat_map(|link| neighbors(link, request.admit));
        let shunned: BTreeSet<NodeId> =
            links.usable().map(Link::node).chain(beside_earlier).collect();

        let mut choices = untried.iter().chain([&open]);
        let next = choices.find_map(|open| next_hop(env, &mut self.hints, walk, open, &shunned))?;
        self.visited.insert((id, next), env.now);
        if let Some(search) = search.filter(|search| !search.directions.contains(&next)) {
            search.directions.push(next);
        }
        Some(next)
    }

    /// Reports a dead end to the node before, or as the source, to the search.
    fn go_back(&mut self, cx: &mut Context, mut walk: Walk) {
        if let Some(previous) = walk.request.path.previous() {
            if !walk.backtracks {
                walk.covered.clear();
            }
            return send(cx, previous, Walk { returning: true, ..walk });
        }
        let Some(search) = self.searches.get_mut(walk.request.destination, cx.env.now) else {
            return;
        };
        let counter = walk.request.counter;
        let Some(place) = search.out.iter().position(|out| out.counter == counter) else { return };
        search.out.remove(place);
        search.out.retain(|out| out.until > cx.env.now);
        // An attempt ends with its own last walk, and the wait after the attempts with the last of all.
        let is_last_of_attempt =
            counter == search.counter && search.out.iter().all(|out| out.counter != counter);
        if is_last_of_attempt || search.out.is_empty() {
            cx.dead_end(&Request { counter: search.counter, ..walk.request }, search.pause);
        }
    }

    fn learn_offer(&mut self, cx: &mut Context, from: NodeId, offer: &Offer) {
        let (destination, &Offer { label, hops, .. }) = (offer.destination().node, offer);
        self.hints.learn_offer(&cx.env, from, DistanceHint { destination, label, hops });
        self.hints.learn_path(&cx.env, &offer.behind);
        self.on_timer(cx);
    }
}

impl Engine for Owl {
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let Attempt { destination, need, number, .. } = attempt;
        if number == 0 {
            self.begin(cx, destination, need);
        }
        let search = self.searches.get_mut(destination, cx.env.now)?;
        let Some(&plan) = search.plans.get(usize::from(number)) else {
            // No walk follows, but one that is still on its way may yet arrive. A dead end cuts short only
            // the wait for a new request, so this wait takes a counter.
            let lost =
                search.out.iter().map(|out| out.until).max().filter(|&at| at > cx.env.now)?;
            (search.counter, search.pause) =
                (cx.request(attempt, 0, Admit::Good).counter, Duration::ZERO);
            return Some(lost - cx.env.now);
        };
        let mut request = cx.request(attempt, plan.ttl, plan.admit);
        // A repair's walk says how far the destination was from the break.
        if let Some(route) = cx.routes.last_known(destination).filter(|_| request.lost.is_some()) {
            let hint = DistanceHint {
                destination: destination.node,
                label: route.label,
                hops: route.hops,
            };
            request.extensions.push(Extension::DistanceHints(vec![hint]));
        }

        // §5.3: a second walk takes no notice of what was learnt, in case that is out of date.
        let is_near = cx.links.is_good(destination.node)
            || cx.links.relays_to(destination.node).next().is_some();
        let two = cx.env.settings.tuning.owl.walks == Walks::Two
            && need == Need::Discovery
            && !plan.backtracks
            && !is_near;
        let kinds: &[bool] = if two { &[true, false] } else { &[search.to_shorten.is_none()] };
        (search.counter, search.pause) = (request.counter, plan.pause);
        let until = cx.env.now + WALK_LIFETIME;
        search.out.extend(kinds.iter().map(|_| Out { counter: request.counter, until }));
        for &informed in kinds {
            let (request, backtracks, covered) = (request.clone(), plan.backtracks, Vec::new());
            self.go_on(
                cx,
                Walk { request, informed, backtracks, returning: false, fuel: FUEL, covered },
            );
        }
        // A walk that fails says so. The wait is for one that is lost, or is still on a long way.
        Some(match plan.backtracks {
            true => LONGEST_WAIT,
            // It may try a neighbour or two that have gone.
            false => cx.unicast_wait(plan.ttl.into()) + 2 * BREAK_TIME,
        })
    }

    /// OWL sends no plain requests.
    fn on_request(&mut self, _cx: &mut Context, _request: Request) {}

    fn on_message(&mut self, cx: &mut Context, from: NodeId, message: Message) {
        match message {
            Message::Walk(walk) => self.on_walk(cx, from, walk),
            Message::Echo(Echo { destination, hops, ahead }) => {
                self.hints.learn(&cx.env, destination, from, hops, None);
                echo(cx, destination, hops.saturating_add(1), ahead);
            }
            _ => {}
        }
    }

    fn on_offer(&mut self, cx: &mut Context, from: NodeId, offer: &mut Offer) {
        self.learn_offer(cx, from, offer);
    }

    fn on_overheard(&mut self, cx: &mut Context, from: NodeId, message: Message) {
        match message {
            Message::Offer(offer) => self.learn_offer(cx, from, &offer),
            Message::Echo(echo) => {
                self.hints.learn(&cx.env, echo.destination, from, echo.hops, None)
            }
            _ => {}
        }
    }

    /// §5.2.1: if the neighbour is no longer there, another is chosen.
    fn on_undelivered(&mut self, cx: &mut Context, message: Message) {
        if let Message::Walk(walk @ Walk { returning: false, .. }) = message {
            self.go_on(cx, walk);
        }
    }

    fn on_change(&mut self, cx: &mut Context) {
        self.hints.learn_reports(&cx.env, &cx.links);
    }

    fn deadline(&self) -> Option<Instant> {
        self.hints.deadline()
    }

    fn on_timer(&mut self, cx: &mut Context) {
        cx.links.set_extensions_lazily(self.hints.reinforcement(cx.env.now));
    }

    fn hints(&self, cx: &Context) -> Vec<HintStatus> {
        self.hints.status(cx.env.now)
    }
}

fn send(cx: &mut Context, to: NodeId, walk: Walk) {
    match walk.fuel.min(FUEL).checked_sub(1) {
        Some(fuel) => cx.send(to, Message::Walk(Walk { fuel, ..walk })),
        None => cx.env.stats.refuse(Limit::Walks),
    }
}

/// The first walk to arrive gets the route. The answer to the other is only a hint.
fn reply(cx: &mut Context, request: &Request) {
    if cx.routes.has_answered(&cx.env, request) {
        echo(cx, cx.env.me.node, 0, request.path.iter().map(|hop| hop.node).collect());
    } else {
        cx.answers(request);
    }
}

fn echo(cx: &mut Context, destination: NodeId, hops: u8, mut ahead: Vec<NodeId>) {
    if let Some(next) = ahead.pop() {
        cx.send(next, Message::Echo(Echo { destination, hops, ahead }));
    }
}
