//! Cluster Overlay Broadcast (Ritchie, Yang, Richa and Reisslein, 2006). A request spreads over
//! the cluster leaders alone, in rounds of doubling radius. Leaders have a bounded density, so a
//! search costs what its distance costs, however large the network is.

use std::time::Duration;

use smart_default::SmartDefault;

use super::{Attempt, Context, Engine};
use crate::cluster::{Audience, Overlay};
use crate::route::Need;
use crate::wire::{Admit, Request};

/// Rounds of a discovery. The last two have radii 32 and 64, and a step is two or three hops, so
/// both reach as far as an IP packet lives.
const ROUNDS: u8 = 7;

/// Rounds of a search that starts from the length of a known route.
const NEAR_ROUNDS: u8 = 3;

#[derive(SmartDefault)]
pub(super) struct Cob {
    #[default(Overlay::new(Audience::Members))]
    overlay: Overlay,
}

impl Cob {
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
}

impl Engine for Cob {
    /// Steps 1a and 1b: the source hands a round to its leader, which broadcasts it.
    fn attempt(&mut self, cx: &mut Context, attempt: Attempt) -> Option<Duration> {
        let (radius, admit) = Self::round(cx, attempt)?;
        let request = cx.request(attempt, radius, admit);
        self.overlay.start(&mut cx.env, &mut cx.links, &cx.backbone.membership, request);
        Some(cx.pace.wait(cx, radius))
    }

    /// Step 1c: every other leader passes a round on once. Step 2: the destination replies, and the
    /// reply follows the request's parents back.
    fn on_request(&mut self, cx: &mut Context, request: Request) {
        let cluster = &cx.backbone.membership;
        // In the paper, a member hears only its own leader.
        let is_heard = cluster.leads()
            || cluster.leader() == Some(request.path.last().node)
            || cx.env.features.cluster.overhear;
        if !(is_heard && cx.answers(&request)) {
            self.overlay.carry(&mut cx.env, &mut cx.links, &cx.backbone.membership, request);
        }
    }
}
