//! `manetlab up`, and the commands that go with it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::lab::{RING, error_of, manetlab, output_of};
use crate::*;

#[test]
fn a_mesh_stays_up_for_shells_and_cuts_and_takes_its_shells_with_it() {
    let name = format!("--name=test{}", std::process::id());
    let mut lab = spawn(manetlab(&["up", RING, &name]).stdout(Stdio::piped()));
    let mut greeting = BufReader::new(lab.0.stdout.take().unwrap()).lines();
    assert!(greeting.any(|line| line.unwrap().starts_with("The mesh is up")));
    assert!(error_of(&["up", RING, &name]).contains("is up already"));

    let on_a =
        |command: &str| manetlab(&["shell", &name, "A", "sh", "-c", command]).output().unwrap();
    let pings_b_with = |ttl| {
        let pong = on_a("ping -n -c 1 -W 1 10.77.0.2").stdout;
        String::from_utf8(pong).unwrap().contains(&format!("ttl={ttl}"))
    };
    eventually("B answers", || pings_b_with(64));
    eventually("its name is known", || on_a("manetctl neighbors | grep -w B").status.success());
    output_of(&["cut", &name, "A-B"]);
    eventually("B answers the long way round", || pings_b_with(58));
    output_of(&["restore", &name, "A-B"]);
    eventually("B is a neighbour again", || pings_b_with(64));
    assert_eq!(on_a("exit 7").status.code(), Some(7));
    let needless = manetlab(&["cut", &name, "A-C"]).output().unwrap();
    assert_eq!(needless.stderr, b"manetlab: there is no link A-C to cut\n");
    assert!(error_of(&["cut", &name, "A-Z"]).contains("unknown node `Z`"));

    let mut command = manetlab(&["shell", &name, "A", "sh", "-c", "echo; exec sleep 999"]);
    let mut shell = spawn(command.stdout(Stdio::piped()));
    assert!(BufReader::new(shell.0.stdout.take().unwrap()).lines().next().is_some());
    drop(lab);
    eventually("the shell ends", || shell.0.try_wait().unwrap().is_some());
    assert!(error_of(&["shell", &name, "A"]).contains("no mesh named"));
}
