//! New settings for a daemon that goes on routing.

use manet_proto::control::{Reloaded, Status};

use crate::host::snapshot;
use crate::*;

#[test]
fn prefixes_interfaces_and_the_log_level_come_and_go_while_a_flow_loses_nothing() {
    let mesh = line(Cob, 3, 2);
    mesh.lan(1, 4, 4).unwrap();
    mesh.cable(1, 3).unwrap();
    configure(&mesh, 3, "", "[[interface]]\nname = 'to1'");
    let before = snapshot(&mesh, 1);
    let mut mesh = first_settled(mesh, 4);
    assert_reaches(&mut mesh, 0, 2);
    let forwards = |name| {
        mesh.host(1).run(&format!("cat /proc/sys/net/ipv4/conf/{name}/forwarding")).unwrap().trim()
            == "1"
    };
    losing_nothing(open_exchange(&mesh, 0, 2, address(2)), || {
        configure(
            &mesh,
            1,
            "announce = ['192.168.4.0/24']\nlog_level = 'debug'",
            "[[interface]]\nname = 'to3'",
        );
        let reloaded: Reloaded = mesh.ask(1, "reload").unwrap();
        assert_eq!(reloaded.applied, ["announce", "interface", "log_level"]);
        assert!(reloaded.needs_restart.is_empty());
        configure(&mesh, 0, "reach = ['192.168.4.0/24']", "");
        mesh.hang_up(0).unwrap();
        await_log(&mesh, 0, "reloaded, and applied: reach");
        eventually("the cable is in use", || usable_neighbors(&mesh, 1) == 3);
        ["192.168.4.2", "10.77.0.4"].into_iter().for_each(|to| assert_pings(&mesh, 0, to));
        await_log(&mesh, 1, "DEBUG routing 10.77.0.4");

        for node in [1, 0] {
            configure(&mesh, node, "", "");
            mesh.manetctl(node, "reload").unwrap();
        }
        await_log(&mesh, 3, "10.77.0.2 is lost: it said goodbye");
        assert!(ping(&mesh, 0, "192.168.4.2").contains("Network is unreachable"));
        assert_eq!(["air0", "to3", "to4"].map(forwards), [true, false, false]);
    });
    mesh.stop(1).unwrap();
    assert_eq!(snapshot(&mesh, 1), before);
}

#[test]
fn settings_that_need_a_restart_are_named_and_keep_their_values() {
    let mut mesh = running(Cob, Topology::chain(2));
    let config = mesh.config(0).replace("\"cob\"", "'owl'\nrelay = 'never'");
    fs::write(mesh.dir(0).join("config"), config.replace("10.77.0.1/", "10.77.0.9/")).unwrap();
    assert_eq!(
        mesh.manetctl(0, "reload").unwrap(),
        "applied          relay\nneeds a restart  protocol, address\n"
    );
    await_log(&mesh, 0, "these need a restart: protocol, address");
    let status: Status = mesh.ask(0, "status").unwrap();
    assert_eq!((status.protocol.as_str(), status.address), ("cob", address(0).into()));
    assert_reaches(&mut mesh, 0, 1);
}

#[test]
fn a_bad_config_or_key_file_keeps_the_running_configuration() {
    let mut mesh = running(Cob, Topology::chain(3));
    let bad_key = mesh.key_file("bad", "secret\n").unwrap();
    let _taken = udp(&mesh, 1, "0.0.0.0:7707");
    for (line, cause) in [
        ("reach = ['10.1.2.3/8']", "10.1.2.3/8 has host bits set"),
        (&bad_key, "line 1 is not a key"),
        ("reach = ['0.0.0.0/0']", "UDP port 7707"),
    ] {
        configure(&mesh, 1, &format!("relay = 'never'\n{line}"), "");
        let message = mesh.manetctl(1, "reload").unwrap_err().to_string();
        assert!(message.contains(cause) && !message.contains("secret"), "{message}");
        mesh.hang_up(1).unwrap();
        eventually("the log names it again", || mesh.log(1).matches(cause).count() == 2);
    }
    assert_reaches(&mut mesh, 0, 2);
}

#[test]
fn a_neighbor_is_blocked_and_let_in_again_and_the_doctor_knows_why_the_node_is_alone() {
    let mut mesh = running(Cob, Topology::chain(2));
    configure(&mesh, 0, "block = ['10.77.0.2']", "");
    await_output(&mesh, 0, "reload", 0, &["applied block"]);
    await_output(&mesh, 0, "doctor", 5, &["in range is in `block`"]);
    configure(&mesh, 0, "", "");
    mesh.manetctl(0, "reload").unwrap();
    assert_reaches(&mut mesh, 0, 1);
}
