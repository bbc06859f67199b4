//! The Priority-based Route Discovery Strategy, on AODV's rings. A good next hop passes a request on
//! sooner than a bad one, and one that has heard its rivals stays silent. So the first copy to reach
//! the destination has come the best way.

mod competition;
mod priority;
mod spares;

use std::time::Duration;

use self::competition::Competitions;
use self::priority::Facts;
use self::spares::Spares;
use super::{Attempt, Context, Engine, rings};
use crate::discovery::sensors::LinkReadings;
use crate::flood;
use crate::link::Link;
use crate::route::{LIFETIME_UNIT, Need};
use crate::wire::{
    Extension, Extensions, Message, Offer, PathMetrics, PriorityRules, Reluctant, Request,
};
use crate::{Copies, Energy, Index, Instant, NodeId, Relay, RouteKey};

/// Below this, a relay holds back from routes that are not for calls or video.
const LOW_ENERGY: Energy = Energy(20);

/// No lifetime is predicted beyond this.
const HORIZON: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(super) struct Prds {
    competitions: Competitions,
    spares: Spares,
}

impl Prds {
    /// Takes the first copy of a request: works out this node's priority, and waits by it.
    fn compete(&mut self, cx: &mut Context, request: Request, rules: &PriorityRules) -> Option<()> {
        // §3.5: a relay adapts the strategy to what it has left.
        let holds_back = is_low(cx) && !rules.real_time;
        if (holds_back && !rules.last_attempt) || cx.env.settings.relay == Relay::Never {
            return None;
        }
        let link = cx.links.to(request.path.last().node)?;
        let mut onward = request.one_step_further(cx.env.hop())?;
        let mut metrics: PathMetrics = onward.extensions.take()?;
        let among_sensors = metrics.deliberate || metrics.position.is_some();
        let readings = cross(cx, link, &mut metrics);
        let lifetime = metrics.lifetime.map(|units| LIFETIME_UNIT * units.into());
        let facts = Facts::gather(cx, link, &readings, lifetime);
        let informed = facts.priority(&rules.index);
        metrics.deliberate |= informed.is_some();
        onward.extensions.push(Extension::PathMetrics(metrics));

        let priority = informed.unwrap_or(facts.guess(&rules.index, among_sensors));
        let priority = if holds_back { 0.0 } else { priority };
        let random = cx.env.chance();
        let due = cx.env.now + priority::delay(&cx.env.settings.tuning.prds, priority, random);
        self.competitions.enter(&mut cx.env, onward, rules.copies, due);
        Some(())
    }
}

