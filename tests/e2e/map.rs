//! `manetctl map` in each form, read by the programs that it is for.

use serde_json::json;

use crate::*;

/// Markup in each language that a name is written in.
const NAME: &str = r#"<script>"a\N" &lt;'];}\"#;

/// A ring of four with a tail, on whose end is a node called [`NAME`].
fn mesh() -> Mesh {
    let mesh = hosts(Topology::new(5, [(0, 1), (1, 2), (2, 3), (3, 0), (1, 4)]));
    edit_config(&mesh, 4, "\"n5\"", &Value::from(NAME).to_string());
    let mesh = settled(mesh);
    eventually("all have leaders", || (0..5).all(|node| has_leader(&mesh, node)));
    mesh
}

#[test]
fn the_tree_shows_each_node_under_its_previous_hop_and_who_is_missing() {
    let mut mesh = mesh();
    let shown = [
        "├ 10.77.0.2 (n2) good, 0% loss",
        "│ ├ 10.77.0.3 (n3)",
        &format!("│ └ 10.77.0.5 ({NAME})"),
        "leader",
        "5 nodes and 5 links; cob",
    ];
    await_output(&mesh, 0, "map", 0, &shown);
    mesh.kill(2).unwrap();
    let shown = [
        "MISSING WHY 10.77.0.3 (n3) it has gone silent; heard by 10.77.0.2 (n2)",
        "4 nodes and 3 links, 1 missing",
    ];
    await_output(&mesh, 0, "map", 0, &shown);
}

#[test]
fn the_map_has_the_rate_that_another_node_estimates() {
    let mesh = mesh();
    let rate = |link: &Value| [link["rate_mbit"].clone(), link["rate_source"].clone()];
    eventually("the map and the node agree", || {
        let map: Value = mesh.ask(0, "map").unwrap();
        let own: Value = mesh.ask(4, "neighbors").unwrap();
        let link = &map["nodes"][4]["links"][0];
        link.get("rate_mbit").is_some() && rate(link) == rate(&own[0])
    });
}

#[test]
fn a_name_stays_text_in_every_form() {
    let mesh = mesh();
    let map = |format| mesh.manetctl(0, &format!("map --format {format}")).unwrap();

    let graph: Value = serde_json::from_str(&map("netjson")).unwrap();
    assert_eq!([&graph["type"], &graph["nodes"][4]["label"]], ["NetworkGraph", NAME]);
    let link = ["source", "target", "cost"].map(|field| &graph["links"][3][field]);
    assert_eq!(json!(link), json!(["10.77.0.2", "10.77.0.5", 4]));

    let drawn: Value =
        serde_json::from_str(&mesh.host(0).feed("dot -Tjson", &map("dot")).unwrap()).unwrap();
    let objects = drawn["objects"].as_array().unwrap();
    let mut texts = objects.iter().filter_map(|object| object["_ldraw_"].as_array()).flatten();
    assert!(texts.any(|step| step["text"] == NAME));
    assert_eq!(drawn["edges"].as_array().unwrap().len(), 5);

    let xpath = |flags: &str, path: &str, text: &str| {
        mesh.host(0).feed(&format!("xmllint {flags} --xpath {path} -"), text).unwrap()
    };
    assert!(xpath("--nonet", "string(/*)", &map("svg")).contains(NAME));
    assert!(xpath("--html", "string(//table)", &map("html")).contains(NAME));
    assert_eq!(xpath("--html", "count(//script|//@src|//@href)", &map("html")).trim(), "0");
}

#[test]
fn promtool_takes_the_metrics_whatever_a_neighbor_is_called() {
    let mesh = mesh();
    let metrics = mesh.manetctl(1, "metrics").unwrap();
    assert_eq!(mesh.host(1).feed("promtool check metrics", &metrics).unwrap(), "");
    for line in [
        "manetd_neighbors 3",
        r#"manetd_link_usable{neighbor="10.77.0.5",name="<script>\"a\\N\" &lt;'];}\\",interface="air0"} 1"#,
    ] {
        assert!(metrics.lines().any(|other| other == line), "{metrics}");
    }
    assert!(metrics.contains("manetd_messages_sent_total{kind=\"hello\"} "));
}

#[test]
fn only_nodes_that_mean_to_share_their_position_are_placed() {
    for protocol in [Cob, Protocol::Prds] {
        let mesh = line(protocol, 5, 0);
        let settings = [
            ("", "share_position = true"),
            ("", "share_position = true"),
            ("", ""),
            ("", "share_position = false"),
            ("remote_queries = false", "share_position = true"),
        ];
        for (node, (top, sharing)) in settings.into_iter().enumerate() {
            configure(
                &mesh,
                node,
                top,
                &format!("[prds]\nposition = [-33.5, 151.{node}, 40]\n{sharing}"),
            );
        }
        let config = mesh.dir(1).join("config");
        let name = Value::from(NAME).to_string();
        fs::write(&config, fs::read_to_string(&config).unwrap().replace("\"n2\"", &name)).unwrap();
        let mesh = settled(mesh);
        await_output(&mesh, 0, "map", 0, &["5 nodes and 4 links"]);

        let map: Value = mesh.ask(4, "map").unwrap();
        let is_placed = [0, 1, 2, 3, 4].map(|node| !map["nodes"][node]["position"].is_null());
        assert_eq!(is_placed, [true, true, protocol == Protocol::Prds, false, false]);
        let position = json!({"latitude": -33.5, "longitude": 151.1, "altitude_m": 40});
        assert_eq!(map["nodes"][1]["position"], position);

        let geojson = mesh.manetctl(0, "map --format geojson").unwrap();
        let features = &serde_json::from_str::<Value>(&geojson).unwrap()["features"];
        assert_eq!(features.as_array().unwrap().len(), if protocol == Cob { 3 } else { 5 });
        assert_eq!(features[1]["geometry"]["coordinates"], json!([151.1, -33.5]));
        assert_eq!(features[1]["properties"]["name"], NAME);
    }
}
