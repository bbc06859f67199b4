//! Nodes with several interfaces, and nodes that would rather not relay.

use manet_proto::control::RouteStatus;

use crate::*;

/// Joins two nodes by a cable as well. `radio` and `cable` are lines for those interfaces' sections.
fn wire(mesh: &Mesh, [a, b]: [usize; 2], radio: &str, cable: &str) {
    mesh.cable(a, b).unwrap();
    for (own, other) in [(a, b), (b, a)] {
        configure(mesh, own, "", &format!("{radio}\n[[interface]]\nname = 'to{other}'\n{cable}"));
    }
}

/// Keeps traffic flowing until it takes a route that is as `wanted`.
fn await_route(mesh: &Mesh, to: usize, wanted: impl Fn(&RouteStatus) -> bool) {
    let address = manetlab::address(to);
    let mut exchange = open_exchange(mesh, 0, to, address);
    eventually("the route is the better one", || {
        let routes: Vec<RouteStatus> = mesh.ask(0, "routes").unwrap_or_default();
        exchange.once(PATIENCE / 100).is_some()
            && routes.iter().any(|route| route.destination == address.into() && wanted(route))
    });
}

#[test]
fn a_route_crosses_from_one_interface_to_another() {
    for protocol in Protocol::ALL {
        let mut mesh = hosts_for(protocol, Topology::new(4, [(0, 1), (2, 3)]));
        wire(&mesh, [1, 2], "", "");
        mesh.start_all().unwrap();
        assert_reaches(&mut mesh, 0, 3);
        assert_reaches(&mut mesh, 3, 0);
    }
}

#[test]
fn of_two_links_to_a_neighbor_the_cheaper_is_used_while_it_works() {
    for (radio, cable, better, worse) in
        [("cost = 10", "", "to1", "air0"), ("", "cost = 20", "air0", "to1")]
    {
        let mut mesh = line(Cob, 2, 0);
        wire(&mesh, [0, 1], radio, cable);
        mesh.start_all().unwrap();
        eventually("both links work", || usable_neighbors(&mesh, 0) == 2);
        await_route(&mesh, 1, |route| route.interface == better);
        mesh.host(0).ip(&format!("link set {better} down")).unwrap();
        await_route(&mesh, 1, |route| route.interface == worse);
    }
}

#[test]
fn two_hops_by_cable_beat_one_through_the_air() {
    for protocol in Protocol::ALL {
        let mut mesh = hosts_for(protocol, Topology::new(3, [(0, 2)]));
        [0, 2].into_iter().for_each(|end| wire(&mesh, [end, 1], "cost = 10", ""));
        configure(&mesh, 1, "", "[[interface]]\nname = 'to0'\n[[interface]]\nname = 'to2'");
        mesh.start_all().unwrap();
        assert_reaches(&mut mesh, 0, 2);
        await_route(&mesh, 2, |route| (route.hops, route.distance) == (2, 8));
    }
}

#[test]
fn a_node_relays_as_a_last_resort_or_never() {
    for relay in ["last-resort", "never"] {
        let mesh = hosts_for(Cob, Topology::ring(6));
        configure(&mesh, 1, &format!("relay = '{relay}'"), "");
        let mut mesh = settled(mesh);
        await_route(&mesh, 2, |route| route.hops == 4);
        mesh.stop(4).unwrap();
        if relay == "never" {
            await_unreachable(&mesh, 0, 3);
            ["10.77.0.1", "10.77.0.3"].into_iter().for_each(|to| assert_pings(&mesh, 1, to));
        } else {
            await_route(&mesh, 2, |route| route.hops == 2);
        }
    }
}
