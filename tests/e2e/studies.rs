//! `manetlab run` and `manetlab compare`, and the files that they write.

use std::process::{Command, Stdio};

use crate::dissector::DISSECTOR;
use crate::lab::{RING, error_of, json_of, manetlab, of_each_process, output_of};
use crate::*;

const ROAMING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/scenarios/roaming.toml");

#[test]
fn seeds_that_run_side_by_side_give_what_each_gives_alone() {
    let all = json_of(&["run", ROAMING, "--seed", "7", "--seeds", "3"]);
    let standing = &all["standings"][0];
    assert_eq!(standing["runs"][2], json_of(&["run", ROAMING, "--seed", "9"]));
    assert!(standing["figures"]["control_bytes_per_node_s"]["margin"].as_f64().unwrap() > 0.0);
}

#[test]
fn a_run_on_either_testbed_gives_a_table_a_capture_and_a_replay() {
    for testbed in ["sim", "netns"] {
        let dir = tempfile::tempdir().unwrap();
        let [csv, pcap, html] =
            ["csv", "pcap", "html"].map(|name| dir.path().join(name).display().to_string());
        let report = json_of(&[
            "run", RING, "--on", testbed, "--csv", &csv, "--pcap", &pcap, "--html", &html,
        ]);

        let rows = fs::read_to_string(csv).unwrap();
        assert!(rows.starts_with("protocol,seed,sent,delivered,delivered_percent,"));
        assert!(rows.contains(&format!("\ncob,1,120,{},", report["all"]["delivered"])), "{rows}");

        let script = format!("lua_script:{DISSECTOR}");
        let shark = Command::new("tshark").args(["-X", &script, "-r", &pcap]).output().unwrap();
        let lines = String::from_utf8(shark.stdout).unwrap();
        let names_a_node =
            |line: &str| line.contains("02:00:0a:4d:00:0") || line.contains("10.77.0.");
        assert!(lines.lines().count() > 300 && lines.lines().all(names_a_node), "{lines}");

        let page = fs::read_to_string(html).unwrap();
        let data = page.split_once("id=\"replay\">").unwrap().1.split_once("</script>").unwrap().0;
        let replay: Value = serde_json::from_str(data).unwrap();
        let scenes = replay["scenes"].as_array().unwrap();
        let parts = |name| scenes.iter().filter_map(move |scene| scene[name].as_array());
        assert_eq!(parts("links").map(Vec::len).collect::<Vec<_>>(), [8, 7]);
        assert!(parts("leaders").next_back().unwrap().iter().all(Value::is_number));
        assert!(parts("routes").flatten().any(|route| route[0] == 0 && route[4] == 4));
        assert_has(data, &[r#""start"]"#, r#""request"]"#, r#""reply"]"#]);
        assert_eq!(page.matches("<svg").count(), 2);
    }
}

#[test]
fn a_comparison_ranks_every_protocol_at_each_value_of_a_setting() {
    let page = tempfile::NamedTempFile::new().unwrap();
    let path = page.path().to_str().unwrap();
    let result = json_of(&["compare", RING, "--sweep", "flow.rate=4,50", "--html", path]);
    let standings = result["standings"].as_array().unwrap();
    assert_eq!(standings.len(), 14);
    for (group, sent) in standings.chunks(7).zip([24, 300]) {
        for each in group {
            let ahead = group.iter().take_while(|other| other["rank"] != each["rank"]).count();
            assert!(each["rank"] == ahead + 1 && each["runs"][0]["all"]["sent"] == sent, "{each}");
        }
        let delivered = |each: &Value| each["runs"][0]["all"]["delivered"].as_i64().unwrap();
        assert!(group.iter().rev().map(delivered).is_sorted());
    }
    assert_eq!(fs::read_to_string(page).unwrap().matches("<svg").count(), 13);
}

#[test]
fn another_daemon_takes_part_by_its_command_line() {
    // One sets routes along the ring, which the cut then breaks for good. The other does nothing.
    let fixed = "fixed=ip route add default via 10.77.0.$((${ADDRESS##*.} + 1)) dev $INTERFACE onlink; sleep 999";
    let scenario = tempfile::NamedTempFile::new().unwrap();
    fs::write(&scenario, "duration = '4s'\nsettle = '2s'\nlinks = ['A-B-C-D-A']\nflow = [{ from = 'A', to = 'C', rate = 4 }]\nfault = [{ at = '1.9s', cut = 'B-C' }]").unwrap();
    let compare = ["compare", scenario.path().to_str().unwrap(), "--on=netns", "--jobs=3"];
    let entrants = ["--protocol=cob", "--daemon=idle=sleep 999", "--daemon", fixed];
    let result = json_of(&[compare, entrants].concat());
    let standings = result["standings"].as_array().unwrap();
    let ranked: Vec<_> = standings.iter().map(|each| &each["protocol"]).collect();
    assert_eq!(ranked, ["cob", "fixed", "idle"], "{result}");
    assert!(result["standings"][1]["runs"][0]["all"]["delivered"].as_u64().unwrap() > 0);
}

#[test]
fn an_interrupted_comparison_ends_all_that_a_daemon_started_and_keeps_the_old_file() {
    let (seconds, csv) =
        (format!("999.{}", std::process::id()), tempfile::NamedTempFile::new().unwrap());
    let sleep = format!("sleep\0{seconds}\0");
    let sleepers = || of_each_process("cmdline").filter(|command| *command == sleep).count();
    fs::write(&csv, "old").unwrap();
    let daemon = format!("--daemon=forks=setsid sleep {seconds} & wait");
    let mut command = manetlab(&["compare", ROAMING, "--on=netns", "--jobs=2", "--protocol=cob"]);
    command.args([&daemon, "--csv"]).arg(csv.path());
    let lab = spawn(command.stdout(Stdio::null()));
    eventually("its daemons run", || sleepers() == 30);
    drop(lab);
    eventually("they are gone", || sleepers() == 0);
    assert_eq!(fs::read_to_string(csv).unwrap(), "old");
}

#[test]
fn what_cannot_work_is_refused_before_anything_runs() {
    for (arguments, expected) in [
        (&["compare", RING, "--daemon", "x=true"][..], "x runs only in namespaces"),
        (&["compare", RING, "--sweep", "medium.los=0.1"], "Did you mean `loss`?"),
        (&["compare", RING, "--sweep", "duration.x=1"], "`duration` is not a section"),
        (&["compare", RING, "--sweep", "loss"], "write a key and its values"),
        (&["run", RING, "--protocol", "gossip", "--on", "netns"], "gossip is an experiment"),
        (&["run", RING, "--html", "/nowhere/page"], "cannot write /nowhere/page"),
    ] {
        assert_has(&error_of(arguments), &[expected]);
    }
}

#[test]
fn an_experiment_of_the_papers_gives_a_table_and_a_plot() {
    let dir = tempfile::tempdir().unwrap();
    let table =
        output_of(&["papers", "owl-a", "--seeds", "1", "--plots", dir.path().to_str().unwrap()]);
    assert_has(&table, &["| AODV | ", "| OWL1 | ", "| OWL2 | "]);
    assert!(fs::read_to_string(dir.path().join("owl-a-load.svg")).unwrap().contains("the paper"));
}
