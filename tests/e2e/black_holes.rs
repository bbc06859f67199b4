//! Nodes that answer hellos and keepalives, and drop data.

use manetlab::netns::SERVER;

use crate::*;

#[track_caller]
fn await_route(mesh: &mut Mesh, route: &[usize]) {
    let (from, to) = (route[0], route[route.len() - 1]);
    eventually(&format!("a stream arrives by {route:?}"), || {
        let packets = mesh.stream(from, to, Duration::from_millis(500)).unwrap();
        let first = mesh.sent()[packets.start];
        first.arrival.is_some() && mesh.route(from, to).is_ok_and(|taken| taken == route)
    });
}

#[test]
fn every_protocol_routes_around_a_relay_that_drops() {
    for (protocol, hook) in
        Protocol::ALL.into_iter().zip(["forward", "prerouting", "postrouting"].iter().cycle())
    {
        let mut mesh = running(protocol, Topology::ring(5));
        await_route(&mut mesh, &[0, 1, 2]);
        block(&mesh, 1, hook);
        await_route(&mut mesh, &[0, 4, 3, 2]);
        let packets = mesh.stream(0, 2, Duration::from_secs(3)).unwrap();
        assert_reaches(&mut mesh, 0, 2);
        assert!(mesh.sent()[packets].iter().all(|packet| packet.arrival.is_some()), "{protocol}");
    }
}

#[test]
fn a_relay_that_drops_for_one_destination_is_left_and_used_again_after_its_fix() {
    let mut mesh = running(Cob, Topology::new(6, [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 5)]));
    let rules = "table inet wall { chain out { type filter hook forward priority 0; ip daddr 10.77.0.3 drop; }; }";
    mesh.host(1).feed("nft -f -", rules).unwrap();
    let _other = spawn(
        mesh.host(0)
            .command("ping")
            .args(["-q", "-i", "0.05", "10.77.0.6"])
            .stdout(std::process::Stdio::null()),
    );
    await_route(&mut mesh, &[0, 4, 3, 2]);
    assert_reaches(&mut mesh, 0, 5);

    await_output(&mesh, 1, "doctor", 5, &["the chain out of the table inet wall"]);
    run_fixes(&mesh, 1, &ctl(&mesh, 1, "doctor").1);
    await_route(&mut mesh, &[0, 1, 2]);
    await_output(&mesh, 1, "doctor", 0, &["No problems"]);
}

/// Five nodes in a line, of which node 4 has a sound uplink and node 1 announces one. Nodes 0 and 2 use them.
fn with_two_exit_nodes(near_uplink: impl Fn(&Mesh)) -> Mesh {
    let mesh = line(Cob, 5, 1);
    mesh.uplink(4, 5).unwrap();
    near_uplink(&mesh);
    for (node, key) in [(0, "reach"), (1, "announce"), (2, "reach"), (4, "announce")] {
        configure(&mesh, node, &format!("{key} = ['0.0.0.0/0']"), "");
    }
    first_settled(mesh, 5)
}

#[test]
fn flows_leave_an_exit_node_that_lacks_nat_or_drops_them() {
    for fault in [
        "delete table inet nat",
        "add chain inet nat wall { type filter hook forward priority 0; iifname manet0 oifname to5 drop; }",
    ] {
        let mesh = with_two_exit_nodes(|mesh| mesh.uplink(1, 5).unwrap());
        mesh.host(1).feed("nft -f -", fault).unwrap();
        let (client, server) = connect_to(&mesh, 0, 5, SERVER.into());
        assert_carries(&client, &server, 100_000);
        await_log(
            &mesh,
            0,
            "198.51.100.1 answers through exit node 10.77.0.5, and not through 10.77.0.2",
        );

        mesh.host(5).ip("address add 192.0.2.1/32 dev lo").unwrap();
        assert!(open_exchange(&mesh, 0, 5, [192, 0, 2, 1]).once(PATIENCE).is_some());
    }
}

#[test]
fn an_uplink_that_leads_back_into_the_mesh_is_withdrawn() {
    let mesh = with_two_exit_nodes(|mesh| {
        mesh.lan(2, 1, 8).and(mesh.host(2).set("ipv4/ip_forward", "1")).unwrap();
        for (node, interface) in [(2, "manet0"), (1, "to2")] {
            let nat = format!(
                "table inet nat {{ chain out {{ type nat hook postrouting priority srcnat; oifname {interface} masquerade; }}; }}"
            );
            mesh.host(node).feed("nft -f -", &nat).unwrap();
        }
    });
    for client in [0, 2] {
        let mut exchange = open_exchange(&mesh, client, 5, SERVER);
        eventually("the client gets out", || exchange.once(PATIENCE / 100).is_some());
    }
    await_log(&mesh, 1, "not announcing 0.0.0.0/0: its packets come back from the mesh");
}
