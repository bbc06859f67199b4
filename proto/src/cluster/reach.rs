//! The leaders near a node, and the gateways that lead to them.
//!
//! A member claims the leaders in its range and the leaders of its neighbours. So wherever two
//! clusters touch, each leader knows a way to the other through at most two gateways.

use std::collections::BTreeMap;

use super::{Clusters, claim_of, is_leader, leader_of, leaders_of};
use crate::NodeId;
use crate::api::control::AdjacentLeader;
use crate::link::{Link, Links};
use crate::wire::LeaderInReach;

/// Leaders in one claim, so that it fits a frame. Radios in a plane give a few dozen at most.
const MAX_CLAIMED: usize = 128;

/// How good a way to a leader is. The lesser is the better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Length {
    pub(super) poor: bool,
    pub(super) hops: u8,
}

/// The best ways to one leader.
pub(super) struct Ways {
    pub(super) length: Length,
    /// The neighbours that they start with. None, if the leader is in range.
    pub(super) gateways: Vec<NodeId>,
}

/// What a member puts in its claim.
pub(super) fn to_claim(me: NodeId, links: &Links, clusters: Clusters) -> Vec<LeaderInReach> {
    let mut best = Vec::<(Length, NodeId)>::new();
    for link in links.usable() {
        let length = Length { poor: !link.is_good(), hops: if is_leader(link) { 1 } else { 2 } };
        let others =
            leaders_of(link).filter(|_| clusters == Clusters::Overlapping && !is_leader(link));
        for leader in leader_of(link).into_iter().chain(others).filter(|&leader| leader != me) {
            let place = best.partition_point(|&(_, known)| known < leader);
            match best.get_mut(place).filter(|(_, known)| *known == leader) {
                Some((best, _)) => *best = length.min(*best),
                None => best.insert(place, (length, leader)),
            }
        }
    }
    best.sort_unstable();
    let claimed = |(Length { poor, hops }, leader)| LeaderInReach { leader, hops, poor };
    best.into_iter().take(MAX_CLAIMED).map(claimed).collect()
}

/// The ways that a leader needs. Where two clusters touch, only the link between them can be
/// long-haul. So a neighbour at the end of such a link is a gateway to its own leader alone.
pub(super) fn leaders_ways(me: NodeId, links: &Links) -> BTreeMap<NodeId, Ways> {
    ways(me, links, |link, leader| link.is_short_haul() || leader_of(link) == Some(leader))
}

/// The best ways to every leader in range, or claimed by a neighbour that may be a `gateway` to it.
pub(super) fn ways(
    me: NodeId,
    links: &Links,
    gateway: impl Fn(&Link, NodeId) -> bool,
) -> BTreeMap<NodeId, Ways> {
    let mut best = BTreeMap::new();
    let mut note = |leader, length, gateway: Option<NodeId>| {
        let ways = best.entry(leader).or_insert(Ways { length, gateways: Vec::new() });
        if length < ways.length {
            *ways = Ways { length, gateways: Vec::new() };
        }
        ways.gateways.extend(gateway.filter(|_| length == ways.length));
    };
    for link in links.usable() {
        let (neighbor, poor) = (link.node(), !link.is_good());
        if is_leader(link) {
            note(neighbor, Length { poor, hops: 1 }, None);
        }
        let claimed = claim_of(link).into_iter().flat_map(|claim| &claim.reach);
        for onward in claimed.filter(|onward| onward.leader != me && gateway(link, onward.leader)) {
            let length = Length { poor: poor || onward.poor, hops: onward.hops + 1 };
            note(onward.leader, length, Some(neighbor));
        }
    }
    best
}

/// For each leader with a good way to it that starts at an `allowed` neighbour: that neighbour, and
/// the way's hops. One gateway is better than two.
pub(crate) fn first_hops(
    me: NodeId,
    links: &Links,
    allowed: impl Fn(NodeId) -> bool,
) -> BTreeMap<NodeId, (NodeId, u8)> {
    let good = ways(me, links, |link, _| allowed(link.node()))
        .into_iter()
        .filter(|(_, ways)| !ways.length.poor);
    let first_hop = |(leader, Ways { length, gateways })| {
        (leader, (gateways.last().copied().unwrap_or(leader), length.hops))
    };
    good.map(first_hop).filter(|&(_, (first, _))| allowed(first)).collect()
}

pub(super) fn adjacent(me: NodeId, links: &Links) -> Vec<AdjacentLeader> {
    let status = |(leader, Ways { length, gateways })| AdjacentLeader {
        leader,
        hops: length.hops,
        gateways,
    };
    leaders_ways(me, links).into_iter().map(status).collect()
}
