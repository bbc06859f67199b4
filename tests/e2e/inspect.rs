//! `manetctl` and the control socket, against real daemons.

use serde_json::json;

use crate::*;

/// Whether `object` has each of the `wanted` fields, with the same value.
fn includes(object: &Value, wanted: Value) -> bool {
    wanted.as_object().unwrap().iter().all(|(name, value)| object[name] == *value)
}

#[test]
fn each_command_answers_as_json_and_as_a_table() {
    let mut mesh = running(Cob, Topology::chain(3));
    assert_reaches(&mut mesh, 0, 2);
    eventually("there is a leader", || has_leader(&mesh, 0));
    let ask = |command| mesh.ask::<Value>(0, command).unwrap();

    let status =
        json!({"address": "10.77.0.1", "protocol": "cob", "version": env!("CARGO_PKG_VERSION")});
    assert!(includes(&ask("status"), status), "{}", ask("status"));
    let neighbor = json!({"address": "10.77.0.2", "interface": RADIO, "usable": true});
    assert!(includes(&ask("neighbors")[0], neighbor), "{}", ask("neighbors"));
    let route = json!({"destination": "10.77.0.3", "next_hop": "10.77.0.2", "hops": 2});
    assert!(ask("routes").as_array().unwrap().iter().any(|each| includes(each, route.clone())));
    let (cluster, stats) = (ask("cluster"), ask("stats"));
    assert!(
        cluster["role"].is_string() && cluster["level"].is_u64() && cluster["members"].is_array()
    );
    assert!(["hello", "request", "reply", "error"].iter().all(|kind| stats["sent"][kind].is_u64()));
    let stages = ["started", "found", "failed", "fallback"];
    assert!(stages.iter().all(|stage| stats["discoveries"][stage].is_u64()));

    for (command, expected) in [
        ("status", "address 10.77.0.1 (n1) in 10.77.0.0/16"),
        ("neighbors", "10.77.0.2 (n2) air0"),
        ("routes", "10.77.0.3 (n3) 10.77.0.2 (n2) air0 2"),
        ("cluster", "role "),
        ("stats", "sent hello"),
    ] {
        assert_has(&words(&mesh.manetctl(0, command).unwrap()), &[expected]);
    }
}

#[test]
fn cluster_shows_the_leaders_at_each_level_and_the_gateways_to_the_next() {
    let mut mesh = hosts_for(Protocol::Arch, Topology::chain(3));
    for node in [0, 2, 1] {
        mesh.start(node).unwrap();
        eventually("it has a leader", || has_leader(&mesh, node));
    }
    // Names come with a map, which goes only as far as the links that are up.
    await_neighbors(&mesh);
    let shows = |node, text: &str| {
        mesh.manetctl(node, "map").unwrap();
        eventually(text, || words(&mesh.manetctl(node, "cluster").unwrap()) == text);
    };
    let (own, next) = ("LEVEL LEADER CLUSTER HOPS", "ADJACENT LEADER HOPS GATEWAYS");
    let [a, b, c] = [1, 2, 3].map(|host| format!("10.77.0.{host} (n{host})"));
    shows(0, &format!("role leader members {b} {own} 1 {a} 0 2 {c} 1 {next} {c} 2 {b}"));
    shows(2, &format!("role leader at level 2 members {b} {own} 1 {c} 0 2 {c} 0 {next} {a} 2 {b}"));
    assert!(mesh.log(2).contains("now a leader at level 2"));
}

#[test]
fn hints_shows_what_owl_has_learnt_and_overheard() {
    let mut mesh = running(Protocol::Owl, Topology::new(4, [(0, 1), (1, 2), (1, 3)]));
    eventually("the node beside the route has a hint", || {
        assert_reaches(&mut mesh, 0, 2);
        mesh.manetctl(3, "map").unwrap();
        words(&mesh.manetctl(3, "hints").unwrap()).contains("10.77.0.3 (n3) 10.77.0.2 (n2) 2 2 yes")
    });
    assert_eq!(mesh.ask::<Value>(3, "hints").unwrap()[0]["preferred"], "10.77.0.2");
}

#[test]
fn cluster_shows_a_heads_member_and_gateway_tables() {
    let mut mesh = hosts_for(Protocol::LinkCluster, Topology::chain(5));
    for node in [0, 4, 1, 3, 2] {
        mesh.start(node).unwrap();
        eventually("it has a head", || has_leader(&mesh, node));
    }
    eventually("a head shows its far member, its gateway and a location", || {
        assert_reaches(&mut mesh, 0, 4);
        let tables = [0, 4].map(|head| words(&mesh.manetctl(head, "cluster").unwrap()));
        let parts = ["FAR MEMBER VIA 10.77.0.3", "GATEWAYS 10.77.0.", "BEYOND LEADER"];
        tables.iter().any(|text| parts.iter().all(|part| text.contains(part)))
    });
}

#[test]
fn neighbors_with_different_protocols_both_say_so() {
    let mut mesh = hosts(Topology::chain(2));
    edit_config(&mesh, 1, "\"cob\"", "\"arc-aodv\"");
    mesh.start_all().unwrap();
    for (node, other, theirs) in [(0, "10.77.0.2", "arc-aodv"), (1, "10.77.0.1", "cob")] {
        let reason = format!("it runs {theirs}");
        await_log(&mesh, node, &format!("not routing through {other}: {reason}"));
        assert_has(&mesh.manetctl(node, "neighbors").unwrap(), &[other, &reason]);
    }
}
