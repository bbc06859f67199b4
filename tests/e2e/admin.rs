//! Changes from one seat, with real daemons. The simulator has them under loss and attack.

use std::os::unix::fs::PermissionsExt;

use manet_proto::control::{NeighborStatus, Status};

use crate::*;

/// Hosts that have a key each and one admin, whose private key is beside the config of node 0.
fn administered(topology: Topology) -> Mesh {
    let mut mesh = hosts(topology);
    let pair: Value = mesh.ask(0, "keygen --admin").unwrap();
    let private = mesh.dir(0).join("admin.key");
    fs::write(&private, pair["key"].as_str().unwrap()).unwrap();
    fs::set_permissions(&private, fs::Permissions::from_mode(0o600)).unwrap();
    mesh.configure(&format!("admins = [{}]", pair["public"]));
    let key = mesh.manetctl(0, "keygen").unwrap();
    for node in 0..mesh.topology().count() {
        configure(&mesh, node, &mesh.key_file(&node.to_string(), &key).unwrap(), "");
    }
    mesh
}

#[track_caller]
fn order(mesh: &Mesh, arguments: &str, code: i32, parts: &[&str]) {
    let (exit, printed) = ctl(mesh, 0, arguments);
    println!("{printed}");
    assert_eq!(exit, code, "{printed}");
    assert_has(&words(&printed), parts);
}

fn await_protocol(mesh: &Mesh, node: usize, protocol: &str) {
    eventually(&format!("node {node} runs {protocol}"), || {
        mesh.ask::<Status>(node, "status").is_ok_and(|status| status.protocol == protocol)
    });
}

fn restart(mesh: &mut Mesh, node: usize) {
    mesh.kill(node).unwrap();
    mesh.start(node).unwrap();
}

fn config(mesh: &Mesh, node: usize) -> String {
    fs::read_to_string(mesh.dir(node).join("config")).unwrap()
}

#[test]
fn a_new_protocol_outlasts_a_restart_until_the_operator_changes_the_file() {
    let mut mesh = settled(administered(Topology::chain(3)));
    let written = config(&mesh, 2);
    order(&mesh, "--node all set protocol=owl log_level=debug", 0, &["10.77.0.3 (n3) changed"]);
    assert_reaches(&mut mesh, 0, 2);
    await_output(&mesh, 2, "events", 0, &["is ordered by admin:", "is on trial", "is confirmed"]);

    restart(&mut mesh, 2);
    await_output(&mesh, 2, "status", 0, &["protocol owl", "Set by an admin", "protocol=\"owl\""]);
    await_output(&mesh, 2, "invite", 0, &["--protocol owl", "--admin admin:"]);
    await_output(&mesh, 2, "reload", 0, &[]);
    assert!(mesh.ask::<Status>(2, "status").unwrap().needs_restart.is_empty());
    assert_eq!(config(&mesh, 2), written);

    fs::write(mesh.dir(2).join("config"), written.replace("\"cob\"", "\"aodv\"")).unwrap();
    restart(&mut mesh, 2);
    await_protocol(&mesh, 2, "aodv");
    await_output(&mesh, 2, "events", 0, &["protocol=\"owl\" was set by an admin, and no longer"]);
    await_output(&mesh, 2, "status", 0, &["log_level=\"debug\""]);
    mesh.stop(1).unwrap();
}

#[test]
fn a_node_that_a_change_cuts_off_goes_back_even_if_its_config_has_become_unreadable() {
    let mut mesh = settled(administered(Topology::chain(2)));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            await_protocol(&mesh, 1, "owl");
            fs::write(mesh.dir(1).join("config"), "nonsense").unwrap();
        });
        let said = ["10.77.0.2 (n2) unchanged", "did not answer over the new settings"];
        order(&mesh, "--node n2 set protocol=owl --trial 5", 1, &said);
    });
    await_log(&mesh, 1, "is undone: no confirmation came");
    assert_reaches(&mut mesh, 0, 1);
}

#[test]
fn a_node_is_shut_out_while_no_packet_is_lost() {
    let mut mesh = settled(administered(Topology::new(4, [(0, 1), (1, 2), (1, 3)])));
    let key = |mesh: &Mesh, node| {
        words(&ctl(mesh, node, "invite").1).split(' ').nth(4).unwrap().to_owned()
    };
    let old = key(&mesh, 0);
    order(&mesh, "admit", 0, &["10.77.0.4 (n4) admitted"]);
    losing_nothing(open_exchange(&mesh, 0, 2, address(2)), || {
        let said = ["goes to 10.77.0.1 (n1), 10.77.0.2 (n2), 10.77.0.3 (n3).", "(n4) excluded"];
        order(&mesh, "rotate-key --without n4", 0, &said);
    });
    let new = key(&mesh, 0);
    assert!(new != old && key(&mesh, 2) == new && key(&mesh, 3) == old);
    eventually("it is no neighbor", || {
        let links: Vec<NeighborStatus> = mesh.ask(1, "neighbors").unwrap();
        links.iter().all(|link| link.usable == (link.address != address(3).into()))
    });

    restart(&mut mesh, 2);
    await_output(&mesh, 2, "status", 0, &["keys 1", "the mesh's key"]);
    assert_reaches(&mut mesh, 0, 2);
    let stored = mesh.dir(2).join("state/keys.json");
    assert_eq!(stored.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!(mesh.log(2) + &ctl(&mesh, 2, "report").1).contains(&new[..16]));

    // A node that is off is found by its name on the roster.
    mesh.kill(2).unwrap();
    restart(&mut mesh, 0);
    eventually("it has its neighbor again", || usable_neighbors(&mesh, 0) == 1);
    order(&mesh, "rotate-key --without n3", 0, &["10.77.0.3 (n3) excluded"]);

    mesh.key_file("1", &mesh.manetctl(0, "keygen").unwrap()).unwrap();
    mesh.hang_up(1).unwrap();
    await_log(&mesh, 1, "the key that an admin set no longer counts");
}

#[test]
fn each_node_that_cannot_be_changed_is_named_with_its_reason() {
    let mesh = administered(Topology::new(3, [(0, 1), (0, 2)]));
    fs::write(mesh.dir(1).join("config"), config(&mesh, 1).replace("admins =", "#")).unwrap();
    fs::write(mesh.dir(2).join("state"), "no directory can be made here").unwrap();
    let mesh = settled(mesh);
    let said = ["10.77.0.2 (n2): it has no `admins`", "10.77.0.3 (n3): it cannot store anything"];
    order(&mesh, "--node all set relay=never", 1, &said);
    await_output(&mesh, 2, "doctor", 5, &["no change from afar is possible"]);
    assert!(!mesh.dir(1).join("state/identity.json").exists());

    order(&mesh, "set key_file=/tmp/key", 2, &["`key_file` cannot be set from afar"]);
    order(&mesh, "set multicast_limit=0", 1, &["the changed config", "nothing was changed"]);
    let other = mesh.key_file("other", &mesh.manetctl(0, "keygen --admin").unwrap()).unwrap();
    let other = other.split('"').nth(1).unwrap();
    order(&mesh, &format!("--admin-key {other} set relay=never"), 1, &["not among its `admins`"]);
    fs::set_permissions(other, fs::Permissions::from_mode(0o644)).unwrap();
    order(&mesh, &format!("--admin-key {other} admit"), 1, &["chmod 600"]);
}
