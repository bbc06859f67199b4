//! The control socket: who may do what, and that there is only one daemon.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use manet_proto::Protocol;
use manetlab::Topology;
use manetlab::netns::program;

use crate::host::{manetd, refusal, snapshot};
use crate::{assert_reaches, running, usable_neighbors};

#[test]
fn a_client_that_talks_nonsense_or_not_at_all_hinders_no_other() {
    let mesh = running(Protocol::Cob, Topology::chain(2));
    let connect = || UnixStream::connect(mesh.dir(0).join("socket")).unwrap();
    let (_silent, mut rambling, mut answer) = (connect(), connect(), String::new());
    rambling.write_all(&[b'x'; 10_000]).unwrap();
    BufReader::new(rambling).read_line(&mut answer).unwrap();
    assert!(answer.contains("cannot read the query"), "{answer}");
    assert!(mesh.manetctl(0, "status").is_ok());
}

#[test]
fn another_user_may_look_but_reloads_only_in_the_daemons_group() {
    let mesh = running(Protocol::Cob, Topology::chain(2));
    let (dir, nobody) = (mesh.dir(0), ["--reuid=65534", "--regid=65534", "--clear-groups"]);
    if !mesh.host(0).command("setpriv").args(nobody).arg("true").status().unwrap().success() {
        return eprintln!("skipped: a user namespace has only one user");
    }
    mesh.host(0).command("cp").arg(program("manetctl").unwrap()).arg(&dir).status().unwrap();
    fs::set_permissions(&dir, fs::Permissions::from_mode(0o755)).unwrap();
    let ask = |user: [&str; 3], command| {
        mesh.host(0)
            .command("setpriv")
            .current_dir(&dir)
            .args(user)
            .args(["./manetctl", "--socket", "socket", command])
            .output()
            .unwrap()
    };
    assert!(ask(nobody, "status").status.success());
    assert!(String::from_utf8(ask(nobody, "reload").stderr).unwrap().contains("only root"));
    assert!(!mesh.log(0).contains("reloaded"));
    assert!(ask([nobody[0], nobody[1], "--groups=0"], "reload").status.success());
}

#[test]
fn a_second_daemon_on_the_same_socket_or_host_is_refused_and_changes_nothing() {
    let mut mesh = running(Protocol::Cob, Topology::chain(2));
    let (before, state) =
        (snapshot(&mesh, 0), fs::read(mesh.dir(0).join("state/state.json")).unwrap());
    for (config, cause) in [
        (mesh.config(0), "another daemon listens there"),
        (mesh.config(0).replace("/socket", "/second"), "Another manetd runs here"),
    ] {
        let message = refusal(manetd(&mesh), &mesh, &config);
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(
        (snapshot(&mesh, 0), fs::read(mesh.dir(0).join("state/state.json")).unwrap()),
        (before, state)
    );
    assert!(!mesh.dir(0).join("second").exists());
    assert_eq!(usable_neighbors(&mesh, 0), 1);
    assert_reaches(&mut mesh, 0, 1);
}
