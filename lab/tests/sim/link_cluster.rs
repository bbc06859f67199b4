//! Tests that are specific to link-cluster: its clusters and gateways, its tables, and Lemmas 4.1 to 4.7.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use manet_proto::Protocol::LinkCluster;
use manet_proto::control::Role;
use manet_proto::wire::{Extension, Message};
use manetlab::{Point, Sim, Testbed, Topology, node_at};

use crate::net::{Net, cluster, millis, played, secs, settled, total};
use crate::seeds::for_seeds;
use crate::wire::sent_by;

fn heads(sim: &Sim) -> Result<Vec<usize>> {
    let head = |node| {
        cluster(sim, node).leader.map(node_at).with_context(|| format!("{node} has no head"))
    };
    (0..sim.topology().count()).map(head).collect()
}

/// Lemmas 4.1 to 4.5, that each head's tables are right, and that no gateway is redundant.
pub(crate) fn check_clusters(sim: &Sim) -> Result<()> {
    let (topology, heads) = (sim.topology(), heads(sim)?);
    let nodes = || 0..topology.count();
    let borders = |node: usize| -> BTreeSet<usize> {
        topology
            .neighbors(node)
            .map(|other| heads[other])
            .filter(|&head| head != heads[node])
            .collect()
    };
    let is_gateway = |&node: &usize| cluster(sim, node).role == Role::Gateway;
    for head in nodes().filter(|&node| heads[node] == node) {
        let (hops, own) = (topology.hops_from(head), cluster(sim, head));
        let members = || nodes().filter(|&node| heads[node] == head && node != head);
        ensure!(members().all(|member| hops[&member] <= 2), "4.1: a member is far from {head}");
        let near =
            |(&other, &hops): (&usize, &usize)| heads[other] == other && (1..3).contains(&hops);
        ensure!(!hops.iter().any(near), "4.2 and 4.3: another head is near {head}");
        let adjacent: BTreeSet<usize> = members().flat_map(borders).collect();
        ensure!(adjacent.iter().all(|other| hops[other] <= 5), "4.4: a head is far from {head}");
        let gateways: Vec<usize> = members().filter(is_gateway).collect();
        let connected: BTreeSet<usize> = gateways.iter().copied().flat_map(borders).collect();
        ensure!(connected == adjacent, "4.5: the cluster of {head} lacks a gateway");

        ensure!(
            own.members.iter().map(|&member| node_at(member)).eq(members()),
            "{head} has the wrong members"
        );
        let far = own.paths.iter().map(|path| (node_at(path.member), node_at(path.via)));
        let is_shortest = |(member, via)| {
            hops[&member] == 2 && hops[&via] == 1 && topology.edge(via, member).is_some()
        };
        ensure!(
            far.clone().all(is_shortest)
                && far.count() == members().filter(|member| hops[member] == 2).count(),
            "{head} has the wrong paths"
        );
        ensure!(
            own.adjacent.iter().map(|other| node_at(other.leader)).eq(adjacent),
            "{head} has the wrong gateway table"
        );

        for &gateway in &gateways {
            let mates = topology.neighbors(gateway).filter(|&mate| heads[mate] == head);
            let mut rivals = mates.flat_map(|mate| topology.neighbors(mate).chain([mate]));
            let outdoes = |rival| {
                rival > gateway
                    && gateways.contains(&rival)
                    && borders(rival).is_superset(&borders(gateway))
            };
            ensure!(!rivals.any(outdoes), "gateway {gateway} is redundant");
        }
    }
    ensure!(heads.iter().all(|&head| heads[head] == head), "a node follows one that is no head");
    Ok(())
}

/// Nodes on a square, and how far they reach.
struct Field {
    places: Vec<Point>,
    range: f64,
}

impl Field {
    fn new(rng: &mut Rng) -> Self {
        let places: Vec<Point> = (0..rng.usize(10..70)).map(|_| [rng.f64(), rng.f64()]).collect();
        Self { range: ((1.5 + 3.0 * rng.f64()) / places.len() as f64).sqrt(), places }
    }

    fn topology(&self) -> Topology {
        Topology::within(&self.places, self.range)
    }
}

#[test]
fn lemmas_4_1_to_4_5_hold_from_the_start_and_after_nodes_move() {
    for_seeds(100, |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut field = Field::new(&mut rng);
        let mut sim = settled(LinkCluster, field.topology(), seed);
        check_clusters(&sim)?;
        ensure!(
            heads(&sim)?.last() == Some(&(field.places.len() - 1)),
            "the highest node is no head"
        );
        for place in field.places.iter_mut().step_by(3) {
            *place = [rng.f64(), rng.f64()];
        }
        sim.set_topology(field.topology())?;
        sim.wait(secs(15))?;
        check_clusters(&sim)
    });
}

#[test]
fn lemma_4_6_a_search_for_a_member_is_answered_and_never_leaves_the_cluster() {
    let longest = AtomicU64::new(0);
    for_seeds(100, |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut sim = settled(LinkCluster, Field::new(&mut rng).topology(), seed);
        let heads = heads(&sim)?;
        let head = *rng.choice(&heads).unwrap();
        let (inside, outside): (Vec<usize>, Vec<usize>) =
            (0..heads.len()).partition(|&node| heads[node] == head);
        for &from in &inside {
            for &to in inside.iter().filter(|&&to| to != from) {
                let requests = total(&sim, |stats| stats.sent.request);
                ensure!(sim.deliver(from, to, secs(1))?.is_some(), "{from} has not found {to}");
                longest.fetch_max(total(&sim, |stats| stats.sent.request) - requests, Relaxed);
            }
        }
        ensure!(outside.iter().all(|&node| sim.daemon(node).unwrap().stats().sent.request == 0));
        Ok(())
    });
    // Two hops up to the head, and two down.
    assert_eq!(longest.into_inner(), 4);
}

