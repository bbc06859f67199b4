//! No datagram, and no packet inside a session, stops WireGuard or gets a packet in from another node's address.

#![no_main]

#[expect(dead_code, unused_imports, reason = "a part of it serves the rest of the daemon")]
#[path = "../daemon/src/datapath/encryption/wireguard/mod.rs"]
mod wireguard;

use manet_proto::wire::Ends;
use manet_proto::{Addresses, Instant, NodeId};
use wireguard::{Action, Plain, WireGuard};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let meshes = ["10.77.0.1/16", "10.77.0.2/16"].map(|address| Addresses {
        address: address.parse().expect("it is an address"),
        prefix6: "fd77::/64".parse().ok(),
    });
    let (ids, now): ([NodeId; 2], _) = (meshes.map(|mesh| mesh.node()), Instant::ZERO);
    let mut nodes = meshes.map(|mesh| WireGuard::new(mesh, now));
    nodes.iter_mut().for_each(|node| node.set_keys(now, &[[1; 32].into()]));
    let mut in_flight = vec![(1, bytes.to_vec())];
    let act = |from: usize, in_flight: &mut Vec<_>, action: Action| match action {
        Action::Send { message, .. } => in_flight.push((1 - from, message.to_vec())),
        Action::Deliver(packet) => {
            let source = Ends::of(packet).and_then(|ends| meshes[from].node_at(ends.source));
            assert_eq!(source, Some(ids[1 - from]));
        }
        _ => {}
    };
    nodes[0].send(now, ids[1], Plain { dscp: 0, bytes }, &mut |it| act(0, &mut in_flight, it));
    while let Some((to, message)) = in_flight.pop() {
        nodes[to].receive(now, ids[1 - to], 0, &message, &mut |it| act(to, &mut in_flight, it));
    }
});
