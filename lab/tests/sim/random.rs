//! What must hold on any network, checked on hundreds of seeded random ones.

use anyhow::{Result, ensure};
use fastrand::Rng;
use manet_proto::Protocol;
use manetlab::{Sim, Testbed, Topology};

use crate::chaos::chaos;
use crate::net::{every_protocol, millis, secs, total};
use crate::seeds::{drivers, for_seeds};
use crate::{arc, arch, cob, link_cluster};

/// Stops the chaos, and waits until no link is still thought poor for what it lost or how it faded.
fn calm(sim: &mut Sim, seed: u64) -> Result<()> {
    sim.set_medium(drivers(seed));
    sim.start_all()?;
    sim.wait(secs(200))
}

/// The clusters are as the protocol wants them, if it has any.
pub(crate) fn check_structure(sim: &Sim, protocol: Protocol, signal: bool) -> Result<()> {
    match protocol {
        Protocol::Cob => cob::check_clusters(sim, signal),
        Protocol::Aodv | Protocol::Owl | Protocol::Prds | Protocol::Gossip => Ok(()),
        Protocol::LinkCluster => link_cluster::check_clusters(sim),
        Protocol::ArcAodv => arc::check_clusters(sim),
        Protocol::Arch => arch::check_hierarchy(sim),
    }
}

pub(crate) fn every_connected_pair_is_found_without_a_flood(sim: &mut Sim) -> Result<()> {
    let floods = total(sim, |stats| stats.discoveries.fallback);
    for from in 0..sim.topology().count() {
        for to in sim.topology().hops_from(from).into_keys().filter(|&to| to != from) {
            ensure!(
                sim.deliver(from, to, secs(8))?.is_some(),
                "a packet from node {from} to {to} was lost"
            );
        }
    }
    ensure!(
        total(sim, |stats| stats.discoveries.fallback) == floods,
        "a search fell back to a flood"
    );
    Ok(())
}

#[test]
fn no_chaos_makes_a_loop_and_afterwards_every_connected_pair_is_found() {
    every_protocol(|protocol| {
        for_seeds(32, |seed| {
            let mut sim = chaos(protocol, seed, 24, secs(20))?;
            calm(&mut sim, seed)?;
            check_structure(&sim, protocol, drivers(seed).signal)?;
            every_connected_pair_is_found_without_a_flood(&mut sim)
        });
    });
}

#[test]
fn every_connected_pair_is_found_where_walls_leave_no_geometry() {
    every_protocol(|protocol| {
        for_seeds(40, |seed| {
            let mut rng = Rng::with_seed(seed);
            let count = rng.usize(2..=24);
            let links: Vec<_> = (0..rng.usize(count..3 * count))
                .map(|_| (rng.usize(..count), rng.usize(..count)))
                .collect();
            let mut sim = Sim::new(
                protocol,
                Topology::new(count, links.into_iter().filter(|(a, b)| a != b)),
                seed,
            );
            calm(&mut sim, seed)?;
            every_connected_pair_is_found_without_a_flood(&mut sim)
        });
    });
}

#[test]
fn a_cut_at_any_hop_of_a_ring_heals_within_half_a_second_whoever_leads() {
    every_protocol(|protocol| {
        for_seeds(120, |seed| {
            let mut ring: Vec<usize> = (0..8 + seed as usize / 4 % 3).collect();
            Rng::with_seed(seed).shuffle(&mut ring);
            let links = ring.iter().copied().zip(ring.iter().copied().cycle().skip(1));
            let mut sim = Sim::new(protocol, Topology::new(ring.len(), links), seed);
            sim.start_all()?;
            sim.wait(secs(10))?;
            sim.stream(ring[0], ring[4], secs(2))?;
            let (route, hop) = (sim.route(ring[0], ring[4])?, seed as usize % 4);
            sim.set_link(route[hop], route[hop + 1], None)?;
            let took = sim.time_to_reach(ring[0], ring[4], secs(10))?;
            ensure!(
                took.is_some_and(|took| took < millis(500)),
                "a cut after hop {hop} took {took:?}"
            );
            Ok(())
        });
    });
}
