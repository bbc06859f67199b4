//! Limits the questions that a node answers. Anyone with the mesh's key may ask, and each costs a signature.

use std::time::Duration;

use manet_proto::{Instant, NodeId, Quota, RateLimit, RateLimits};

/// Questions that are taken from one asker, enough for the longest change, and from all.
const OF_ONE: Quota = Quota::per(20, Duration::from_secs(1));
const OF_ALL: Quota = Quota::per(100, Duration::from_secs(1));

/// What a driver consults before it does any work for a question.
#[derive(Default)]
pub struct Quotas {
    of_each: RateLimits<NodeId>,
    of_all: RateLimit,
}

impl Quotas {
    /// Whether to take a question. An asker that floods must not use up the quota of all, so its own comes first.
    pub fn take(&mut self, asker: NodeId, now: Instant) -> bool {
        self.of_each.take(asker, OF_ONE, now) == Some(true) && self.of_all.take(OF_ALL, now)
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn each_asker_has_its_share_until_that_of_all_is_used_up() {
        let mut quotas = Quotas::default();
        let taken = [1, 2, 3, 4, 5, 6].map(|host| {
            let asker = Ipv4Addr::new(10, 77, 0, host).into();
            (0..1000).filter(|_| quotas.take(asker, Instant::ZERO)).count()
        });
        assert_eq!(taken, [20, 20, 20, 20, 20, 0]);
    }
}
