//! `manetctl` and the control socket, against real daemons.

use manet_proto::Protocol;
use manetlab::netns::{RADIO, Router};
use manetlab::{Mesh, Testbed, Topology};
use serde_json::{Value, json};

use crate::{assert_reaches, await_neighbors, eventually, has_leader, hosts, running, words};

/// The named fields of an object.
fn fields(object: &Value, names: &[&str]) -> Value {
    names.iter().map(|&name| (name, object[name].clone())).collect()
}

#[test]
fn each_command_answers_as_json_and_as_a_table() {
    let mut mesh = running(Protocol::Cob, Topology::chain(3));
    assert_reaches(&mut mesh, 0, 2);
    eventually("there is a leader", || has_leader(&mesh, 0));
    let ask = |command| mesh.ask::<Value>(0, command).unwrap();

    let status =
        json!({"address": "10.77.0.1", "protocol": "cob", "version": env!("CARGO_PKG_VERSION")});
    assert_eq!(fields(&ask("status"), &["address", "protocol", "version"]), status);
    let neighbor = json!({"address": "10.77.0.2", "interface": RADIO, "usable": true});
    assert_eq!(fields(&ask("neighbors")[0], &["address", "interface", "usable"]), neighbor);
    let route = json!({"destination": "10.77.0.3", "next_hop": "10.77.0.2", "hops": 2});
    assert!(
        ask("routes")
            .as_array()
            .unwrap()
            .iter()
            .any(|each| fields(each, &["destination", "next_hop", "hops"]) == route)
    );
    let (cluster, stats) = (ask("cluster"), ask("stats"));
    assert!(
        cluster["role"].is_string() && cluster["level"].is_u64() && cluster["members"].is_array()
    );
    assert!(["hello", "request", "reply", "error"].iter().all(|kind| stats["sent"][kind].is_u64()));
    assert!(
        ["started", "found", "failed", "fallback"]
            .iter()
            .all(|end| stats["discoveries"][end].is_u64())
    );

    for (command, expected) in [
        ("status", "address 10.77.0.1 (n1) in 10.77.0.0/16"),
        ("neighbors", "10.77.0.2 (n2) air0"),
        ("routes", "10.77.0.3 (n3) 10.77.0.2 (n2) air0 2"),
        ("cluster", "role "),
        ("stats", "sent hello"),
    ] {
        let text = mesh.manetctl(0, command).unwrap();
        assert!(words(&text).contains(expected), "{text}");
    }
}

#[test]
fn cluster_shows_the_leaders_at_each_level_and_the_gateways_to_the_next() {
    let mut mesh = Mesh::new(Router::Manetd(Protocol::Arch), Topology::chain(3)).unwrap();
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
    shows(
        0,
        &format!(
            "role leader members 10.77.0.2 (n2) {own} 1 10.77.0.1 (n1) 0 2 10.77.0.3 (n3) 1 {next} 10.77.0.3 (n3) 2 10.77.0.2 (n2)"
        ),
    );
    shows(
        2,
        &format!(
            "role leader at level 2 members 10.77.0.2 (n2) {own} 1 10.77.0.3 (n3) 0 2 10.77.0.3 (n3) 0 {next} 10.77.0.1 (n1) 2 10.77.0.2 (n2)"
        ),
    );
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
    let mut mesh = Mesh::new(Router::Manetd(Protocol::LinkCluster), Topology::chain(5)).unwrap();
    for node in [0, 4, 1, 3, 2] {
        mesh.start(node).unwrap();
        eventually("it has a head", || has_leader(&mesh, node));
    }
    eventually("a head shows its far member, its gateway and a location", || {
        assert_reaches(&mut mesh, 0, 4);
        let tables = [0, 4].map(|head| words(&mesh.manetctl(head, "cluster").unwrap()));
        let has_all = |text: &String| {
            ["FAR MEMBER VIA 10.77.0.3", "GATEWAYS 10.77.0.", "BEYOND LEADER"]
                .iter()
                .all(|part| text.contains(part))
        };
        tables.iter().any(has_all)
    });
}

#[test]
fn neighbors_with_different_protocols_both_say_so() {
    let mut mesh = hosts(Topology::chain(2));
    let config = mesh.config(1).replace("\"cob\"", "\"arc-aodv\"");
    std::fs::write(mesh.dir(1).join("config"), config).unwrap();
    mesh.start_all().unwrap();
    for (node, other, theirs) in [(0, "10.77.0.2", "arc-aodv"), (1, "10.77.0.1", "cob")] {
        let reason = format!("it runs {theirs}");
        eventually("the log says so", || {
            mesh.log(node).contains(&format!("not routing through {other}: {reason}"))
        });
        let table = mesh.manetctl(node, "neighbors").unwrap();
        assert!(table.contains(other) && table.contains(&reason), "{table}");
    }
}
