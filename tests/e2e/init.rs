//! `manetctl init` on cables. The Wi-Fi and package tests have it on radios, and with systemd.

use std::os::unix::fs::PermissionsExt;

use crate::*;

fn read(mesh: &Mesh, node: usize, file: &str) -> String {
    fs::read_to_string(mesh.dir(node).join(file)).unwrap()
}

#[test]
fn the_command_that_the_first_node_prints_joins_a_second() {
    let mut mesh = hosts(Topology::chain(2));
    let (code, printed) =
        ctl(&mesh, 0, "init --interface air0 --protocol owl --address 10.9.0.0/16 --name first");
    let join = printed.lines().find_map(|line| line.strip_prefix("  sudo manetctl ")).unwrap();
    let invitation = format!("sudo manetctl {join}\n");
    assert_eq!(
        (
            code,
            mesh.manetctl(0, &format!("--config {} invite", mesh.dir(0).join("config").display()))
                .unwrap()
        ),
        (0, invitation)
    );
    let needs = "UDP port 7708 open to the mesh";
    assert!(printed.contains(needs) && ctl(&mesh, 0, "invite").1.contains(needs), "{printed}");
    assert_eq!(ctl(&mesh, 1, join).0, 0);

    assert_eq!(mesh.dir(1).join("key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    for node in 0..2 {
        let [socket, state] = ["socket", "state"].map(|name| mesh.dir(node).join(name));
        let places = format!("control_socket = {socket:?}\nstate_dir = {state:?}\n");
        fs::write(mesh.dir(node).join("config"), places + &read(&mesh, node, "config")).unwrap();
    }
    mesh.start_all().unwrap();
    await_output(&mesh, 1, "trace first", 0, &["works both ways"]);
    await_output(
        &mesh,
        1,
        "status",
        0,
        &["in 10.9.0.0/16", "protocol owl", "keys 1", "encryption on"],
    );
    assert!(join.contains("--admin admin:") && !mesh.dir(1).join("admin.key").exists());
    let second = mesh.ask::<Value>(1, "status").unwrap()["address"].as_str().unwrap().to_owned();
    await_output(&mesh, 0, &format!("--node {second} set node_name=renamed"), 0, &["changed"]);
    await_output(&mesh, 1, "status", 0, &["admins 1", "node_name=\"renamed\""]);
}

#[test]
fn an_invitation_of_the_first_release_and_no_admin_name_no_admins() {
    let mesh = hosts(Topology::chain(2));
    let key = mesh.manetctl(0, "keygen").unwrap();
    for (node, options) in [(0, format!("--key {key}")), (1, "--no-admin".into())] {
        await_output(&mesh, node, &format!("init --interface air0 {options}"), 0, &["Wrote"]);
        assert!(read(&mesh, node, "config").contains("#admins = []"));
        assert!(!mesh.dir(node).join("admin.key").exists());
    }
}

#[test]
fn an_invitation_of_the_first_release_joins_its_mesh_which_does_not_encrypt() {
    let mesh = hosts(Topology::chain(1));
    let key = mesh.manetctl(0, "keygen").unwrap();
    assert_eq!(ctl(&mesh, 0, &format!("init --key {key} --interface air0")).0, 0);
    assert_has(&read(&mesh, 0, "config"), &["\n#encrypt = false"]);
    assert!(!ctl(&mesh, 0, "invite").1.contains("--encrypt"));
}

#[test]
fn nothing_is_replaced_unasked_and_nothing_is_lost_when_asked() {
    let mesh = hosts(Topology::chain(1));
    let init = |more: &str, code, said| {
        await_output(&mesh, 0, &format!("init --interface air0 {more}"), code, &[said])
    };
    let files = || ["config", "key"].map(|file| read(&mesh, 0, file));
    fs::write(mesh.dir(0).join("config"), manet_config::EXAMPLE).unwrap();
    init("", 0, "Wrote");
    let (first, other_key) = (files(), mesh.manetctl(0, "keygen").unwrap());

    init("", 0, "Join each other machine");
    init("--protocol aodv", 1, "there is a config already");
    init("--force --key nonsense", 1, "that is not a key");
    init("--force --address 10.1.2.3", 1, "lacks the length");
    fs::rename(mesh.dir(0).join("config"), mesh.dir(0).join("away")).unwrap();
    init(&format!("--key {other_key}"), 1, "it holds another key");
    fs::rename(mesh.dir(0).join("away"), mesh.dir(0).join("config")).unwrap();
    assert_eq!(files(), first);

    init("--force --protocol aodv", 0, "kept the old one");
    assert_eq!(files()[1], first[1]);
    init(&format!("--force --key {other_key}"), 0, "config.old2");
    assert_eq!(["config.old1", "key.old1"].map(|file| read(&mesh, 0, file)), first);
    assert_eq!(files()[1], other_key);
}

#[test]
fn a_machine_that_cannot_be_a_node_as_asked_gets_no_files() {
    let mesh = hosts(Topology::chain(1));
    await_output(&mesh, 0, "init", 1, &["no Wi-Fi interface", "There are: air0."]);
    await_output(&mesh, 0, "init --interface wlan0", 1, &["there is no interface \"wlan0\""]);
    mesh.host(0).ip("link add lan type veth\naddress add 10.1.2.3/8 dev lan").unwrap();
    await_output(&mesh, 0, "init --interface air0", 1, &["overlaps the network 10.0.0.0/8 on lan"]);
    assert_eq!(fs::read_dir(mesh.dir(0)).unwrap().count(), 0);
}
