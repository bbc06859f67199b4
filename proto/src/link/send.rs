//! The ways in which the other layers send a message to neighbours.

use std::time::Duration;

use super::{Link, Links, key};
use crate::NodeId;
use crate::api::stats::Limit;
use crate::env::Env;
use crate::wire::Message;

/// A neighbour that loses more than this share of its frames gets a multicast as a unicast too. A
/// request crosses many links, and one lost copy can end it. Nodes that move search too often to be as careful.
const LOSS_IF_UNSURE: f64 = 0.05;
const LOSS_IF_UNSURE_AND_MOVING: f64 = 0.25;

/// The receivers of one multicast that may get a unicast. Where there are more, they back each other up.
const MAX_UNICASTS: usize = 4;

/// A node with more good links than this sends no such unicasts. Its receivers hear other relays too, and in a
/// crowd the unicasts and their repeats would double the cost of a search.
const CROWD: usize = 8;

impl Links {
    /// Sends `message` to a neighbour, until it is acknowledged or the link breaks.
    pub(crate) fn send(&mut self, env: &mut Env, to: NodeId, message: Message) {
        let Some(neighbor) = self.to(to).map(Link::neighbor) else {
            env.stats.dropped.no_link += 1;
            return;
        };
        if self.update(env, key(neighbor), |link, _| link.queue(message)) == Some(false) {
            env.stats.refuse(Limit::WaitingMessages);
        }
    }

    /// Sends `message` once to whoever hears it, after a random delay of up to `jitter`.
    pub(crate) fn broadcast(&mut self, env: &mut Env, message: Message, jitter: Duration) {
        let delay = env.jitter(jitter);
        self.broadcast_after(env, message, delay);
    }

    pub(crate) fn broadcast_after(&mut self, env: &mut Env, message: Message, delay: Duration) {
        self.outbox.broadcast_at(env, env.now + delay, message);
    }

    /// Does as [`broadcast`](Self::broadcast) for a message that `receivers` must get. Those that may
    /// well miss it on a fading channel get a unicast too, unless it is congested or crowded. The most important
    /// come first.
    pub(crate) fn multicast(
        &mut self,
        env: &mut Env,
        message: Message,
        receivers: &[NodeId],
        jitter: Duration,
    ) {
        let limit = if self.is_moving() { LOSS_IF_UNSURE_AND_MOVING } else { LOSS_IF_UNSURE };
        let unicasts = if self.good().nth(CROWD).is_some() { 0 } else { MAX_UNICASTS };
        for &node in receivers.iter().take(unicasts) {
            let is_unsure = |link: &Link| {
                let interface = link.neighbor().interface;
                self.channel.fades(interface)
                    && !self.channel.is_congested(interface, env.now)
                    && (self.channel.is_busy(env.now) || link.quality().loss() > limit)
            };
            if self.to(node).is_some_and(is_unsure) {
                self.send(env, node, message.clone());
            }
        }
        self.broadcast(env, message, jitter);
    }

    /// Lets all neighbours overhear the unicast messages that are `chosen`.
    pub(crate) fn let_overhear(&mut self, chosen: fn(&Message) -> bool) {
        self.outbox.overheard = Some(chosen);
    }

    pub(crate) fn say_goodbye(&mut self, env: &mut Env) {
        self.broadcast_after(env, Message::Goodbye, Duration::ZERO);
    }

    /// Hands the driver all that there is to send.
    pub(crate) fn flush(&mut self, env: &mut Env) {
        while let Some(key) = self.ready.pop_first() {
            self.update(env, key, Link::send_frame);
        }
        self.outbox.flush(env);
        self.feedback.flush(env);
    }
}
