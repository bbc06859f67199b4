//! `manetlab` itself.

use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::*;

pub(crate) const RING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/scenarios/ring.toml");
const APPROACH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/scenarios/approach.toml");

pub(crate) fn manetlab(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_manetlab"));
    command.args(arguments);
    command
}

#[track_caller]
pub(crate) fn error_of(arguments: &[&str]) -> String {
    let output = manetlab(arguments).output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
pub(crate) fn output_of(arguments: &[&str]) -> String {
    let output = manetlab(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub(crate) fn json_of(arguments: &[&str]) -> Value {
    serde_json::from_str(&output_of(&[arguments, &["--json"]].concat())).unwrap()
}

/// The text of a file such as `stat` for each process that runs.
pub(crate) fn of_each_process(file: &str) -> impl Iterator<Item = String> {
    let processes = fs::read_dir("/proc").unwrap().flatten();
    processes.filter_map(move |process| fs::read_to_string(process.path().join(file)).ok())
}

#[test]
fn one_scenario_file_runs_on_both_testbeds() {
    for testbed in ["sim", "netns"] {
        let report = json_of(&["run", RING, "--on", testbed]);
        let flow = &report["flows"][0];
        assert_eq!(flow["sent"], 120);
        // The first sixty are sent before the cut.
        assert!(flow["delivered"].as_u64().unwrap() > 60, "{report}");
    }
}

#[test]
fn the_demo_shows_clusters_traffic_a_repair_and_a_detour() {
    let tour = output_of(&["demo"]);
    let parts =
        ["LEADER", "bytes from 10.77.0.5", "Cutting the link", "Repaired in", "Left the slow link"];
    assert_has(&tour, &parts);
}

/// The process IDs of the daemons that `lab` has started.
fn daemons_of(lab: u32) -> Vec<String> {
    let daemon = |stat: String| match stat.split(' ').collect::<Vec<_>>()[..] {
        [id, "(manetd)", _, parent, ..] if parent == lab.to_string() => Some(id.to_string()),
        _ => None,
    };
    of_each_process("stat").filter_map(daemon).collect()
}

#[test]
fn an_interrupted_run_leaves_no_daemon_and_no_file() {
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        // A shell's background job inherits an order to ignore SIGINT.
        let mut command = Command::new("env");
        command.args(["--default-signal=INT", env!("CARGO_BIN_EXE_manetlab")]);
        command.args(["run", APPROACH, "--on", "netns"]);
        let mut lab = spawn(command.stdout(Stdio::null()));
        eventually("its daemons run", || daemons_of(lab.0.id()).len() == 7);
        let daemons = daemons_of(lab.0.id());
        let command_line = fs::read_to_string(format!("/proc/{}/cmdline", daemons[0])).unwrap();
        let config = command_line.split('\0').nth(2).unwrap();

        kill(Pid::from_raw(lab.0.id().cast_signed()), signal).unwrap();
        lab.0.wait().unwrap();

        // A namespace has no name, so it ends with the last process that is in it.
        let gone = |id: &String| fs::read_link(format!("/proc/{id}/ns/net")).is_err();
        eventually("its daemons are gone", || daemons.iter().all(gone));
        assert!(config.ends_with("/config") && !fs::exists(config).unwrap());
    }
}

#[test]
fn a_field_too_crowded_for_the_memory_is_refused() {
    let scenario = tempfile::NamedTempFile::new().unwrap();
    fs::write(&scenario, "duration = '1s'\nnodes = 5000\n[field]\nsize = [50, 50]\nrange = 250")
        .unwrap();
    let mut limited = Command::new("prlimit");
    limited.args(["--as=4000000000", env!("CARGO_BIN_EXE_manetlab"), "run"]).arg(scenario.path());
    let message = String::from_utf8(limited.output().unwrap().stderr).unwrap();
    assert!(message.contains("5000 nodes with 4999 neighbours each need at least"), "{message}");
}
