//! The files of other tools that a scenario can name.

use std::fs;

use manetlab::{Scenario, Testbed};

use crate::scenarios::{load, play};

#[test]
fn a_topology_file_gives_the_nodes_and_each_directions_loss() {
    let village = load("village.toml");
    let topology = village.first_topology();
    assert_eq!(village.names(), ["school", "mill", "02_00_00_00_00_03", "4"]);
    let losses = [(0, 1), (1, 0), (0, 2), (3, 1), (0, 3)].map(|(from, to)| topology.loss(from, to));
    assert_eq!(losses, [Some(0.6), Some(0.5), Some(0.0), Some(0.0), None]);
    assert_eq!(play(&village).all.mean_hops, Some(3.0));
}

#[test]
fn nodes_walk_and_rest_as_a_movement_file_says() {
    let (crossing, mut east) = (load("crossing.toml"), Vec::new());
    let mut sim = crossing.simulator();
    let report = crossing.play_watched(&mut sim, |moment| {
        east.push(moment.places.unwrap()[2][0]);
        Ok(())
    });
    for (step, metres) in [(10, 20.0), (70, 95.0), (140, 170.0), (200, 245.0), (300, 320.0)] {
        assert!((east[step] - metres).abs() < 2.0, "{} at step {step}", east[step]);
    }
    assert_eq!(report.unwrap().all.percent(), Some(100.0));
    assert_eq!(sim.route(2, 0).unwrap(), [2, 1, 0]);
}

/// Loads a scenario with `lines`, beside a file `f` with `text`.
fn beside(lines: &str, text: &str) -> Result<Scenario, String> {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("s"), format!("duration = '1s'\n{lines}")).unwrap();
    fs::write(dir.path().join("f"), text).unwrap();
    Scenario::load(&dir.path().join("s"))
        .map_err(|mistake| mistake.to_string().replace(&format!("{}/", dir.path().display()), ""))
}

#[test]
fn links_can_be_taken_as_lossless() {
    let scenario = beside(
        "topology = 'f'\nlossless = true",
        r#"{"links": [{"source": 1, "target": 2, "source_tq": 0.01}]}"#,
    );
    assert_eq!(scenario.unwrap().first_topology().loss(0, 1), Some(0.0));
}

#[test]
fn a_mistake_in_a_topology_gets_its_file_its_line_and_its_cause() {
    for (link, expected) in [
        (r#"{"source": 1, "target": 1}"#, "f:3: this link ends where it starts"),
        (r#"{"source": 1, "target": 2, "target_tq": 255}"#, "f:3: a link's quality must be"),
        (r#"{"source": [], "target": 2}"#, "f:3: a node's ID must be"),
        (r#"{"source": "", "target": 2}"#, "f:3: \"\" cannot be a node's name"),
        (r#"{"source": "a-b", "target": "a:b"}"#, "f:3: the IDs \"a-b\" and \"a:b\" differ only"),
        (r#"{"source": "a", "target": "A "}"#, "f:3: the IDs \"a\" and \"A \" differ only"),
        (r#"{"source": 1}"#, "f:3: missing field `target`"),
        (r#"{"source": 1 "target": 2}"#, "f:3: expected `,`"),
    ] {
        let text = format!("{{\"links\": [\n{{\"source\": 8, \"target\": 9}},\n{link}\n]}}");
        let message = beside("topology = 'f'", &text).err().unwrap_or_default();
        assert!(message.starts_with(expected), "{link} gave: {message}");
    }
}

#[test]
fn a_mistake_in_a_movement_file_gets_its_file_its_line_and_its_cause() {
    for (line, expected) in [
        ("$node_(1) set X_ 5", "f:3: node 1 has no place to start from"),
        ("$node_(99999999) set X_ 5", "f:3: \"$node_(99999999)\" is not a node"),
        ("$node_(0) set X_ NaN", "f:3: \"NaN\" is not a number"),
        ("$ns_ at -1 \"$node_(0) setdest 1 2 3\"", "f:3: \"-1\" is not a number from 0"),
        ("$ns_ at 1 \"$node_(0) setdest 1 2\"", "f:3: this line is neither a place nor a move"),
    ] {
        let text =
            format!("$node_(0) set X_ 1\r\n$node_(0) set Y_ 1\r\n{line}\r\n$god_ set-dist 0 1 2");
        let message =
            beside("field = { range = 9, movement = 'f' }", &text).err().unwrap_or_default();
        assert!(message.starts_with(expected), "{line} gave: {message}");
    }
}

#[test]
fn a_mistake_that_shows_only_on_a_testbed_gets_its_line_too() {
    let scenario = beside(
        "links = ['A-B']\n[medium]\nbitrate = 2\n[[fault]]\nat = '1s'\ncut_route = 'A-B'",
        "",
    )
    .unwrap();
    let refusal = scenario.check_for_daemons().unwrap_err().to_string();
    assert!(refusal.contains("s:4: `medium.bitrate` works only in the simulator"), "{refusal}");
    let failure = scenario.play(&mut scenario.simulator()).unwrap_err().to_string();
    assert!(failure.contains("s:7: there is no hop 1"), "{failure}");
}
