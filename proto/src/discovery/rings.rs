//! AODV's expanding ring search (RFC 3561, §6.4 and §6.12), whatever a step is. The constants have
//! the RFC's names.

use std::time::Duration;

use super::{Attempt, Context, NET_DIAMETER, Pace, SLACK};
use crate::route::Need;
use crate::wire::{Admit, Request};

const TTL_START: u8 = 1;
const TTL_INCREMENT: u8 = 2;
const TTL_THRESHOLD: u8 = 7;
const LOCAL_ADD_TTL: u8 = 2;

/// Hops' worth of time that each ring waits beyond its own.
const TIMEOUT_BUFFER: u32 = 2;

/// The radii of a local repair, as multiples of the first.
const LOCAL_RINGS: [u8; 3] = [1, 2, 4];

/// The number of the last of those attempts.
pub(super) const WIDEST_LOCAL: u8 = LOCAL_RINGS.len() as u8 - 1;

/// The request of this attempt, and how long to wait for its reply. Only the last ring of a search
/// admits poor links.
pub(super) fn request(
    cx: &mut Context,
    pace: Pace,
    attempt: Attempt,
) -> Option<(Request, Duration)> {
    let radii = radii(cx, pace, attempt);
    let (&radius, later) = radii.get(attempt.number.into()..)?.split_first()?;
    let last = later.is_empty() && attempt.need != Need::Improvement;
    let request = cx.request(attempt, radius, if last { Admit::Usable } else { Admit::Good });
    // Past the first ring, a needless next one costs far more than the wait.
    let slack = if radius > TTL_START { SLACK } else { Duration::ZERO };
    Some((request, pace.wait(cx, radius) + Pace::hop(cx) * TIMEOUT_BUFFER + slack))
}

/// The radius of each ring of the search that `attempt` belongs to.
pub(super) fn radii(cx: &Context, pace: Pace, attempt: Attempt) -> Vec<u8> {
    let known = cx.routes.last_known(attempt.destination).map(|route| route.hops);
    radii_from(attempt.need, known.map(|hops| pace.steps_in(hops)))
}

/// The radius of each ring, for a destination that was last `known` to be so many steps away.
fn radii_from(need: Need, known: Option<u8>) -> Vec<u8> {
    let beyond = |known: u8, more| known.saturating_add(more).min(NET_DIAMETER);
    if need != Need::Discovery {
        let first = beyond(known.unwrap_or(TTL_START), LOCAL_ADD_TTL);
        return LOCAL_RINGS.map(|times| first.saturating_mul(times).min(NET_DIAMETER)).into();
    }
    let first = known.map_or(TTL_START, |known| beyond(known, TTL_INCREMENT));
    let rings = (first..=first.max(TTL_THRESHOLD)).step_by(TTL_INCREMENT.into());
    rings.chain([NET_DIAMETER; 2]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rings_widen_from_the_last_known_distance_to_the_whole_network() {
        assert_eq!(radii_from(Need::Discovery, None), [1, 3, 5, 7, 64, 64]);
        assert_eq!(radii_from(Need::Discovery, Some(2)), [4, 6, 64, 64]);
        assert_eq!(radii_from(Need::Discovery, Some(20)), [22, 64, 64]);
        assert_eq!(radii_from(Need::Repair, Some(3)), [5, 10, 20]);
        assert_eq!(radii_from(Need::Repair, Some(255)), [64, 64, 64]);
    }
}
