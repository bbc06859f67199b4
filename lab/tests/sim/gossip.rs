//! The example engine.

use fastrand::Rng;
use manet_proto::Protocol::Gossip;
use manetlab::{Testbed, Topology};

use crate::chaos::chaos;
use crate::costs::Tally;
use crate::net::{Net, secs, settled};
use crate::random::every_connected_pair_is_found_without_a_flood;
use crate::seeds::for_seeds;

#[test]
fn gossip_crosses_a_chain_in_which_every_relay_is_needed() {
    let mut net = Net::settled(Gossip, "A-B-C-D-E-F-G-H-I-J");
    assert_eq!(net.deliver("A", "J").hops, 9);
    assert_eq!(net.stats("A").discoveries.fallback, 0);
}

#[test]
fn in_a_dense_mesh_it_sends_fewer_requests_than_a_flood() {
    let mut rng = Rng::with_seed(1);
    let mut sim = settled(Gossip, Topology::connected(60, 15, &mut rng), 1);
    let requests = Tally::of_far_pairs(&mut sim, 30, &mut rng).cost();
    // In a flood, every node but the destination sends one.
    assert!(requests < 0.85 * 59.0, "{requests}");
}

#[test]
fn no_chaos_makes_it_loop_and_afterwards_it_finds_every_pair() {
    for_seeds(20, |seed| {
        let mut sim = chaos(Gossip, seed, 12, secs(10))?;
        sim.wait(secs(200))?;
        every_connected_pair_is_found_without_a_flood(&mut sim)
    });
}
