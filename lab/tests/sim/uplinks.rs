//! Traffic to and from the internet and a LAN, which crosses the mesh in tunnels. The simulator
//! fails a run in which routes or tunnels loop.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use ipnet::{IpNet, Ipv4Net};
use manet_proto::wire::ExitPriority;
use manet_proto::{Outage, Protocol};
use manetlab::{Sim, Testbed, Topology, address};

use crate::chaos::chaos_with;
use crate::net::{every_protocol, millis, secs, settled};
use crate::seeds::for_seeds;

const INTERNET: IpNet = IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::UNSPECIFIED, 0));
const SERVER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
const LAN: IpNet = IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(192, 168, 4, 0), 24));
const LAN_HOST: Ipv4Addr = Ipv4Addr::new(192, 168, 4, 2);

/// The nodes with an uplink to the internet, and the node with the LAN.
const EXITS: [usize; 2] = [0, 1];
const LAN_NODE: usize = 2;

/// The node at which packets enter the mesh, their source and their destination.
type Flow = (usize, Ipv4Addr, Ipv4Addr);

/// Gives the exit nodes their uplinks and one node its LAN, and lets every node reach both.
fn connect(sim: &mut Sim) {
    for node in 0..sim.topology().count() {
        sim.configure(node, |settings| settings.reach = vec![INTERNET, LAN]);
    }
    EXITS.into_iter().for_each(|exit| sim.set_uplinks(exit, &[(INTERNET, None)]));
    sim.set_uplinks(LAN_NODE, &[(LAN, None)]);
}

/// The flows from the LAN and from each plain node to the internet, and those back.
fn flows(sim: &Sim) -> Vec<Flow> {
    let nodes = (LAN_NODE..sim.topology().count()).map(|node| (node, address(node)));
    nodes
        .chain([(LAN_NODE, LAN_HOST)])
        .flat_map(|(node, host)| [(node, host, SERVER), (EXITS[node % 2], SERVER, host)])
        .collect()
}

/// Sends twenty packets a second until one arrives, and gives the last node that it passed.
fn exit_within(sim: &mut Sim, flow: Flow, limit: Duration) -> Result<usize> {
    let ((node, source, destination), end) = (flow, sim.now() + limit);
    let (mut packets, mut exit) = (Vec::new(), None);
    while exit.is_none() && sim.now() < end {
        packets.push(sim.send_outside(node, source, destination));
        sim.wait(millis(50))?;
        exit = packets.iter().find_map(|&packet| sim.exit_of(packet));
    }
    exit.with_context(|| format!("no packet of {flow:?} has arrived within {limit:?}"))
}

#[test]
fn a_packet_leaves_by_the_nearest_exit_node_and_is_refused_when_there_is_none() {
    let mut sim = settled(Protocol::Cob, Topology::new(5, [(0, 3), (3, 4), (4, 2), (2, 1)]), 1);
    connect(&mut sim);
    sim.wait(secs(2)).unwrap();
    let send = |sim: &mut Sim| {
        let packet = sim.send_outside(3, address(3), SERVER);
        sim.wait(secs(2)).unwrap();
        (sim.exit_of(packet), sim.refused_at(packet).is_some())
    };
    assert_eq!(send(&mut sim), (Some(0), false));
    sim.set_uplinks(0, &[(INTERNET, Some(Outage::NoRoute))]);
    sim.wait(secs(1)).unwrap();
    assert_eq!(send(&mut sim), (Some(1), false));
    sim.stop(1).unwrap();
    sim.wait(secs(1)).unwrap();
    assert_eq!(send(&mut sim), (None, true));
}

#[test]
fn a_nearer_exit_node_of_low_priority_is_used_only_while_the_other_is_gone_or_for_its_own_flows() {
    let (phone, cable, node) = (0, 1, 3);
    let mut sim = settled(Protocol::Cob, Topology::new(5, [(0, 3), (3, 4), (4, 2), (2, 1)]), 1);
    connect(&mut sim);
    let exit_for = |sim: &mut Sim, server| {
        sim.wait(secs(2)).unwrap();
        let exit = exit_within(sim, (node, address(node), server), secs(1)).unwrap();
        sim.send_outside(exit, server, address(node));
        exit
    };
    assert_eq!(exit_for(&mut sim, SERVER), phone);
    sim.configure(phone, |settings| settings.announce_priority = ExitPriority(50));
    assert_eq!(exit_for(&mut sim, SERVER), cable);
    sim.set_uplinks(cable, &[(INTERNET, Some(Outage::NoRoute))]);
    assert_eq!(exit_for(&mut sim, SERVER), phone);
    sim.set_uplinks(cable, &[(INTERNET, None)]);
    assert_eq!(exit_for(&mut sim, SERVER), cable);

    let caller = Ipv4Addr::new(198, 51, 100, 9);
    sim.send_outside(phone, caller, address(node));
    assert_eq!([exit_for(&mut sim, caller), exit_for(&mut sim, caller)], [phone; 2]);
}

#[test]
fn no_chaos_makes_tunnels_loop_and_afterwards_traffic_flows_and_fails_over() {
    every_protocol(|protocol| {
        for_seeds(60, |seed| {
            let mut rng = Rng::with_seed(!seed);
            let mut sim = chaos_with(protocol, seed, 10, secs(6), |sim| {
                if sim.now().is_zero() {
                    connect(sim);
                }
                if rng.f64() < 0.1 {
                    let outages = [None, None, Some(Outage::NoRoute), Some(Outage::NoAnswer)];
                    let (exit, outage) = (EXITS[rng.usize(..2)], outages[rng.usize(..4)]);
                    sim.set_uplinks(exit, &[(INTERNET, outage)]);
                }
                let (node, source, destination) = rng.choice(flows(sim)).unwrap();
                sim.send_outside(node, source, destination);
            })?;

            // A ring keeps the other nodes connected when an exit node dies.
            let count = sim.topology().count();
            (0..count).try_for_each(|node| sim.set_link(node, (node + 1) % count, Some(0.0)))?;
            connect(&mut sim);
            for flow in flows(&sim) {
                exit_within(&mut sim, flow, secs(5))?;
            }

            let flow = (LAN_NODE, LAN_HOST, SERVER);
            sim.wait(secs(5))?;
            let first = exit_within(&mut sim, flow, secs(5))?;
            sim.wait(secs(1))?;
            match seed % 3 {
                0 => sim.set_uplinks(first, &[(INTERNET, Some(Outage::NoAnswer))]),
                1 => sim.stop(first)?,
                _ => sim.kill(first)?,
            }
            let second = exit_within(&mut sim, flow, secs(5))?;
            ensure!(second != first, "packets still leave by node {first}");
            Ok(())
        });
    });
}
