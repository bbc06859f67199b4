//! Counts each group's packets.

use std::net::IpAddr;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::Instant;
use crate::api::stats::MulticastPackets;
use crate::collections::Recent;
use crate::env::Env;

/// A group's counts are forgotten after this long without a packet, or when there are more groups.
const LIFETIME: Duration = Duration::from_secs(3600);
const CAPACITY: usize = 256;

#[derive(SmartDefault)]
pub(super) struct Traffic(
    #[default(Recent::new(LIFETIME, CAPACITY))] Recent<IpAddr, MulticastPackets>,
);

impl Traffic {
    /// Adds one to a `counter` of the group's, and to the node's own.
    pub(super) fn count(
        &mut self,
        env: &mut Env,
        group: IpAddr,
        counter: fn(&mut MulticastPackets) -> &mut u64,
    ) {
        let mut counts = self.of(group, env.now);
        *counter(&mut counts) += 1;
        *counter(&mut env.stats.multicast) += 1;
        self.0.insert(group, counts, env.now);
    }

    pub(super) fn of(&self, group: IpAddr, now: Instant) -> MulticastPackets {
        self.0.get(group, now).copied().unwrap_or_default()
    }

    pub(super) fn groups(&self, now: Instant) -> impl Iterator<Item = IpAddr> {
        self.0.iter(now).map(|(group, ..)| group)
    }
}
