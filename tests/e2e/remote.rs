//! `manetctl --node`, and names in place of addresses.

use crate::control::{control_socket, raw_answer};
use crate::*;

#[test]
fn every_command_that_looks_runs_on_a_far_node_through_firewalls() {
    let mesh = running(Cob, Topology::chain(4));
    for (node, hook) in [(1, "forward"), (2, "forward"), (3, "input"), (3, "output")] {
        block(&mesh, node, hook);
    }
    for (command, shown) in [
        ("status", "address 10.77.0.4 (n4)"),
        ("neighbors", "10.77.0.3 (n3) air0"),
        ("routes", "No routes"),
        ("cluster", "role"),
        ("prefixes", "No prefixes"),
        ("hints", "No hints"),
        ("sensors", "SENSOR"),
        ("stats", "sent hello"),
        ("events", "runs cob as 10.77.0.4/16"),
        ("metrics", "name=\"n4\""),
        ("map", "CLUSTER 10.77.0.4 (n4) -"),
        ("doctor", "10.77.0.4 (n4) runs cob"),
    ] {
        await_output(&mesh, 0, &format!("--node n4 {command}"), 0, &[shown]);
    }
    assert_eq!(mesh.ask::<Value>(0, "--node 10.77.0.3 status").unwrap()["name"], "n3");
    assert_eq!(stats(&mesh, 0).discoveries.started, 0);
}

#[test]
fn a_node_can_refuse_and_none_can_be_made_to_reload() {
    let mesh = running(Cob, Topology::chain(3));
    await_output(&mesh, 0, "--node n3 reload", 2, &["only with commands that look"]);
    let answer = raw_answer(control_socket(&mesh, 0), r#"{"command":"reload","node":"10.77.0.3"}"#);
    assert!(answer.contains("reloads only for its own users"), "{answer}");

    configure(&mesh, 2, "remote_queries = false", "");
    await_output(&mesh, 2, "reload", 0, &["applied remote_queries"]);
    await_output(&mesh, 0, "--node n3 status", 4, &["10.77.0.3: it refuses"]);
    await_output(&mesh, 0, "trace n3", 0, &["it refuses", "works both ways"]);
}

#[test]
fn a_node_that_is_unknown_absent_or_not_unique_is_named_as_the_cause() {
    let mesh = hosts(Topology::chain(4));
    [2, 3].into_iter().for_each(|node| {
        edit_config(&mesh, node, &format!("\"n{}\"", node + 1), "\"raspberrypi\"")
    });
    let mesh = settled(mesh);
    let shown = ["2 nodes are called", "10.77.0.3, 10.77.0.4"];
    await_output(&mesh, 0, "address RaspberryPi", 4, &shown);
    await_output(&mesh, 0, "--node rasberry status", 4, &["Did you mean `raspberrypi`?"]);
    await_output(&mesh, 0, "--node 10.77.0.99 status", 4, &["it does not answer"]);
    await_output(&mesh, 0, "--node 192.0.2.1 status", 1, &["outside the mesh's prefix"]);
    assert_eq!(ctl(&mesh, 3, "address n1"), (0, "10.77.0.1\n".into()));
}

#[test]
fn a_node_is_called_after_its_host_unless_its_config_says_otherwise() {
    let mesh = hosts(Topology::chain(2));
    edit_config(&mesh, 1, "node_name = \"n2\"", "");
    let mesh = settled(mesh);
    let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
    await_output(&mesh, 0, "neighbors", 0, &[&format!("10.77.0.2 ({})", host.trim())]);
    edit_config(&mesh, 1, "\"n2\"", "\"Küche\"");
    mesh.hang_up(1).unwrap();
    await_output(&mesh, 0, "neighbors", 0, &["10.77.0.2 (Küche)"]);
}
