//! The walks of one search, in order: the paper's own, and then those that backtrack.

use std::time::Duration;

use crate::collections::Backoff;
use crate::discovery::NET_DIAMETER;
use crate::route::Need;
use crate::wire::Admit;

/// The TTL for a destination at an unknown distance (§5.2.1).
const DEFAULT_TTL: u8 = 10;

/// What a TTL has beyond the last known distance.
const MARGIN: u8 = 2;

/// After a walk has been everywhere in vain, only a change in the mesh can help. The pauses for
/// one begin with this, which is a few reports' time, and double.
const PAUSES: Backoff = Backoff::doubling(Duration::from_millis(100), Duration::MAX);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plan {
    pub(super) ttl: u8,
    pub(super) admit: Admit,
    pub(super) backtracks: bool,
    /// From its failure to the next attempt.
    pub(super) pause: Duration,
}

/// Every attempt, for a destination that was last `known` to be so many hops away.
/// Without `backtracking`, the later ones are the paper's walks too.
pub(super) fn plans(need: Need, known: Option<u8>, backtracking: bool) -> Vec<Plan> {
    let near = known.map(|hops| hops.saturating_add(MARGIN).min(NET_DIAMETER));
    let wide = near.map_or(DEFAULT_TTL, |near| near.max(DEFAULT_TTL));
    let plain = |ttl| Plan { ttl, admit: Admit::Good, backtracks: false, pause: Duration::ZERO };
    let thorough = |ttl, admit, pause| Plan { ttl, admit, backtracks: backtracking, pause };
    let widest = if backtracking { NET_DIAMETER } else { wide };
    if need != Need::Discovery {
        // §5.2.2: the node before a break makes up to two attempts.
        let admit = if need == Need::Repair { Admit::Usable } else { Admit::Good };
        return vec![plain(near.unwrap_or(wide)), thorough(wide, admit, Duration::ZERO)];
    }
    let ttls = near.map_or(vec![wide; 2], |near| vec![near, near, wide]);
    let admits = [Admit::Good, Admit::Good, Admit::Usable, Admit::Usable].into_iter().zip(0..);
    let complete = admits.map(|(admit, number)| thorough(widest, admit, PAUSES.wait(number)));
    ttls.into_iter().map(plain).chain(complete).collect()
}

/// The attempts to find a shorter route than a good one of so many `hops`. Cutting corners has
/// already made one of three hops the shortest.
pub(super) fn shortcuts(hops: u8, backtracking: bool) -> Vec<Plan> {
    let plan = |backtracks| Plan {
        ttl: hops.saturating_sub(1),
        admit: Admit::Good,
        backtracks,
        pause: Duration::ZERO,
    };
    if hops > 3 { [false, false, backtracking].map(plan).into() } else { Vec::new() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_known_distance_sets_the_ttl_of_two_walks() {
        let ttls =
            |need, known| plans(need, known, true).iter().map(|plan| plan.ttl).collect::<Vec<_>>();
        assert_eq!(ttls(Need::Discovery, None), [10, 10, 64, 64, 64, 64]);
        assert_eq!(ttls(Need::Discovery, Some(3)), [5, 5, 10, 64, 64, 64, 64]);
        assert_eq!(ttls(Need::Repair, Some(3)), [5, 10]);
    }
}
