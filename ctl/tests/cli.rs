//! `manetctl` against a socket that gives a prepared answer, or none.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::json;

fn manetctl(socket: &Path, command: &str) -> Output {
    let mut program = Command::new(env!("CARGO_BIN_EXE_manetctl"));
    program.arg("--socket").arg(socket).arg(command).output().expect("manetctl runs")
}

fn answered_with(answer: &str, command: &str) -> Output {
    let dir = tempfile::tempdir().expect("a directory");
    let socket = dir.path().join("socket");
    let listener = UnixListener::bind(&socket).expect("a socket");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let (mut client, _) = listener.accept()?;
            BufReader::new(&client).read_line(&mut String::new())?;
            writeln!(client, "{answer}")
        });
        manetctl(&socket, command)
    })
}

#[test]
fn with_no_daemon_it_says_so_and_how_to_start_one() {
    let dir = tempfile::tempdir().unwrap();
    let output = manetctl(&dir.path().join("socket"), "status");
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1));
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
         "signal_dbm": -57, "loss": 0.031, "round_trip_ms": 1.26, "last_heard_ms": 1250},
        {"address": "10.77.0.13", "interface": "wlan0", "link_address": "", "usable": false, "good": false,
         "problem": "it speaks wire version 9", "last_heard_ms": 15000},
    ]});
    let expected = "\
NEIGHBOR    INTERFACE  SIGNAL   LOSS  ROUND TRIP  COST  HEARD      LINK
10.77.0.2   wlan0      -57 dBm  3%    1.3 ms      10    1.2 s ago  good
10.77.0.13  wlan0      -        -     -           -     15 s ago   it speaks wire version 9
";
    assert_eq!(
        String::from_utf8(answered_with(&answer.to_string(), "neighbors").stdout).unwrap(),
        expected
    );
}
