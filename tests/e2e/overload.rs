//! More than real use brings: the daemon refuses and counts it, and its flows go on.

use manet_proto::control::Status;
use manet_proto::stats::Stats;
use manetlab::netns::{Overload, Running};

use crate::*;

/// Overloads node 1 of a line of five until its `figure` is above `goal`, while it relays a flow that must
/// lose nothing. It must then still find a node that it has had nothing to do with.
fn endure(overloads: &[Overload], figure: fn(&Mesh) -> u64, goal: u64) -> Stats {
    let mut mesh = first_settled(line(Cob, 5, 1), 5);
    mesh.set_link(1, 5, Some(0.0)).unwrap();
    assert_reaches(&mut mesh, 0, 2);
    losing_nothing(open_exchange(&mesh, 0, 2, address(2)), || {
        let start = |overload: &Overload| overload.start(&mesh, Cob, 1, 5).unwrap();
        let _running: Vec<Running> = overloads.iter().map(start).collect();
        // A busy machine takes long to get there, so each tenth of the way has its own deadline.
        for tenths in 1..=10 {
            eventually("the overload grows", || figure(&mesh) > goal * tenths / 10);
        }
        mesh.manetctl(1, "neighbors").unwrap();
        let mut exchange = open_exchange(&mesh, 1, 4, address(4));
        eventually("a new destination is found", || {
            exchange.once(Duration::from_millis(200)).is_some()
        });
    });
    assert!(![0, 2].into_iter().any(|node| mesh.log(node).contains("is lost")));
    mesh.ask(2, "stats").unwrap()
}

/// The routes that node 1 holds while it has more than 250 neighbours.
fn routes_in_crowd(mesh: &Mesh) -> u64 {
    let status: Status = mesh.ask(1, "status").unwrap();
    if status.neighbors > 250 { status.routes as u64 } else { 0 }
}

fn refused(mesh: &Mesh) -> u64 {
    stats(mesh, 1).dropped.over_limit
}

#[test]
fn a_daemon_holds_250_neighbors_and_10000_routes() {
    endure(&[Overload::Crowd], routes_in_crowd, 10_000);
}

#[test]
fn a_sweep_of_the_prefix_does_not_flood_the_air() {
    let neighbor = endure(&[Overload::Sweep], refused, 60_000);
    assert!(neighbor.sent.request < 2000, "{neighbor:?}");
}

#[test]
fn a_flooding_neighbor_starves_no_other() {
    let neighbor = endure(&[Overload::FloodingNeighbor], refused, 500_000);
    assert!(neighbor.sent.request < 10_000, "{neighbor:?}");
}

#[test]
fn slow_silent_and_oversized_clients_stall_nothing() {
    endure(&[Overload::Clients, Overload::Crowd], routes_in_crowd, 10_000);
}

#[test]
fn flows_that_fill_a_slow_link_for_a_minute_break_nothing() {
    let mut mesh = running(Cob, Topology::chain(4));
    assert_reaches(&mut mesh, 0, 3);
    // The relay's queue is the one that fills, and its neighbours cannot see it.
    for (node, rate) in [(0, 20), (1, 1), (2, 2), (3, 20)] {
        let queue = format!("tbf rate {rate}mbit burst 4k latency 400ms");
        mesh.host(node).run(&format!("tc qdisc add dev {RADIO} root {queue}")).unwrap();
    }
    let _floods = [(0, 3), (3, 0)].map(|(from, to)| {
        let socket = udp(&mesh, from, "0.0.0.0:0");
        Running::repeating(move || {
            (0..15).for_each(|_| _ = socket.send_to(&[0; 1400], (address(to), 9)));
            std::thread::sleep(Duration::from_millis(10));
        })
    });
    mesh.wait(Duration::from_secs(60)).unwrap();
    for relay in [1, 2] {
        let queue = mesh.host(relay).run(&format!("tc -s qdisc show dev {RADIO}")).unwrap();
        assert!(!queue.contains("dropped 0,"));
    }
    (0..4).for_each(|node| assert!(!mesh.log(node).contains("is lost"), "{}", mesh.log(node)));
}
