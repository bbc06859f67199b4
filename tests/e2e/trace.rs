//! `manetctl trace`, on a way that works and on each kind that does not.

use crate::*;

#[test]
fn a_trace_shows_the_search_and_each_hop_both_ways() {
    for protocol in Protocol::ALL {
        let mesh = running(protocol, Topology::chain(4));
        eventually("there are clusters", || protocol != Cob || has_leader(&mesh, 0));
        await_output(&mesh, 0, "address n4", 0, &[]);
        assert!(ctl(&mesh, 0, "trace n4").1.contains("route was found in"));
        let shown = [
            "3 of 3 answered",
            "there 10.77.0.1 (n1) 10.77.0.2 (n2) -",
            "back 10.77.0.4 (n4) 10.77.0.3 (n3)",
            "3 hops there, and 3 back",
        ];
        await_output(&mesh, 0, "trace n4", 0, &shown);
        let again: Value = mesh.ask(1, "--node n1 trace n4").unwrap();
        assert_eq!(again["search_ms"], Value::Null);
        assert_eq!(again["there"][2]["link"]["address"], "10.77.0.4");
    }
}

#[test]
fn a_trace_names_the_node_whose_firewall_drops_it() {
    for (node, hook, problem) in [
        (2, "forward", "the pings are sent to 10.77.0.3 (n3), which passes none on"),
        (3, "input", "the pings are sent to 10.77.0.4 (n4), which answers none"),
        (0, "input", "the answers are sent to 10.77.0.1 (n1), which takes none"),
    ] {
        let mesh = running(Cob, Topology::chain(4));
        block(&mesh, node, hook);
        await_output(&mesh, 0, "trace n4", 5, &["0 of 3 answered", problem]);
    }
}

#[test]
fn a_trace_tells_a_way_that_loses_only_large_packets_and_one_that_hides() {
    let mesh = running(Cob, Topology::chain(4));
    let rules = "table inet sieve { chain in { type filter hook prerouting priority 0; meta length > 500 drop; }; }";
    mesh.host(2).feed("nft -f -", rules).unwrap();
    let shown = ["size: small pings get through, but those of a kilobyte end at 10.77.0.3"];
    await_output(&mesh, 0, "trace n4", 5, &shown);
    configure(&mesh, 2, "remote_queries = false", "");
    mesh.hang_up(2).unwrap();
    let shown = ["end at or after 10.77.0.3 (n3), which does not tell: it refuses"];
    await_output(&mesh, 0, "trace n4", 5, &shown);
}

#[test]
fn a_trace_with_no_route_says_where_the_way_ends() {
    let mut mesh = line(Cob, 4, 0);
    mesh.set_link(2, 3, None).unwrap();
    edit_config(&mesh, 3, "\"cob\"", "\"owl\"");
    let mut mesh = first_settled(mesh, 4);
    let shown = ["no route was found in", "no node of this mesh hears 10.77.0.4"];
    await_output(&mesh, 0, "trace 10.77.0.4", 5, &shown);
    mesh.set_link(2, 3, Some(0.0)).unwrap();
    let shown = ["the way ends at 10.77.0.3 (n3), which has heard 10.77.0.4: it runs owl"];
    await_output(&mesh, 0, "trace 10.77.0.4", 5, &shown);
}

#[test]
fn a_trace_tries_a_full_size_packet_and_puts_up_with_a_smaller_mtu() {
    let mesh = hosts(Topology::chain(4));
    mesh.host(2).ip("link set air0 mtu 1300").unwrap();
    let mesh = settled(mesh);
    await_output(&mesh, 0, "trace n4", 0, &["and one of 1500 bytes"]);
    let rules = "table netdev sieve { chain in { type filter hook ingress device air0 priority 0; meta protocol ip meta length > 1200 drop; }; }";
    mesh.host(3).feed("nft -f -", rules).unwrap();
    await_output(
        &mesh,
        0,
        "trace n4",
        5,
        &["size: pings of a kilobyte get through, but none of 1500 bytes"],
    );
}