#[test]
fn lemma_4_7_a_node_that_has_moved_to_another_cluster_is_found() {
    let moves = AtomicU64::new(0);
    for_seeds(100, |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut field = Field::new(&mut rng);
        let mut sim = settled(LinkCluster, field.topology(), seed);
        for pause in [secs(0), secs(12), secs(0), secs(12)] {
            let before = heads(&sim)?[1];
            field.places[1] = [rng.f64(), rng.f64()];
            sim.set_topology(field.topology())?;
            sim.wait(pause)?;
            if sim.topology().hops_from(0).contains_key(&1) {
                let floods = total(&sim, |stats| stats.discoveries.fallback);
                ensure!(sim.time_to_reach(0, 1, secs(10))?.is_some(), "it was not found");
                ensure!(
                    pause.is_zero() || total(&sim, |stats| stats.discoveries.fallback) == floods
                );
                moves.fetch_add(
                    (cluster(&sim, 1).leader.map(node_at) != Some(before)).into(),
                    Relaxed,
                );
            }
            // Its route ends, and the tables still say where it is.
            sim.wait(secs(12))?;
        }
        Ok(())
    });
    assert!(moves.into_inner() > 150);
}

#[test]
fn a_request_for_a_member_that_has_just_gone_does_not_circle() {
    let mut net = Net::settled(LinkCluster, "S X Y D S-H-X-D H-Y-D X-Y");
    net.stop("D");
    net.wait(millis(2));
    net.send("S", "D");
    net.wait(millis(30));
    assert!(net.total(|stats| stats.sent.request) <= 8);
}

#[test]
fn of_two_heads_that_come_within_two_hops_the_lower_yields() {
    let mut net = Net::settled(LinkCluster, "a b a-A b-B");
    net.link("a-b");
    net.wait(secs(5));
    assert_eq!(net.leaders(), "A B");
    net.link("a-B");
    net.wait(secs(5));
    assert_eq!(net.leaders(), "B");
}

#[test]
fn of_gateways_to_the_same_cluster_the_higher_stays_and_the_other_takes_over_from_it() {
    let mut net = Net::settled(LinkCluster, "f g h A-f-h-B A-g-h");
    let roles = |net: &Net| ["f", "h"].map(|name| net.cluster(name).role);
    assert_eq!(
        (roles(&net), net.cluster("g").role),
        ([Role::Member, Role::Gateway], Role::Gateway)
    );
    net.stop("g");
    net.wait(secs(1));
    assert_eq!(roles(&net), [Role::Gateway; 2]);
}

/// Each node that the head A has located, with the head that it is to be found through.
fn located(net: &Net) -> Vec<(usize, usize)> {
    let places = net.cluster("A").locations.into_iter();
    places.map(|place| (node_at(place.destination), node_at(place.head))).collect()
}

/// A's cluster borders on B's and X's, and B's on C's.
fn four_clusters() -> Net {
    let net = Net::settled(LinkCluster, "s a b c e d p q r u v s-A-a-b-B-c-e-C-u-d A-p-q-X-r-v");
    assert_eq!(net.leaders(), "A B C X");
    net
}

#[test]
fn the_tables_guide_a_second_search_until_they_expire() {
    let mut net = four_clusters();
    let searched = [secs(20), secs(61), secs(1)].map(|pause| {
        let before = net.stats("q").sent.request;
        net.deliver("s", "d");
        net.wait(pause);
        net.stats("q").sent.request > before
    });
    assert_eq!(searched, [true, false, true]);
    assert_eq!(located(&net), [(net.node("d"), net.node("B"))]);
}

#[test]
fn a_member_that_leaves_tells_its_old_head_where_it_went() {
    let mut net = Net::settled(LinkCluster, "s a b A-a-b-B a-s");
    assert_eq!(net.cluster("A").members.len(), 2);
    net.link("s-B");
    net.wait(secs(5));
    assert_eq!(net.cluster("A").members.len(), 1);
    assert_eq!(located(&net), [(net.node("s"), net.node("B"))]);
}

#[test]
fn no_cluster_is_searched_twice_for_one_request() {
    // Three clusters in a ring, and a fourth behind two of them.
    let mut net = Net::settled(
        LinkCluster,
        "a b c d e f g h i j k l m A-a-b-B-c-d-C-e-f-A B-g-h-D C-i-j-D D-k-l-E-m",
    );
    assert_eq!(net.leaders(), "A B C D E");
    net.deliver("A", "m");
    net.wait(secs(1));
    assert_eq!(net.requests(["D", "k", "c", "d"]), [1, 1, 0, 0]);
}

#[test]
fn while_nodes_move_most_requests_go_by_the_tables() {
    for radio in ["field.range = 130", "radio = {}"] {
        let (mut by_tables, mut all) = (0, 0);
        for seed in 1..=4 {
            let sim = played(&format!(
                "duration = '60s'\nsettle = '20s'\nprotocol = 'link-cluster'\nseed = {seed}\nnodes = 40\n{radio}\n\
                 field.size = [450, 450]\nfield.speeds = [1, 10]\nflow = [{{ pairs = 6, rate = 4 }}]"
            ));
            for message in (0..40).flat_map(|node| sent_by(&sim, node)) {
                if let Message::Request(request) | Message::FloodRequest(request) = message {
                    let is_transit = |it: &Extension| matches!(it, Extension::ClusterTransit(_));
                    by_tables += usize::from(request.extensions.iter().any(is_transit));
                    all += 1;
                }
            }
        }
        println!("with {radio}: {by_tables} of {all} requests");
        assert!(4 * by_tables > 3 * all);
    }
}
