//! Real daemons on ns-3, which `make test` builds the program for.

use crate::lab::{error_of, json_of};
use crate::*;

const FIELD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/scenarios/field.toml");

#[test]
fn a_call_and_a_transfer_cross_ns3_until_their_link_is_cut() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("cut.toml");
    let cut = "[[fault]]\nat = \"5s\"\ncut = \"B-A-C-A-D\"\n";
    fs::write(&path, fs::read_to_string(FIELD).unwrap() + cut).unwrap();

    let report = json_of(&["run", path.to_str().unwrap(), "--on", "ns3"]);

    let [call, transfer] = [0, 1].map(|flow| &report["flows"][flow]);
    assert!((1..275).contains(&call["delivered"].as_u64().unwrap()), "{report}");
    assert!(transfer["mbit_per_s"].as_f64().unwrap() > 0.0, "{report}");
    assert!(report["late_percent"].is_number(), "{report}");
}

#[test]
fn ns3_refuses_what_it_cannot_do() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("refused.toml");
    for (lines, problem) in [
        ("[radio]\ndriver = \"mac80211\"", "reports nothing of its radio"),
        ("[medium]\nbitrate = 6", "`medium.bitrate` works only in the simulator"),
    ] {
        let field = "duration = \"1s\"\nnodes = 2\n[field]\nrange = 100\nsize = [9, 9]";
        fs::write(&path, format!("{field}\n{lines}")).unwrap();
        assert_has(&error_of(&["run", path.to_str().unwrap(), "--on", "ns3"]), &[problem]);
    }
}