impl Engine for Prds {
    /// §3.5: the source picks the strategy by the class of the traffic.
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let (ring, copies) = plan(cx, attempt);
        let (mut request, wait) = rings::request(cx, cx.pace, ring)?;
        let (settings, class) =
            (&cx.env.settings.tuning.prds, cx.sensors.demands.of(attempt.destination, cx.env.now));
        // The old route still works, so it keeps its spares, and no relay need spend its last energy.
        let is_needed = attempt.need != Need::Improvement;
        let strategy = settings.strategy(class);
        request.extensions = vec![
            Extension::PriorityRules(PriorityRules {
                index: strategy.index.clone(),
                copies,
                answers: settings.answers,
                real_time: class.is_real_time(),
                last_attempt: is_needed
                    && usize::from(attempt.number) >= rings::radii(cx, cx.pace, attempt).len(),
            }),
            Extension::PathMetrics(PathMetrics {
                strategy: strategy.name.clone(),
                deliberate: false,
                lifetime: None,
                position: cx.sensors.shared_position(&cx.env),
            }),
        ];
        let delays = typical_delay(cx, &strategy.index) * (request.radius - 1).into();
        if is_needed {
            self.spares.expect(cx, attempt.destination);
        }
        flood::start(&mut cx.env, &mut cx.links, Message::Request(request));
        Some(wait + delays)
    }

    fn full_flood(&self, cx: &Context, attempt: Attempt) -> Option<u8> {
        u8::try_from(rings::radii(cx, cx.pace, attempt).len()).ok()
    }

    /// Figure 3.
    fn on_request(&mut self, cx: &mut Context, request: Request) {
        let Some(rules) = request.extensions.one::<PriorityRules>().cloned() else { return };
        if request.path.contains(cx.env.me.node) {
            return;
        }
        if request.destination.node == cx.env.me.node {
            self.spares.answer(cx, &request, rules.answers);
        } else if !self.competitions.has_entered(request.id(), cx.env.now) {
            self.compete(cx, request, &rules);
        } else if is_rival(cx, &request) {
            self.competitions.count_copy(request.id());
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.competitions.deadline()
    }

    fn on_timer(&mut self, cx: &mut Context) {
        while let Some(request) = self.competitions.next_won(cx.env.now) {
            cx.links.broadcast(&mut cx.env, Message::Request(request), Duration::ZERO);
        }
    }

    /// Each node on an offer's way learns how long its own part of the route will last.
    fn on_offer(&mut self, cx: &mut Context, from: NodeId, offer: &mut Offer) {
        if let Some((link, mut metrics)) =
            cx.links.to(from).zip(offer.extensions.take::<PathMetrics>())
        {
            cross(cx, link, &mut metrics);
            offer.extensions.insert(0, Extension::PathMetrics(metrics));
        }
    }

    fn on_message(&mut self, cx: &mut Context, _from: NodeId, message: Message) {
        if let Message::Spare(spare) = message {
            self.spares.on_spare(cx, spare);
        }
    }

    fn spare(&mut self, cx: &Context, destination: RouteKey) -> Option<Vec<NodeId>> {
        self.spares.take(cx, destination)
    }

    /// Neighbours must know of a low battery, or they would cut corners through this node.
    fn on_change(&mut self, cx: &mut Context) {
        let reluctant = is_low(cx).then_some(Extension::Reluctant(Reluctant));
        cx.links.set_extensions(&mut cx.env, reluctant.into_iter().collect());
    }
}

/// The ring of an attempt, and its n0. The only bridge to a destination can lose a competition,
/// so the last ring but one is tried again with a higher n0, and in the last every relay sends.
fn plan(cx: &Context, attempt: Attempt) -> (Attempt, Copies) {
    let (rings, copies) =
        (rings::radii(cx, cx.pace, attempt).len(), cx.env.settings.tuning.prds.copies);
    let again = Attempt { number: attempt.number.saturating_sub(1), ..attempt };
    match rings.saturating_sub(attempt.number.into()) {
        2.. => (attempt, copies),
        1 => (again, copies.raised()),
        0 => (again, Copies::ALL),
    }
}

fn is_low(cx: &Context) -> bool {
    cx.sensors.energy().is_some_and(|energy| energy < LOW_ENERGY)
}

/// Brings `metrics` across `link` to this node, and says what the sensors know of that link.
fn cross(cx: &Context, link: &Link, metrics: &mut PathMetrics) -> LinkReadings {
    let readings = LinkReadings::of(&cx.env, &cx.sensors, link, metrics.position);
    let units = readings
        .lifetime
        .map(|seconds| (seconds.min(HORIZON.as_secs_f64()) / LIFETIME_UNIT.as_secs_f64()) as u16);
    metrics.lifetime = metrics.lifetime.into_iter().chain(units).min();
    metrics.position = cx.sensors.shared_position(&cx.env);
    readings
}

/// Whether the sender of a copy makes this node's own needless. It does not if only this node
/// reaches the destination.
fn is_rival(cx: &Context, copy: &Request) -> bool {
    let destination = copy.destination.node;
    let sender = cx.links.to(copy.path.last().node);
    let last_hop = sender.and_then(|link| link.report().link_to(destination));
    !(cx.env.features.search.last_hop && cx.links.is_good(destination))
        || last_hop.is_some_and(|last| last.is_good())
}

/// What a relay hereabouts waits: the mean of what this node would, over each of its links.
fn typical_delay(cx: &Context, index: &Index) -> Duration {
    let delay = |link| {
        let facts =
            Facts::gather(cx, link, &LinkReadings::of(&cx.env, &cx.sensors, link, None), None);
        let priority = facts.priority(index).unwrap_or(facts.guess(index, false));
        priority::delay(&cx.env.settings.tuning.prds, priority, 0.0)
    };
    let delays: Vec<Duration> = cx.links.good().map(delay).collect();
    delays.iter().sum::<Duration>().checked_div(delays.len() as u32).unwrap_or_default()
}
