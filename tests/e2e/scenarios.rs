//! Scenarios with keys, uplinks, multicast and a live mesh's map, on real daemons.

use crate::lab::{error_of, json_of};
use crate::*;

const CAMP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/scenarios/camp.toml");

/// Plays `text` in namespaces, beside a file `map.json`.
fn played(text: &str, map: &str, more: &[&str]) -> Value {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("s.toml");
    fs::write(&path, text).and(fs::write(dir.path().join("map.json"), map)).unwrap();
    json_of(&[&["run", path.to_str().unwrap(), "--on=netns"], more].concat())
}

#[test]
fn an_encrypted_camp_carries_each_kind_of_flow_also_after_its_uplink_fails() {
    let text =
        fs::read_to_string(CAMP).unwrap().replace("[defaults]", "[defaults]\nencrypt = true");
    let page = tempfile::NamedTempFile::new().unwrap();
    let report = played(&text, "", &["--html", page.path().to_str().unwrap()]);
    let flows = report["flows"].as_array().unwrap();
    let number = |value: &Value| value.as_u64().unwrap();
    // Half of each flow is sent after the fault.
    assert!(
        flows.len() == 4
            && flows.iter().all(|it| 2 * number(&it["delivered"]) > number(&it["sent"])),
        "{report}"
    );
    assert!(report["all"]["mean_hops"].is_null(), "{report}");
    assert_has(&fs::read_to_string(page).unwrap(), &["Frames are encrypted"]);
}

#[test]
fn a_packet_that_its_destination_would_refuse_or_cannot_read_has_no_path() {
    let text = "duration = '1s'\nlinks = ['A-B-C']\nflow = [{ from = 'A', to = 'C' }, { from = 'C', to = 'A' }]";
    let half_on = "defaults.key = 'k'\nnode.A.encrypt = true\nnode.B.encrypt = 'transition'";
    let half_changed = "defaults.encrypt = true\nnode = { A.key = ['a', 'b'], B.key = ['b', 'a', 'c'], C.key = ['c', 'b'] }";
    for (settings, with_path) in [(half_on, 20), (half_changed, 0)] {
        let report = played(&format!("{text}\n{settings}"), "", &[]);
        assert_eq!(report["connected"]["sent"], with_path, "{report}");
        assert_eq!(report["all"]["delivered"], report["connected"]["delivered"], "{report}");
    }
}

#[test]
fn tcp_reaches_the_internet_and_counts_as_no_control_traffic() {
    let text = "duration = '5s'\nsettle = '2s'\nlinks = ['A-B-C']\nnode.C.uplink = true\nflow = [{ from = 'A', to = 'internet', greedy = true, class = 'bulk' }]";
    let report = played(text, "", &[]);
    let bytes = report["flows"][0]["mbit_per_s"].as_f64().unwrap() * 5e6 / 8.0;
    assert!(bytes > 10.0 * report["control"]["bytes"].as_f64().unwrap(), "{report}");
}

#[test]
fn a_live_meshs_map_shows_what_happens_if_a_node_fails() {
    let mesh = running(Cob, Topology::ring(4));
    let mut map = Value::Null;
    eventually("the map is whole", || {
        map = mesh.ask(0, "map").unwrap();
        let nodes = map["nodes"].as_array().unwrap();
        nodes
            .iter()
            .flat_map(|it| it["links"].as_array().unwrap())
            .filter(|it| it["problem"].is_null())
            .count()
            == 8
    });
    drop(mesh);
    for node in map["nodes"].as_array_mut().unwrap() {
        for link in node["links"].as_array_mut().unwrap() {
            (link["loss"], link["rate_mbit"]) = (0.1.into(), 1.into());
        }
    }
    let mut fast = map.clone();
    fast["nodes"][0]["links"][0]["rate_mbit"] = 100.into();
    let simulated =
        played("duration = '1s'\ntopology = 'map.json'", &fast.to_string(), &["--on=sim"]);
    assert_has(
        &simulated["warnings"].to_string(),
        &["30 Mbit/s at most, and the map has up to 100"],
    );

    let text = "duration = '8s'\nsettle = '3s'\ntopology = 'map.json'\nflow = [{ from = 'n1', to = 'n3', greedy = true }]\nfault = [{ at = '0s', stop = 'n2' }]";
    let page = tempfile::NamedTempFile::new().unwrap();
    let report = played(text, &map.to_string(), &["--html", page.path().to_str().unwrap()]);
    let mbit = report["flows"][0]["mbit_per_s"].as_f64().unwrap();
    assert!(mbit > 0.0 && mbit < 1.0, "{report}");
    assert_has(
        &fs::read_to_string(page).unwrap(),
        &[r#""stopped":[1]"#, r#""links":[[0,3],[2,3]]"#],
    );
}

#[test]
fn a_daemon_that_has_no_uplinks_is_not_ranked_by_them() {
    assert_has(
        &error_of(&["compare", CAMP, "--rfc3561"]),
        &["gives rfc3561 no multicast and no uplinks"],
    );
}
