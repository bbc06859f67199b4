//! What the air around a node is like: whether links fade, whether nodes move, and what traffic there
//! is. Links that either work or do not need other upkeep than those which come and go by degrees.

mod crowding;
mod latency;

use std::collections::BTreeMap;
use std::time::Duration;

use self::crowding::Crowding;
use self::latency::Latency;
use super::hello::{Traffic, longest_interval};
use super::quality::{Conditions, Interference, Quality, Signal};
use crate::env::Env;
use crate::types::Delay;
use crate::wire::Activity;
use crate::{Instant, InterfaceId, Neighbor};

/// How long a channel counts as fading after the last link that showed it is forgotten.
const FADING_MEMORY: Duration = Duration::from_secs(90);

/// Bits a second, in and out, from which a node's data collides with many hellos.
const HEAVY_LOAD: f64 = 700e3;

/// From this round trip on, frames are queueing for the channel, and each further one makes that worse.
const CONGESTED: Duration = Duration::from_millis(12);

/// How long word of traffic holds: through a few lost hellos.
const HOLD: Duration = Duration::from_secs(4);

/// Packets this far apart at most make a flow.
pub(crate) const FLOW_GAP: Duration = Duration::from_millis(600);

/// A flow is told of once it has lasted this long.
const FLOW_TIME: Duration = Duration::from_secs(1);

/// Packets this far apart at most are sparse traffic.
const SPARSE_GAP: Duration = Duration::from_secs(20);

/// Nodes move once the links' recent loss differs by this much from their earlier, on average, and
/// until it is below the second. Fading alone gives less.
const DRIFT_IF_MOVING: f64 = 0.14;
const DRIFT_IF_STILL: f64 = 0.08;

/// Links that must fade for that average to mean something.
const LINKS_FOR_DRIFT: usize = 3;

/// How far a link's loss may be off that of its last few hellos.
const TOLERANCE: f64 = 0.4;
const TOLERANCE_IF_BUSY: f64 = 0.5;
const TOLERANCE_IF_MOVING: f64 = 0.05;

#[derive(Default)]
pub(crate) struct Channel {
    pub(crate) crowding: Crowding,
    /// The interfaces on which some link has lately faded, and when.
    fading: BTreeMap<InterfaceId, Instant>,
    latencies: BTreeMap<InterfaceId, Latency>,
    /// Some link has lately lost a hello.
    has_gaps: bool,
    is_moving: bool,
    /// The links that are usable, and those of them that this node finds good.
    usable: u32,
    good: u32,
    /// When the present run of this node's data began, and its latest packet.
    data: Option<(Instant, Instant)>,
    /// Until when a flow passes a neighbour.
    flow_nearby: Instant,
    /// Until when there is heavy traffic at this node, at a neighbour, and two hops away.
    heavy: [Instant; 3],
    /// Until when near neighbours may still be unknown, since this node has been off the air.
    returning: Instant,
}

impl Channel {
    pub(crate) fn fades(&self, interface: InterfaceId) -> bool {
        self.fading.contains_key(&interface)
    }

    pub(crate) fn fades_anywhere(&self) -> bool {
        !self.fading.is_empty()
    }

    pub(crate) fn on_round_trip(&mut self, neighbor: Neighbor, took: Duration, now: Instant) {
        self.latencies.entry(neighbor.interface).or_default().record(neighbor.node, took, now);
    }

    /// What a round trip over one link typically takes at present. It is zero unless the channel fades,
    /// since links that do not fade need not share a channel at all.
    pub(crate) fn latency(&self, interface: InterfaceId, now: Instant) -> Duration {
        let latency = self.latencies.get(&interface).filter(|_| self.fades(interface));
        latency.map(|latency| latency.typical(now)).unwrap_or_default()
    }

    /// The smoothed round trip over all links of any interface, and when that was last measured.
    pub(crate) fn delay(&self, interface: InterfaceId) -> Option<(Delay, Instant)> {
        self.latencies.get(&interface)?.smoothed()
    }

    /// The latency of the slowest of the node's channels.
    pub(crate) fn longest_latency(&self, now: Instant) -> Duration {
        self.fading.keys().map(|&interface| self.latency(interface, now)).max().unwrap_or_default()
    }

    /// Whether the channel is too full for frames that are only a precaution.
    pub(crate) fn is_congested(&self, interface: InterfaceId, now: Instant) -> bool {
        self.latency(interface, now) > CONGESTED
    }

    /// The node has dropped its links, and hears the channel again.
    pub(crate) fn on_return(&mut self, env: &Env) {
        self.returning = env.now + longest_interval(env);
    }

    /// Whether a node that has been running, and is heard only `now`, must be at the edge of range.
    pub(crate) fn expects_only_far_nodes(&self, interface: InterfaceId, now: Instant) -> bool {
        self.fades(interface) && now > self.returning
    }

    pub(crate) fn has_gaps(&self) -> bool {
        self.has_gaps
    }

