//! `manetctl` against a socket that gives a prepared answer, or none.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::json;

fn command(socket: &Path, words: &str) -> Command {
    let mut program = Command::new(env!("CARGO_BIN_EXE_manetctl"));
    program.arg("--socket").arg(socket).args(words.split(' '));
    program
}

fn manetctl(socket: &Path, words: &str) -> Output {
    command(socket, words).output().expect("manetctl runs")
}

/// Only the first query is answered.
fn answered_with(answer: &str, words: &str) -> Output {
    let dir = tempfile::tempdir().expect("a directory");
    let socket = dir.path().join("socket");
    let listener = UnixListener::bind(&socket).expect("a socket");
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let (mut client, _) = listener.accept()?;
            drop(listener);
            BufReader::new(&client).read_line(&mut String::new())?;
            writeln!(client, "{answer}")
        });
        manetctl(&socket, words)
    })
}

#[test]
fn with_no_daemon_it_says_so_and_how_to_start_one() {
    let dir = tempfile::tempdir().unwrap();
    let output = manetctl(&dir.path().join("socket"), "status");
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(3));
    assert!(
        message.contains("manetd is not running") && message.contains("manetd --config"),
        "{message}"
    );
}

#[test]
fn another_programs_socket_is_named_as_the_cause() {
    let output = answered_with("220 mail server ready", "status");
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8(output.stderr).unwrap().contains("not one of manetd's"));
}

#[test]
fn neighbors_are_a_table_that_says_why_one_is_not_used() {
    let answer = json!({"ok": [
        {"address": "10.77.0.2", "interface": "wlan0", "link_address": "", "usable": true, "good": true, "cost": 10,
         "signal_dbm": -57, "loss": 0.031, "round_trip_ms": 1.26, "last_heard_ms": 1250,
         "rate_mbit": 6.54, "rate_source": "probes"},
        {"address": "10.77.0.13", "interface": "wlan0", "link_address": "", "usable": false, "good": false,
         "problem": "it speaks wire version 9", "last_heard_ms": 15000},
    ]});
    let expected = "\
NEIGHBOR    INTERFACE  SIGNAL   LOSS  RATE                 ROUND TRIP  COST  HEARD      LINK
10.77.0.2   wlan0      -57 dBm  3%    6.5 Mbit/s (probes)  1.3 ms      10    1.2 s ago  good
10.77.0.13  wlan0      -        -     -                    -           -     15 s ago   it speaks wire version 9
";
    assert_eq!(
        String::from_utf8(answered_with(&answer.to_string(), "neighbors").stdout).unwrap(),
        expected
    );
}

#[test]
fn every_form_of_the_map_has_a_links_lower_rate_and_its_evidence() {
    let link = |to: u8, mbit: f64, source| {
        json!({"neighbor": format!("10.77.0.{to}"), "good": true, "cost": 10, "loss": 0,
               "rate_mbit": mbit, "rate_source": source})
    };
    let node = |number: u8, links| json!({"address": format!("10.77.0.{number}"), "role": "none", "level": 0, "links": links});
    let released = json!({"neighbor": "10.77.0.1", "good": true, "cost": 10, "loss": 0});
    let nodes = [
        node(1, vec![link(2, 0.3, "neighbor"), link(3, 24.2, "bitrate"), link(4, 9.0, "signal")]),
        node(2, vec![link(1, 0.3, "loss")]),
        node(3, vec![released]),
        node(4, vec![link(1, 6.5, "probes")]),
    ];
    let map = json!({"ok": {"origin": "10.77.0.1", "protocol": "cob", "took_ms": 1, "nodes": nodes, "missing": []}});
    let shown = |format| {
        let output = answered_with(&map.to_string(), &format!("map --format {format}"));
        String::from_utf8(output.stdout).unwrap()
    };
    for text in ["tree", "dot", "html", "svg"].map(shown) {
        for rate in ["300 kbit/s (loss)", "24 Mbit/s (bitrate)", "6.5 Mbit/s (probes)"] {
            assert!(text.contains(&format!("good, 0% loss, {rate}")), "{text}");
        }
    }
    let graph: serde_json::Value = serde_json::from_str(&shown("netjson")).unwrap();
    let link = &graph["links"][2]["properties"];
    assert_eq!((&link["rate_mbit"], &link["rate_source"]), (&json!(6.5), &json!("probes")));
}

#[test]
fn nothing_in_another_nodes_answer_reaches_the_terminal_but_plain_text() {
    let evil = "a\u{1b}[2J\u{9b}\u{202e}\r\nb";
    let table = json!({"ok": {evil: {evil: evil}}}).to_string();
    for (answer, flags) in
        [(&table, ""), (&table, " --json"), (&json!({"error": evil}).to_string(), "")]
    {
        let output = answered_with(answer, &format!("--node 10.77.0.2 stats{flags}"));
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            text.contains("a?[2J???") && text.is_ascii() && !text.contains(['\u{1b}', '\r']),
            "{text:?}"
        );
    }
}

#[test]
fn a_refusal_of_the_first_release_keeps_its_fix_and_its_exit_code() {
    for (kind, code, subject) in
        [("error", 1, "cannot ask 10.77.0.2"), ("unanswered", 4, "10.77.0.2")]
    {
        let answer = json!({kind: "it is busy\n  Wait.\n  Try again."}).to_string();
        let output = answered_with(&answer, "--node 10.77.0.2 status");
        let expected = format!("manetctl: {subject}: it is busy\n  Wait.\n  Try again.\n");
        assert_eq!((output.status.code(), output.stderr), (Some(code), expected.into()));
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    for words in ["keygen", "completions bash", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = command(Path::new("unused"), words).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    }
}

#[test]
fn the_help_has_examples_and_each_command_a_manual_page() {
    let dir = tempfile::tempdir().unwrap();
    assert!(
        String::from_utf8(manetctl(dir.path(), "--help").stdout)
            .unwrap()
            .contains("Examples:\n  sudo manetctl init")
    );
    assert!(manetctl(dir.path(), &format!("manual {}", dir.path().display())).status.success());
    assert!(
        std::fs::read_to_string(dir.path().join("manetctl-trace.1"))
            .unwrap()
            .contains("manetctl trace pi7")
    );
}

#[test]
fn a_query_that_is_cut_off_is_asked_again() {
    let dir = tempfile::tempdir().unwrap();
    let socket = dir.path().join("socket");
    let listener = UnixListener::bind(&socket).unwrap();
    std::thread::spawn(move || {
        drop(listener.accept()?);
        let (mut client, _) = listener.accept()?;
        BufReader::new(&client).read_line(&mut String::new())?;
        writeln!(client, r#"{{"ok": []}}"#)
    });
    assert_eq!(manetctl(&socket, "--json routes").stdout, b"[]\n");
}
