//! Cluster Overlay Broadcast (Ritchie, Yang, Richa and Reisslein, 2006). A request spreads over
//! the cluster leaders alone, in rounds of doubling radius. Leaders have a bounded density, so a
//! search costs what its distance costs, however large the network is.

use std::time::Duration;

use super::{Attempt, Context, Engine};
use crate::cluster::{Lcc, Membership, Overlay};
use crate::control::ClusterStatus;
use crate::env::Env;
use crate::link::RELAY_JITTER;
use crate::route::Need;
use crate::seen::Seen;
use crate::time::Delay;
use crate::wire::{Admit, Message, Request, RequestId};
use crate::{Addition, Instant};

/// Rounds of a discovery. The last two have radii 32 and 64, and a step is two or three hops, so
/// both reach as far as an IP packet lives.
const ROUNDS: u8 = 7;

/// Rounds of a search that starts from the length of a known route.
const NEAR_ROUNDS: u8 = 3;

/// Broadcasts in one step at most: a leader's and two gateways'.
const HOPS_PER_STEP: u32 = 3;

pub(super) struct Cob {
    lcc: Lcc,
    cluster: Membership,
    overlay: Overlay,
    seen: Seen<RequestId>,
    /// The time that a request takes for one step out, and its reply for that step back.
    step: Option<Delay>,
}

impl Cob {
    pub(super) fn new(env: &Env) -> Self {
        Self {
            lcc: Lcc::new(env),
            cluster: Membership::default(),
            overlay: Overlay::new(),
            seen: Seen::messages(),
            step: None,
        }
    }

    /// Step 1b: round `i` has radius 2^i. Only the last admits poor links.
    fn round(cx: &Context, attempt: Attempt) -> Option<(u8, Admit)> {
        let (first_radius, rounds) = match attempt.need {
            Need::Discovery => (1, ROUNDS),
            Need::Repair | Need::Improvement => {
                let hops = cx.routes.last_known(attempt.destination).map_or(0, |route| route.hops);
                ((hops / 2 + 2).clamp(4, 32), NEAR_ROUNDS)
            }
        };
        let last = attempt.number + 1 == rounds && attempt.need != Need::Improvement;
        (attempt.number < rounds).then(|| {
            (first_radius << attempt.number, if last { Admit::Usable } else { Admit::Good })
        })
    }

    /// Two of the paper's time steps: as measured, but no less than jitter and the links can take.
    fn step_and_back(&self, cx: &Context) -> Duration {
        let least = (RELAY_JITTER + cx.links.mean_round_trip()) * HOPS_PER_STEP;
        self.step.map_or(least, |step| step.bound().max(least))
    }

    /// Step 1b: the source's leader broadcasts a round.
    fn launch(&mut self, cx: &mut Context, request: Request) {
        if self.seen.first_time(request.id(), cx.env.now)
            && let Some(request) = request.through(cx.env.hop())
        {
            self.overlay.spread(&mut cx.env, &mut cx.links, request, Duration::ZERO);
        }
    }

    /// Step 1c: every other leader passes a round on once, while its radius lasts.
    fn pass_on(&mut self, cx: &mut Context, request: Request) {
        if let Some(onward) = request.one_step_further(cx.env.hop())
            && self.seen.first_time(onward.id(), cx.env.now)
        {
            self.overlay.spread(&mut cx.env, &mut cx.links, onward, RELAY_JITTER);
        }
    }

    fn elect(&mut self, cx: &mut Context) {
        let leader = self.lcc.elect(&cx.env, &cx.links, self.cluster.leader());
        let energy = Lcc::claimed_energy(&cx.env);
        self.cluster.follow(&mut cx.env, &mut cx.links, leader, energy);
    }
}

impl Engine for Cob {
    /// Step 1a: the source hands a round to its leader. One that has none acts as its own.
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let (radius, admit) = Self::round(cx, attempt)?;
        let request = cx.request(attempt, radius, admit);
        match self.cluster.leader().filter(|_| !self.cluster.leads()) {
            Some(leader) => cx.links.send(&mut cx.env, leader, Message::Request(request)),
            None => self.launch(cx, request),
        }
        Some(self.step_and_back(cx) * radius.into())
    }

    /// Step 2: the destination replies, and the reply follows the request's parents back.
    fn on_request(&mut self, cx: &mut Context, request: Request) {
        let from_leader = Some(request.path.last().node) == self.cluster.leader();
        let listens = from_leader || self.cluster.leads() || cx.env.uses(Addition::Overhear);
        if listens && cx.answers(&request) {
            return;
        }
        if !Overlay::carries(&request) {
            return self.launch(cx, request);
        }
        self.overlay.relay(&mut cx.env, &mut cx.links, &request);
        self.overlay.tell_orphan(&mut cx.env, &mut cx.links, &request);
        if self.cluster.leads() {
            self.pass_on(cx, request);
        }
    }

    fn on_answer(&mut self, steps: u8, took: Duration) {
        self.step = Some(Delay::after(self.step, took / steps.max(1).into()));
    }

    fn on_change(&mut self, cx: &mut Context) {
        self.elect(cx);
    }

    fn deadline(&self) -> Option<Instant> {
        self.lcc.deadline()
    }

    fn on_timer(&mut self, cx: &mut Context) {
        self.elect(cx);
    }

    fn cluster(&self, cx: &Context) -> ClusterStatus {
        self.cluster.status(&cx.env, &cx.links)
    }
}
