//! Keeps a talkative program from taking the channel. Each of its packets is sent again by many relays.

use std::net::IpAddr;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::Event;
use crate::collections::{Quota, RateLimit, Recent, Seen};
use crate::env::Env;
use crate::wire::{Ends, PacketPart};

/// The parts of all groups' packets together. With queries and reports, that is about what a neighbour takes
/// from one origin.
const OF_ALL: Quota = Quota { burst: 200, refill: 3, period: Duration::from_millis(20) };

/// A group may send this many seconds' worth at once, and at least the largest packet.
const BURST_SECONDS: u32 = 2;

/// The least time between two warnings for one group.
const WARNING_SPACING: Duration = Duration::from_secs(60);

/// The longest that a group's bucket takes to fill, and more groups than can have had a message in that time.
const REFILLING: Duration = Duration::from_secs(PacketPart::MAX_COUNT as u64);
const MAX_GROUPS: usize = 2048;

#[derive(SmartDefault)]
pub(super) struct Limit {
    #[default(Recent::new(REFILLING, MAX_GROUPS))]
    of_each: Recent<IpAddr, RateLimit>,
    of_all: RateLimit,
    #[default(Seen::lasting(WARNING_SPACING))]
    warned: Seen<IpAddr>,
}

impl Limit {
    /// Whether a packet of so many `parts` may be sent. It counts as a whole or not at all.
    pub(super) fn allows(&mut self, env: &mut Env, ends: Ends, parts: usize) -> bool {
        let (group, now) = (ends.destination, env.now);
        let rate = u32::from(env.settings.multicast_limit).max(1);
        let period = Duration::from_secs(1) / rate;
        let quota = Quota {
            burst: (rate * BURST_SECONDS).max(PacketPart::MAX_COUNT.into()),
            refill: 1,
            period,
        };
        let (mut of_one, mut of_all) =
            (self.of_each.get(group, now).copied().unwrap_or_default(), self.of_all);
        let is_allowed = (0..parts).all(|_| of_one.take(quota, now) && of_all.take(OF_ALL, now));
        if is_allowed {
            self.of_each.insert(group, of_one, now);
            self.of_all = of_all;
        } else if self.warned.first_time(group, now) {
            env.tell(Event::MulticastLimited(ends));
        }
        is_allowed
    }
}