    pub(crate) fn is_moving(&self) -> bool {
        self.is_moving
    }

    pub(crate) fn neighbors(&self) -> u32 {
        self.usable
    }

    /// Whether links do not fade, and lose hellos only because those collide.
    pub(crate) fn is_only_crowded(&self, now: Instant) -> bool {
        !self.fades_anywhere() && self.crowding.explains_all_losses(now)
    }

    /// Whether the node has no good link, and so must make do with whatever it hears.
    pub(crate) fn is_isolated(&self) -> bool {
        self.good == 0
    }

    /// Looks at all links: the interface of each, whether it is usable, and its quality.
    pub(crate) fn review<'a>(
        &mut self,
        links: impl Iterator<Item = (InterfaceId, bool, &'a Quality)> + Clone,
        now: Instant,
    ) {
        let (mut count, mut sum) = (0, 0.0);
        (self.usable, self.good, self.has_gaps) = (0, 0, false);
        let wanders = |quality: &Quality| quality.signal().is_some_and(Signal::wanders);
        let is_only_crowded = self.crowding.explains_all_losses(now)
            && !links.clone().any(|(_, _, quality)| wanders(quality));
        self.fading.retain(|_, &mut seen| now - seen < FADING_MEMORY && !is_only_crowded);
        for (interface, is_usable, quality) in links {
            self.usable += u32::from(is_usable);
            self.good += u32::from(is_usable && !quality.is_poor());
            self.has_gaps |= quality.hellos.has_gaps();
            let fades = quality.hellos.fades() && !is_only_crowded;
            if fades || wanders(quality) {
                self.fading.insert(interface, now);
            }
            if fades {
                (count, sum) = (count + 1, sum + quality.hellos.drift());
            }
        }
        if !self.is_busy(now) {
            let least = if self.is_moving { DRIFT_IF_STILL } else { DRIFT_IF_MOVING };
            self.is_moving = count >= LINKS_FOR_DRIFT && sum / count as f64 > least;
        }
    }

    pub(crate) fn conditions(&self, interface: InterfaceId, now: Instant) -> Conditions {
        let tolerance = match (self.is_busy(now), self.is_moving) {
            (true, false) => TOLERANCE_IF_BUSY,
            (false, false) => TOLERANCE,
            (_, true) => TOLERANCE_IF_MOVING,
        };
        Conditions {
            fades: self.fades(interface),
            is_moving: self.is_moving,
            interference: self.interference(now),
            tolerance,
        }
    }

    /// This node has sent, relayed or received data.
    pub(crate) fn on_data(&mut self, now: Instant) {
        let began = self.data.filter(|&(_, last)| now - last <= FLOW_GAP).map(|(began, _)| began);
        self.data = Some((began.unwrap_or(now), now));
    }

    pub(crate) fn on_load(&mut self, interface: InterfaceId, bits_per_second: f64, now: Instant) {
        if bits_per_second >= HEAVY_LOAD && self.fades(interface) {
            self.heavy[0] = now + HOLD;
        }
    }

    /// A hello told of traffic. A node that is too far to be a neighbour can still cause collisions.
    pub(crate) fn on_activity(&mut self, activity: Activity, is_neighbor: bool, now: Instant) {
        let [_, near, far] = &mut self.heavy;
        let told = [
            (activity.has_flow && is_neighbor, &mut self.flow_nearby),
            (activity.is_loaded, near),
            (activity.is_beside_load, far),
        ];
        told.into_iter().filter(|told| told.0).for_each(|(_, until)| *until = now + HOLD);
    }

    /// What this node's hellos tell.
    pub(crate) fn activity(&self, now: Instant) -> Activity {
        let is_flow = |(began, last)| last - began >= FLOW_TIME && now - last <= FLOW_GAP;
        Activity {
            has_flow: self.data.is_some_and(is_flow),
            is_loaded: now < self.heavy[0],
            is_beside_load: now < self.heavy[1],
        }
    }

    pub(crate) fn traffic(&self, now: Instant) -> Traffic {
        match self.data {
            _ if self.is_busy(now) && !self.is_moving => Traffic::Heavy,
            _ if self.activity(now).has_flow || now < self.flow_nearby => Traffic::Flow,
            Some((_, last)) if now - last < SPARSE_GAP => Traffic::Sparse,
            _ => Traffic::None,
        }
    }

    pub(crate) fn interference(&self, now: Instant) -> Interference {
        match self.is_busy(now) {
            true => Interference::Data,
            false if self.is_only_crowded(now) => Interference::Control,
            false if self.crowding.is_overloaded(now, self.fades_anywhere()) => {
                Interference::Control
            }
            false => Interference::None,
        }
    }

    /// Whether heavy traffic is near enough to collide with frames for this node.
    pub(crate) fn is_busy(&self, now: Instant) -> bool {
        self.heavy.iter().any(|&until| now < until)
    }
}
