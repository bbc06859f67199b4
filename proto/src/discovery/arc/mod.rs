//! Adaptive Routing using Clusters (Belding-Royer), with AODV (§6.3). The leaders alone run AODV's
//! ring search, on behalf of their members, and a route outlasts the gateways that it began with.

mod activation;

use std::time::Duration;

use super::{Attempt, Context, Engine, Pace, Rings};
use crate::cluster::{Audience, Clusters, Election, Membership, Overlay};
use crate::control::ClusterStatus;
use crate::env::Env;
use crate::wire::{Extension, Level, Message, Offer, Request};
use crate::{Energy, Instant, NodeId, RouteKey};

pub(super) struct ArcAodv {
    election: Election,
    cluster: Membership,
    overlay: Overlay,
    rings: Rings,
}

impl ArcAodv {
    pub(super) fn new(env: &mut Env) -> Self {
        Self {
            election: Election::new(env),
            cluster: Membership::new(Clusters::Overlapping),
            overlay: Overlay::new(Audience::Destination),
            rings: Rings { pace: Pace::BY_CLUSTER },
        }
    }

    /// Takes the node's place among the clusters, and says whether it leads. `level` is its level if so.
    pub(super) fn elect(&mut self, cx: &mut Context, level: Level) -> bool {
        let leader = self.election.elect(&mut cx.env, &cx.links, level);
        self.cluster.follow(&mut cx.env, &cx.links, leader, Energy::FULL);
        self.cluster.leads()
    }

    /// What the node tells its neighbours of that place.
    pub(super) fn claims(&self, cx: &Context, level: Level) -> Vec<Extension> {
        let tenure = self.election.tenure(&cx.env, &cx.links, level).map(Extension::LeaderState);
        [self.cluster.claim()].into_iter().chain(tenure).collect()
    }
}

impl Engine for ArcAodv {
    fn mend(&mut self, cx: &mut Context, destination: RouteKey, number: u8) -> Option<Duration> {
        activation::start(cx, &self.cluster, destination, number)
    }

    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let (request, wait) = self.rings.request(cx, attempt)?;
        self.overlay.start(&mut cx.env, &mut cx.links, &self.cluster, request);
        Some(wait)
    }

    fn on_request(&mut self, cx: &mut Context, request: Request) {
        if !(self.cluster.heeds(&cx.env, &request) && cx.answers(&request)) {
            self.overlay.carry(&mut cx.env, &mut cx.links, &self.cluster, request);
        }
    }

    fn on_offer(&mut self, cx: &mut Context, from: NodeId, offer: &mut Offer) {
        activation::record_leaders(cx, from, offer);
    }

    fn on_message(&mut self, cx: &mut Context, _from: NodeId, message: Message) {
        if let Message::Activation(activation) = message {
            activation::on_activation(cx, &self.cluster, activation);
        }
    }

    fn on_undelivered(&mut self, cx: &mut Context, message: Message) {
        if let Message::Activation(activation) = message {
            activation::try_next(cx, &self.cluster, activation);
        }
    }

    fn on_answer(&mut self, steps: u8, took: Duration) {
        self.rings.pace.on_answer(steps, took);
    }

    fn on_change(&mut self, cx: &mut Context) {
        self.elect(cx, Level::CLUSTER);
        let claims = self.claims(cx, Level::CLUSTER);
        cx.links.set_extensions(&mut cx.env, claims);
    }

    fn deadline(&self) -> Option<Instant> {
        self.election.deadline()
    }

    fn on_timer(&mut self, cx: &mut Context) {
        self.on_change(cx);
    }

    fn cluster(&self, cx: &Context) -> ClusterStatus {
        self.cluster.status(&cx.env, &cx.links)
    }
}
