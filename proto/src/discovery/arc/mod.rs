//! Adaptive Routing using Clusters (Belding-Royer), with AODV (§6.3). The leaders alone run AODV's
//! ring search, on behalf of their members, and a route outlasts the gateways that it began with.

mod activation;

use std::time::Duration;

use smart_default::SmartDefault;

use super::{Attempt, Context, Engine, rings};
use crate::cluster::{Audience, Overlay};
use crate::wire::{Message, Offer, Request};
use crate::{NodeId, RouteKey};

#[derive(SmartDefault)]
pub(super) struct ArcAodv {
    #[default(Overlay::new(Audience::Destination))]
    overlay: Overlay,
}

impl Engine for ArcAodv {
    fn mend(&mut self, cx: &mut Context, destination: RouteKey, number: u8) -> Option<Duration> {
        activation::start(cx, destination, number)
    }

    fn on_use(&mut self, cx: &mut Context, destination: RouteKey) {
        if cx.routes.is_backup_due(&cx.env, &cx.links, destination) {
            activation::ask_for_backup(cx, destination);
        }
    }

    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let (request, wait) = rings::request(cx, cx.pace, attempt)?;
        self.overlay.start(&mut cx.env, &mut cx.links, &cx.backbone.membership, request);
        Some(wait)
    }

    fn on_request(&mut self, cx: &mut Context, request: Request) {
        if !cx.answers(&request) {
            self.overlay.carry(&mut cx.env, &mut cx.links, &cx.backbone.membership, request);
        }
    }

    fn on_offer(&mut self, cx: &mut Context, from: NodeId, offer: &mut Offer) {
        activation::record_leaders(cx, from, &mut offer.extensions);
    }

    fn on_message(&mut self, cx: &mut Context, from: NodeId, message: Message) {
        match message {
            Message::Activation(activation) => activation::on_activation(cx, activation),
            Message::Backup(mut backup) => {
                activation::record_leaders(cx, from, &mut backup.extensions);
                cx.routes.on_backup(&mut cx.env, &mut cx.links, from, backup);
            }
            _ => {}
        }
    }

    fn on_undelivered(&mut self, cx: &mut Context, message: Message) {
        match message {
            Message::Activation(activation) => activation::try_next(cx, activation),
            Message::Refresh(refresh) => activation::resume(cx, refresh.request),
            _ => {}
        }
    }
}
