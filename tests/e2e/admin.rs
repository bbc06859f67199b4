//! Changes from one seat, with real daemons. The simulator has them under loss and attack.

use std::os::unix::fs::PermissionsExt;

use manet_proto::control::{AdminMessage, NeighborStatus, Query, Request, Status};

use crate::control::{control_socket, raw_answer};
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

    fs::write(mesh.dir(2).join("config"), format!("log_level = 'warn'\n{}", config(&mesh, 2)))
        .unwrap();
    assert_has(&mesh.manetctl(2, "reload").unwrap(), &["dropped", "log_level=\"debug\""]);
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

    // A line that is added to the key file does not bring back the key that the stolen node has.
    let (rotated, added) = (key(&mesh, 1), mesh.manetctl(0, "keygen").unwrap());
    mesh.key_file("1", &format!("{}\n{added}", old.trim_matches('\''))).unwrap();
    order(&mesh, "rotate-key", 1, &["(n2): the keys in its files are not those in force"]);
    assert!(!mesh.manetctl(1, "reload").unwrap().contains("dropped"));
    await_output(&mesh, 1, "status", 0, &["keys 2", "the mesh's key"]);
    assert_eq!(key(&mesh, 1), rotated);

    mesh.key_file("1", &added).unwrap();
    assert_has(&mesh.manetctl(1, "reload").unwrap(), &["dropped", "the mesh's key"]);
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

    order(&mesh, "--node ALL set node_name=x", 2, &["all nodes would have the same name"]);
    order(&mesh, "admit --forget 10.77.0.99", 1, &["10.77.0.99 is not expected"]);
    order(&mesh, "set key_file=/tmp/key", 2, &["`key_file` cannot be set from afar"]);
    order(&mesh, "set multicast_limit=0", 1, &["the changed config", "nothing was changed"]);
    let other = mesh.key_file("other", &mesh.manetctl(0, "keygen --admin").unwrap()).unwrap();
    let other = other.split('"').nth(1).unwrap();
    order(&mesh, &format!("--admin-key {other} set relay=never"), 1, &["not among its `admins`"]);
    fs::set_permissions(other, fs::Permissions::from_mode(0o644)).unwrap();
    order(&mesh, &format!("--admin-key {other} admit"), 1, &["chmod 600"]);
}

#[test]
fn a_running_mesh_turns_encryption_on_and_shuts_a_node_out_with_no_packet_lost() {
    let mut mesh = settled(administered(Topology::new(4, [(0, 1), (1, 2), (1, 3)])));
    order(&mesh, "admit", 0, &["10.77.0.4 (n4) admitted"]);
    losing_nothing(open_exchange(&mesh, 0, 2, address(2)), || {
        for value in ["transition", "true"] {
            order(&mesh, &format!("--node all set encrypt={value}"), 0, &["(n4) changed"]);
        }
    });
    await_output(&mesh, 2, "status", 0, &["encryption on"]);
    assert!(stats(&mesh, 2).encryption.received > 0);
    (0..3).for_each(|node| assert_reaches(&mut mesh, 3, node));

    losing_nothing(open_exchange(&mesh, 0, 2, address(2)), || {
        order(&mesh, "rotate-key --without n4", 0, &["(n3) changed", "(n4) excluded"]);
    });
    for node in 0..3 {
        assert_has(&ping(&mesh, 3, &format!("-W 1 {}", address(node))), &[" 0 received"]);
    }
    assert_reaches(&mut mesh, 0, 2);
}

#[test]
fn a_node_that_cannot_start_its_trial_goes_back_at_once_and_keeps_what_admins_had_set() {
    let mut mesh = settled(administered(Topology::chain(2)));
    order(&mesh, "--node n2 set relay=last-resort", 0, &["(n2) changed"]);
    let written = config(&mesh, 1);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            await_log(&mesh, 1, "protocol=\"owl\"");
            fs::write(mesh.dir(1).join("config"), "nonsense").unwrap();
        });
        order(&mesh, "--node n2 set protocol=owl --trial 5", 1, &["(n2) unchanged"]);
    });
    await_log(&mesh, 1, "is undone: the node cannot run with it");
    assert_reaches(&mut mesh, 0, 1);

    fs::write(mesh.dir(1).join("config"), written).unwrap();
    restart(&mut mesh, 1);
    await_output(&mesh, 1, "status", 0, &["protocol cob", "relay=\"last-resort\""]);
}

#[test]
fn a_new_admin_goes_on_with_the_roster_and_another_key_does_not() {
    let mesh = settled(administered(Topology::new(3, [(0, 1), (0, 2)])));
    let [(new, public), (other, _)] = ["new", "other"].map(|name| {
        let pair: Value = mesh.ask(0, "keygen --admin").unwrap();
        let line = mesh.key_file(name, pair["key"].as_str().unwrap()).unwrap();
        (format!("--admin-key {}", line.split('"').nth(1).unwrap()), pair["public"].clone())
    });
    let said = ["10.77.0.1 (n1), 10.77.0.2 (n2), 10.77.0.3 (n3): this key is not among"];
    order(&mesh, &format!("{other} --node all set relay=never"), 1, &said);
    order(&mesh, "rotate-key --without n3", 0, &["(n3) excluded"]);

    let written = config(&mesh, 0);
    let old = written.split('"').find(|word| word.starts_with("admin:")).unwrap();
    order(&mesh, &format!("--node all set admins=[\"{old}\",{public}]"), 0, &[]);
    order(&mesh, &format!("{new} --node all set admins=[{public}]"), 0, &[]);
    fs::remove_file(mesh.dir(0).join("admin.key")).unwrap();
    order(&mesh, &format!("{new} rotate-key"), 0, &["(n2) changed", "(n3) excluded"]);
    order(&mesh, &format!("{other} rotate-key"), 1, &["admin.key.roster is another key's"]);
}

#[test]
fn a_node_that_asks_too_often_is_refused_while_another_is_answered() {
    let mesh = settled(administered(Topology::chain(3)));
    let message = AdminMessage::new(&[&[AdminMessage::MARK][..], &[0; 17]].concat()).unwrap();
    let hello = Request { query: Query::Admin { message }, node: Some(address(1).into()) };
    let hello = serde_json::to_string(&hello).unwrap();
    let is_refused = |node| raw_answer(control_socket(&mesh, node), &hello).contains("too often");
    eventually("only the one that asks too often is refused", || {
        (0..200).filter(|_| is_refused(2)).count() > 0 && !is_refused(0) && is_refused(2)
    });
}
