//! Adaptive Routing using Clusters (Belding-Royer), with AODV (§6.3). The leaders alone run AODV's
//! ring search, on behalf of their members, and a route outlasts the gateways that it began with.

mod activation;

use std::time::Duration;

use super::{Attempt, Context, Engine, Pace, Rings};
use crate::cluster::{Audience, Overlay};
use crate::wire::{Message, Offer, Request};
use crate::{NodeId, RouteKey};

pub(super) struct ArcAodv {
    overlay: Overlay,
    rings: Rings,
}

impl ArcAodv {
    pub(super) fn new() -> Self {
        Self {
            overlay: Overlay::new(Audience::Destination),
            rings: Rings { pace: Pace::BY_CLUSTER },
        }
    }
}

impl Engine for ArcAodv {
    fn mend(&mut self, cx: &mut Context, destination: RouteKey, number: u8) -> Option<Duration> {
        activation::start(cx, destination, number)
    }

    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let (request, wait) = self.rings.request(cx, attempt)?;
        self.overlay.start(&mut cx.env, &mut cx.links, cx.backbone.membership(), request);
        Some(wait)
    }

    fn on_request(&mut self, cx: &mut Context, request: Request) {
        if !(cx.backbone.membership().heeds(&cx.env, &request) && cx.answers(&request)) {
            self.overlay.carry(&mut cx.env, &mut cx.links, cx.backbone.membership(), request);
        }
    }

    fn on_offer(&mut self, cx: &mut Context, from: NodeId, offer: &mut Offer) {
        activation::record_leaders(cx, from, offer);
    }

    fn on_message(&mut self, cx: &mut Context, _from: NodeId, message: Message) {
        if let Message::Activation(activation) = message {
            activation::on_activation(cx, activation);
        }
    }

    fn on_undelivered(&mut self, cx: &mut Context, message: Message) {
        if let Message::Activation(activation) = message {
            activation::try_next(cx, activation);
        }
    }

    fn on_answer(&mut self, steps: u8, took: Duration) {
        self.rings.pace.on_answer(steps, took);
    }
}
