//! TCP over links that pass every hello, yet are slow or lose large frames.

use crate::*;

/// Waits until a transfer has carried `bytes` more.
#[track_caller]
fn await_bytes(mesh: &Mesh, transfer: usize, bytes: u64) {
    let before = mesh.transferred(transfer);
    eventually("the transfer gets on", || mesh.transferred(transfer) >= before + bytes);
}

/// Waits until a transfer from node 0 to node 2 of a triangle goes by way of node 1.
#[track_caller]
fn await_detour(mesh: &mut Mesh) {
    let transfer = mesh.start_transfer(0, 2).unwrap();
    eventually("the route avoids the direct link", || mesh.route(0, 2).unwrap() == [0, 1, 2]);
    await_bytes(mesh, transfer, 2_000_000);
}

#[track_caller]
fn assert_loses_no_neighbor(mesh: &Mesh) {
    for node in 0..mesh.topology().count() {
        let events: Vec<Value> = mesh.ask(node, "events").unwrap();
        assert!(events.iter().all(|event| event["kind"] != "neighbor-lost"), "{}", mesh.log(node));
    }
}

#[test]
fn a_transfer_counts_as_no_control_traffic() {
    let mut mesh = running(Cob, Topology::chain(3));
    let transfer = mesh.start_transfer(0, 2).unwrap();
    await_bytes(&mesh, transfer, 10_000_000);
    assert!(mesh.control_traffic().unwrap().bytes < 1_000_000);
}

#[test]
fn a_transfer_leaves_a_slow_link_for_two_fast_ones() {
    let mut mesh = running(Cob, Topology::ring(3));
    eventually("the route is the direct one", || {
        mesh.deliver(0, 2, PATIENCE).unwrap().is_some_and(|arrival| arrival.hops == 1)
    });
    mesh.slow_down(0, 2, 200, 5000).unwrap();

    await_detour(&mut mesh);

    assert_loses_no_neighbor(&mesh);
}

#[test]
fn a_transfer_leaves_a_link_that_loses_its_large_frames() {
    let mut mesh = hosts(Topology::ring(3));
    mesh.lose_large_frames(0, 2, 1200).unwrap();
    mesh.start_all().unwrap();
    // The direct link may never be usable, so only the others are waited for.
    assert_reaches(&mut mesh, 0, 1);
    await_detour(&mut mesh);
}

#[test]
fn a_slow_link_stays_up_while_tcp_fills_a_queue_outside_the_host() {
    let mesh = hosts(Topology::chain(2));
    // Twelve seconds of frames, as a modem may hold.
    mesh.slow_down(0, 1, 100, 150_000).unwrap();
    let mut mesh = settled(mesh);

    let transfer = mesh.start_transfer(0, 1).unwrap();
    (0..4).for_each(|_| await_bytes(&mesh, transfer, 50_000));

    assert_loses_no_neighbor(&mesh);
}
