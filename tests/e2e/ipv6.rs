//! IPv6 between nodes.

use std::io::{Read, Write};
use std::net::Ipv6Addr;

use manet_proto::control::RouteStatus;

use crate::*;

fn running(protocol: Protocol, topology: Topology) -> Mesh {
    let mut mesh = hosts_for(protocol, topology);
    mesh.configure("prefix6 = 'fd77::/64'");
    settled(mesh)
}

fn address6(node: usize) -> Ipv6Addr {
    format!("fd77::{}", address(node)).parse().unwrap()
}

#[test]
fn a_first_ping_in_fragments_is_answered_and_its_route_serves_both_families() {
    for protocol in Protocol::ALL {
        let mesh = running(protocol, Topology::chain(4));
        assert_pings(&mesh, 0, "-s 5000 fd77::10.77.0.4");
        let held = stats(&mesh, 0).packets.held;
        assert_pings(&mesh, 0, "10.77.0.4");
        assert_eq!(stats(&mesh, 0).packets.held, held);
    }
}

#[test]
fn traffic_in_ipv6_alone_keeps_its_route_in_use_and_gets_it_repaired() {
    let mut mesh = running(Cob, Topology::ring(6));
    let mut exchange = open_exchange(&mesh, 0, 3, address6(3));
    assert_eq!(exchange.once(PATIENCE), Some(address6(0).into()));
    let since_use = |mesh: &Mesh| {
        let routes: Vec<RouteStatus> = mesh.ask(0, "routes").unwrap();
        routes.iter().find_map(|route| route.last_used_ms)
    };
    eventually("the route rests", || since_use(&mesh) > Some(1000));
    eventually("it is seen in use", || {
        exchange.once(PATIENCE).is_some() && since_use(&mesh).is_some_and(|since| since < 1000)
    });

    let (mut client, mut server) = connect_to(&mesh, 0, 3, address6(3).into());
    let route = mesh.route(0, 3).unwrap();
    mesh.set_link(route[1], route[2], None).unwrap();
    client.write_all(b"after the cut").unwrap();
    server.read_exact(&mut [0; 13]).unwrap();
}

#[test]
fn icmpv6_tells_of_an_absent_host_a_spent_hop_limit_and_a_small_mtu() {
    let mesh = running(Cob, Topology::chain(4));
    assert_has(&ping(&mesh, 0, "fd77::10.77.0.99"), &["From fd77::a4d:1", "Address unreachable"]);
    assert_has(&ping(&mesh, 0, "-t 2 fd77::10.77.0.4"), &["From fd77::a4d:3", "Time exceeded"]);

    mesh.host(1).ip("link set air0 mtu 1400").unwrap();
    mesh.host(1).set("ipv6/conf/air0/mtu", "1300").unwrap();
    let large = ping(&mesh, 0, "-M do -s 1300 fd77::10.77.0.4");
    assert_has(&large, &["From fd77::a4d:2", "mtu=1300"]);
}
