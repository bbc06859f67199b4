//! `manetctl events` and `top`, the latter on a real terminal.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use manet_proto::control::PastEvent;

use crate::*;

#[test]
fn the_history_says_what_happened_and_why_whatever_the_log_level() {
    let mut mesh = hosts(Topology::chain(2));
    mesh.configure("log_level = 'error'");
    let mut mesh = settled(mesh);
    await_output(&mesh, 0, "events --since 1s", 0, &["No events"]);
    mesh.stop(1).unwrap();
    let shown = ["ago routing on air0", "neighbor 10.77.0.2 (n2) is lost: it said goodbye"];
    await_output(&mesh, 0, "events --since 2h", 0, &shown);

    let events: Vec<PastEvent> = mesh.ask(0, "events").unwrap();
    let age = |kind| {
        events.iter().find(|event| event.kind == kind && event.node.is_some()).unwrap().age_ms
    };
    assert!(age("neighbor-up") >= age("neighbor-lost") + 1000);
    assert_eq!(mesh.log(0), "");
}

#[test]
fn following_outlasts_a_restart_and_ends_quietly_when_its_reader_does() {
    let mut mesh = running(Cob, Topology::chain(2));
    let mut command = mesh.host(0).command("timeout");
    command.arg("60").arg(program("manetctl").unwrap());
    command.arg("--socket").arg(mesh.dir(0).join("socket")).args(["--json", "events", "--follow"]);
    let mut follower = spawn(command.stdout(Stdio::piped()).stderr(Stdio::null()));
    let lines = BufReader::new(follower.0.stdout.take().unwrap()).lines();
    let mut kinds =
        lines.map(|line| serde_json::from_str::<PastEvent>(&line.unwrap()).unwrap().kind);
    assert!(kinds.any(|kind| kind == "neighbor-up"));
    mesh.stop(0).unwrap();
    mesh.start(0).unwrap();
    assert!(kinds.any(|kind| kind == "interface") && kinds.any(|kind| kind == "neighbor-up"));

    drop(kinds);
    mesh.stop(1).unwrap();
    assert!(follower.0.wait().unwrap().success());
}

/// A shell of 80 by 24, in a tmux of its own.
struct Terminal<'a> {
    mesh: &'a Mesh,
    _server: Process,
}

impl<'a> Terminal<'a> {
    fn open(mesh: &'a Mesh) -> Self {
        let mut server = mesh.host(0).command("tmux");
        server.args(["-D", "-f", "/dev/null", "-S"]).arg(mesh.dir(0).join("tmux"));
        server.env("LC_ALL", "C.UTF-8").env_remove("NO_COLOR");
        let terminal = Self { mesh, _server: spawn(&mut server) };
        eventually("tmux listens", || mesh.dir(0).join("tmux").exists());
        terminal.tmux(&["new-session", "-d", "-x", "80", "-y", "24", "sh"]);
        let (program, socket) = (program("manetctl").unwrap(), mesh.dir(0).join("socket"));
        terminal.enter(&format!(
            "m() {{ {program:?} --socket {socket:?} \"$@\"; echo \"ended with $?\"; }}"
        ));
        terminal
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        let mut client = self.mesh.host(0).command("tmux");
        client.args(["-u", "-S"]).arg(self.mesh.dir(0).join("tmux"));
        let output = client.args(arguments).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn enter(&self, line: &str) {
        self.tmux(&["send-keys", line, "Enter"]);
    }

    #[track_caller]
    fn await_screen(&self, parts: &[&str]) {
        eventually(&format!("the screen has {parts:?}"), || {
            let screen = words(&self.tmux(&["capture-pane", "-p"]));
            parts.iter().all(|part| screen.contains(part))
        });
    }
}

#[test]
fn top_fits_a_small_terminal_and_follows_the_node() {
    let mut mesh = running(Cob, Topology::new(12, (1..12).map(|leaf| (0, leaf))));
    assert_reaches(&mut mesh, 0, 1);
    let terminal = Terminal::open(&mesh);
    terminal.enter("m top");
    terminal.await_screen(&[
        "10.77.0.1 (n1) cob 11 neighbors",
        "role ",
        "10.77.0.2 (n2) - 0%",
        "more",
        "EVENTS",
        "q quit",
    ]);
    terminal.tmux(&["send-keys", "n"]);
    terminal.await_screen(&["10.77.0.12 (n12) - 0%", "Esc all panes"]);
    mesh.host(11).ip("link set air0 down").unwrap();
    terminal.await_screen(&["it has gone silent"]);
    terminal.tmux(&["send-keys", "q"]);
    terminal.await_screen(&["ended with 0"]);
}

#[test]
fn top_shows_the_traffic_on_a_link_and_a_route_until_it_ends() {
    let mesh = running(Cob, Topology::chain(2));
    let terminal = Terminal::open(&mesh);
    terminal.enter("m top");
    let pings =
        spawn(mesh.host(0).command("ping").args(["-q", "-i", "0.2", "-s", "1400", "10.77.0.2"]));
    // Each rate is some tens of kilobits a second.
    terminal.await_screen(&["TX/RX b/s", "k/", "k good", "TX b/s", "k 0."]);
    drop(pings);
    terminal.await_screen(&["0% 0/0 good", "(n2) 1 0 "]);
}

#[test]
fn there_is_colour_only_on_a_terminal_and_never_under_no_color() {
    let mesh = running(Cob, Topology::chain(2));
    assert!(!mesh.manetctl(0, "neighbors").unwrap().contains('\x1b'));
    let terminal = Terminal::open(&mesh);
    for (setting, has_colour) in [("unset NO_COLOR", true), ("export NO_COLOR=1", false)] {
        terminal.enter(&format!("clear; {setting}; m neighbors; echo done-$NO_COLOR."));
        terminal.await_screen(&["NEIGHBOR", if has_colour { "done-." } else { "done-1." }]);
        assert_eq!(terminal.tmux(&["capture-pane", "-p", "-e"]).contains('\x1b'), has_colour);
    }
}
