//! The control socket: who may do what, and that there is only one daemon.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use crate::host::{manetd, refusal, snapshot};
use crate::*;

pub(crate) fn control_socket(mesh: &Mesh, node: usize) -> UnixStream {
    let socket = UnixStream::connect(mesh.dir(node).join("socket")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.set_write_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Sends one line, and gives the answer. That is empty if the daemon has hung up or says nothing.
pub(crate) fn raw_answer(mut socket: UnixStream, line: &str) -> String {
    let mut answer = String::new();
    _ = socket.write_all(format!("{line}\n").as_bytes());
    _ = BufReader::new(socket).read_line(&mut answer);
    answer
}

#[test]
fn a_client_that_talks_nonsense_or_not_at_all_hinders_no_other() {
    let mesh = running(Cob, Topology::chain(2));
    // A daemon that served one client at a time would have dropped the silent one before it answered
    // the others. A busy machine can outlast the time that a client is given, so this may take tries.
    eventually("others are answered while a silent client waits", || {
        let silent = control_socket(&mesh, 0);
        let answer = raw_answer(control_socket(&mesh, 0), &"x".repeat(10_000));
        assert!(mesh.manetctl(0, "status").is_ok());
        answer.contains("cannot read the query")
            && raw_answer(silent, r#"{"command": "status"}"#).starts_with(r#"{"ok":"#)
    });
}

#[test]
fn another_user_may_look_but_reloads_only_in_the_daemons_group() {
    // The daemon's own tests check the rule itself, which needs no second user.
    if has_one_user() {
        return eprintln!("skipped: this user namespace has only one user");
    }
    let mesh = running(Cob, Topology::chain(2));
    let (dir, nobody) = (mesh.dir(0), ["--reuid=65534", "--regid=65534", "--clear-groups"]);
    let copied = mesh.host(0).command("cp").arg(program("manetctl").unwrap()).arg(&dir).status();
    assert!(copied.unwrap().success());
    fs::set_permissions(&dir, fs::Permissions::from_mode(0o755)).unwrap();
    let ask = |user: [&str; 3], command| {
        let mut setpriv = mesh.host(0).command("setpriv");
        setpriv.current_dir(&dir).args(user).args(["./manetctl", "--socket", "socket", command]);
        setpriv.output().unwrap()
    };
    assert!(ask(nobody, "status").status.success());
    assert!(String::from_utf8(ask(nobody, "reload").stderr).unwrap().contains("only root"));
    assert!(!mesh.log(0).contains("reloaded"));
    assert!(ask([nobody[0], nobody[1], "--groups=0"], "reload").status.success());
    await_log(&mesh, 0, "reloaded");
}

#[test]
fn a_second_daemon_on_the_same_socket_or_host_is_refused_and_changes_nothing() {
    let mut mesh = running(Cob, Topology::chain(2));
    let state =
        |mesh: &Mesh| (snapshot(mesh, 0), fs::read(mesh.dir(0).join("state/state.json")).unwrap());
    let before = state(&mesh);
    for (config, cause) in [
        (mesh.config(0), "another daemon listens there"),
        (mesh.config(0).replace("/socket", "/second"), "Another manetd runs here"),
    ] {
        assert_has(&refusal(manetd(&mesh), &mesh, &config), &[cause]);
    }
    assert_eq!(state(&mesh), before);
    assert!(!mesh.dir(0).join("second").exists());
    assert_eq!(usable_neighbors(&mesh, 0), 1);
    assert_reaches(&mut mesh, 0, 1);
}

#[test]
fn a_client_past_a_limit_is_told_which() {
    let mesh = running(Cob, Topology::chain(2));
    let silence = |socket: UnixStream| BufReader::new(socket).lines().next().unwrap().unwrap();
    assert_has(&raw_answer(control_socket(&mesh, 0), &" ".repeat(5000)), &["over 4096 bytes"]);
    assert_has(&silence(control_socket(&mesh, 0)), &["no query came within 2s"]);
    eventually("the oldest of too many is told so", || {
        let mut crowd: Vec<_> = (0..129).map(|_| control_socket(&mesh, 0)).collect();
        silence(crowd.remove(0)).contains("too many clients: it serves 128 at once")
    });
}
