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
pub(crate) fn beside(lines: &str, text: &str) -> Result<Scenario, String> {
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

/// Where each node of a movement file is after a second.
fn places_after(text: &str) -> Vec<[f64; 2]> {
    let (scenario, mut places) =
        (beside("field = { range = 9, movement = 'f' }", text).unwrap(), vec![]);
    let watch = |moment: manetlab::scenario::Moment| {
        places = moment.places.unwrap().iter().map(|place| place.map(f64::round)).collect();
        Ok(())
    };
    scenario.play_watched(&mut scenario.simulator(), watch).unwrap();
    places
}

#[test]
fn movement_files_are_read_as_each_tool_writes_them() {
    let start = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(0) set Z_ 0\n";
    let late_car =
        "$node_(1) set X_ 7\n$node_(1) set Y_ 8\n$ns_ at 0.5 \"$node_(1) setdest 7 8 0.00\"";
    for (tool, lines, expected) in [
        (
            "setdest",
            "set god_ [God instance]\n$ns_ at 0.0 \"$node_(0) setdest 90 0 10\";",
            &[[10.0, 0.0]][..],
        ),
        (
            "BonnMotion in 3D",
            "$ns_ at 0.0 \"$node_(0) setdest 30.0 0.0 40.0 10.0\"\n# a rest",
            &[[6.0, 0.0]],
        ),
        (
            "BonnMotion's jump",
            "$ns_ at 0.5 \"$node_(0) setdest 30.0 9.0 Infinity\"",
            &[[30.0, 9.0]],
        ),
        ("SUMO", late_car, &[[0.0, 0.0], [7.0, 8.0]]),
        (
            "a script",
            "$ns_ at 0.2 \"$node_(0) set X_ 4\"\n$ns_ at 0.2 \"$node_(0) set Y_ 5\"",
            &[[4.0, 5.0]],
        ),
    ] {
        assert_eq!(places_after(&format!("{start}{lines}")), expected, "{tool}");
    }
    assert_eq!(places_after(late_car), [[7.0, 8.0]]);
}

#[test]
fn a_movement_file_may_be_longer_than_other_files() {
    let comment = format!("# {}\n", "x".repeat(1 << 20));
    assert_eq!(
        places_after(&format!("{}$node_(0) set X_ 1\n$node_(0) set Y_ 2", comment.repeat(17))),
        [[1.0, 2.0]]
    );
}

#[test]
fn two_spellings_of_a_name_and_a_name_among_thousands_get_a_short_refusal() {
    for lines in [
        "links = ['A-B', 'b-C']",
        "nodes = ['B', 'b']",
        "[field]\nrange = 9\n[positions]\nB = [0, 0]\nb = [0, 1]",
    ] {
        let message = beside(lines, "").err().unwrap_or_default();
        assert!(message.contains("\"B\" and \"b\" differ only in case"), "{message}");
    }
    let message = beside("nodes = 5000\nlinks = ['n1-zzz']", "").err().unwrap();
    assert!(message.contains("one of the 5000") && message.len() < 300, "{message}");
}

#[test]
fn a_scenario_that_no_machine_holds_is_refused() {
    let flow = "[[flow]]\npairs = 100\nrate = 100000\n".repeat(5000);
    let message = beside(&format!("links = ['A-B']\n{flow}"), "").err().unwrap();
    assert!(message.contains("packets need at least"), "{message}");
}
