//! `manetctl --node all`.

use crate::*;

#[test]
fn every_command_that_looks_gives_one_table_of_all_nodes() {
    let mut mesh = running(Cob, Topology::chain(3));
    assert_reaches(&mut mesh, 0, 2);
    for (command, shown) in [
        ("status", &["NODE PROTOCOL KEY", "10.77.0.1 (n1) cob", "10.77.0.3 (n3) cob"][..]),
        ("neighbors", &["NODE NEIGHBOR", "(n1) 10.77.0.2 (n2) air0", "(n3) 10.77.0.2 (n2) air0"]),
        ("trace n3", &["10.77.0.1 (n1) 2 3 of 3", "10.77.0.2 (n2) 1 3 of 3"]),
        ("routes", &["NODE DESTINATION", "10.77.0.1 (n1) 10.77.0.3 (n3) 10.77.0.2 (n2)"]),
        ("cluster", &["NODE ROLE LEADER", "leader"]),
        ("prefixes", &["3 nodes answered, with nothing to list"]),
        ("groups", &["3 nodes answered"]),
        ("hints", &["3 nodes answered"]),
        ("sensors", &["NODE SENSOR", "10.77.0.3 (n3)"]),
        ("stats", &["10.77.0.3 (n3) sent hello"]),
        ("events", &["runs cob as 10.77.0.1/16", "runs cob as 10.77.0.3/16"]),
        ("doctor", &["10.77.0.3 (n3) - none found"]),
        (
            "metrics",
            &["manetd_neighbors{node=\"10.77.0.1\"} 1 manetd_neighbors{node=\"10.77.0.2\"} 2"],
        ),
    ] {
        await_output(&mesh, 0, &format!("--node all {command}"), 0, shown);
    }
    await_output(&mesh, 0, "--node all top", 2, &["no table for all nodes"]);
}

#[test]
fn those_that_refuse_or_have_gone_are_named() {
    let mesh = hosts(Topology::chain(4));
    configure(&mesh, 1, "remote_queries = false", "");
    let mut mesh = settled(mesh);
    await_output(&mesh, 0, "map", 0, &["n4"]);
    mesh.kill(3).unwrap();
    let shown =
        ["10.77.0.3 (n3) cob", "NO ANSWER FROM WHY 10.77.0.2 (n2) it refuses", "10.77.0.4 (n4)"];
    await_output(&mesh, 0, "--node all status", 4, &shown);

    let json: Value = serde_json::from_str(&ctl(&mesh, 0, "--json --node all status").1).unwrap();
    let names =
        |list: &str| Vec::from_iter(json[list].as_array().unwrap().iter().map(|it| &it["name"]));
    assert_eq!([names("nodes"), names("unanswered")], [["n1", "n3"], ["n2", "n4"]]);
    assert_eq!(json["nodes"][1]["answer"]["protocol"], "cob");
}

#[test]
fn a_node_that_is_called_all_is_still_found_by_that_name() {
    let mut mesh = hosts(Topology::chain(2));
    mesh.name_nodes(&["one".into(), "all".into()]);
    let mesh = settled(mesh);
    await_output(&mesh, 0, "--node all status", 0, &["address 10.77.0.2 (all)", "only that node"]);
}
