//! Keys, with real daemons.

use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;

use manet_proto::control::{NeighborStatus, RouteStatus};
use manet_proto::wire::ETHERTYPE;
use nix::sys::socket::{
    AddressFamily, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, recvfrom, sendto, socket,
};

use crate::host::{manetd, refusal};
use crate::*;

fn new_key(mesh: &Mesh) -> String {
    mesh.manetctl(0, "keygen").unwrap()
}

#[test]
fn a_node_with_no_key_or_a_wrong_one_is_reported_and_changes_no_route() {
    for protocol in Protocol::ALL {
        // Nodes 4 and 5 would each be a short cut.
        let links = [(0, 1), (1, 2), (2, 3), (0, 4), (4, 3), (0, 5), (5, 3)];
        let mut mesh = hosts_for(protocol, Topology::new(6, links));
        let [right, wrong] =
            ["right", "wrong"].map(|name| mesh.key_file(name, &new_key(&mesh)).unwrap());
        (0..5).for_each(|node| configure(&mesh, node, if node < 4 { &right } else { &wrong }, ""));
        mesh.start_all().unwrap();
        await_log(&mesh, 0, "not routing through 10.77.0.5: it has another key");
        await_log(&mesh, 0, "not routing through 10.77.0.6: it has no key");
        await_log(&mesh, 5, "not routing through 10.77.0.1: it has a key, and this node has none");
        [4, 5].into_iter().for_each(|outsider| _ = mesh.send(outsider, 0, 8));
        assert_reaches(&mut mesh, 0, 3);

        let neighbors: Vec<NeighborStatus> = mesh.ask(0, "neighbors").unwrap();
        let links: Vec<_> =
            neighbors.iter().map(|link| (link.usable, link.problem.as_deref())).collect();
        let (wrong, none) = (Some("it has another key"), Some("it has no key"));
        assert_eq!(links, [(true, None), (false, wrong), (false, none)]);
        for route in mesh.ask::<Vec<RouteStatus>>(0, "routes").unwrap() {
            assert!(route.next_hop == address(1).into() && route.destination < address(4).into());
        }
    }
}

#[test]
fn recorded_frames_are_refused_also_after_either_end_restarts() {
    let mut mesh = hosts(Topology::chain(2));
    mesh.share_a_key().unwrap();
    let (family, flags) = (AddressFamily::Packet, SockFlag::SOCK_NONBLOCK);
    let open = || Ok(socket(family, SockType::Raw, flags, SockProtocol::EthAll)?);
    // It sees what node 0 sends, and can send the same from the same radio.
    let recorder = mesh.host(0).enter(open).unwrap();
    let mut mesh = settled(mesh);
    mesh.stop(0).unwrap();
    await_log(&mesh, 1, "it said goodbye");
    let (mut recording, mut buffer) = (Vec::new(), [0; 2000]);
    while let Ok((length, Some(from))) = recvfrom::<LinkAddr>(recorder.as_raw_fd(), &mut buffer) {
        if from.protocol() == ETHERTYPE.to_be() && from.pkttype() == nix::libc::PACKET_OUTGOING {
            recording.push((buffer[..length].to_vec(), from));
        }
    }
    assert!(recording.len() > 3);

    for restarted in [None, Some(1), Some(0)] {
        if let Some(node) = restarted {
            mesh.kill(node).unwrap();
            mesh.start(node).unwrap();
            eventually("it routes again", || mesh.log(node).matches("routing on").count() == 2);
        }
        let refused = || {
            let dropped = stats(&mesh, 1).dropped;
            dropped.replayed + dropped.unproven
        };
        let before = refused();
        for (frame, from) in &recording {
            sendto(recorder.as_raw_fd(), frame, from, MsgFlags::empty()).unwrap();
        }
        eventually("all are refused", || refused() >= before + recording.len() as u64);
        assert_eq!(mesh.log(1).matches("it said goodbye").count(), 1);
    }
    assert_reaches(&mut mesh, 0, 1);
}

#[test]
fn keys_rotate_on_a_live_mesh_with_no_packet_lost_and_are_never_shown() {
    ["", "encrypt = true"].into_iter().for_each(rotate_by_hand);
}

fn rotate_by_hand(setting: &str) {
    let mut mesh = line(Cob, 4, 0);
    mesh.configure(&format!("log_level = 'debug'\n{setting}"));
    let [old, new] = [(); 2].map(|()| new_key(&mesh));
    for node in 0..4 {
        configure(&mesh, node, &mesh.key_file(&node.to_string(), &old).unwrap(), "");
    }
    let mut mesh = settled(mesh);
    assert_reaches(&mut mesh, 0, 3);
    losing_nothing(open_exchange(&mesh, 0, 3, address(3)), || {
        for keys in [format!("{old}{new}"), format!("{new}{old}"), new.clone()] {
            for node in [2, 0, 3, 1] {
                mesh.key_file(&node.to_string(), &keys).unwrap();
                assert!(mesh.manetctl(node, "reload").unwrap().contains("key_file"));
                let sent = || stats(&mesh, node).frames.sent;
                let before = sent();
                eventually("it has used them", || sent() > before + 4);
            }
        }
    });
    for node in 0..4 {
        assert_eq!(stats(&mesh, node).dropped.stranger, 0);
        let shown = ["status", "neighbors", "routes", "prefixes", "stats", "reload"]
            .map(|command| mesh.manetctl(node, &format!("--json {command}")).unwrap());
        let said = shown.concat() + &mesh.log(node);
        assert!(!said.contains(&old[..16]) && !said.contains(&new[..16]));
    }
    // The old key no longer counts.
    mesh.key_file("3", &old).unwrap();
    mesh.hang_up(3).unwrap();
    await_log(&mesh, 2, "10.77.0.4: it has another key");
    await_unreachable(&mesh, 0, 3);
}

#[test]
fn a_key_file_that_others_may_read_stops_the_daemon() {
    let mesh = hosts(Topology::chain(1));
    let line = mesh.key_file("open", &new_key(&mesh)).unwrap();
    let path = line.split('"').nth(1).unwrap();
    fs::set_permissions(path, fs::Permissions::from_mode(0o644)).unwrap();
    let message = refusal(manetd(&mesh), &mesh, &format!("{line}\n{}", mesh.config(0)));
    assert_has(&message, &["other users may read", &format!("chmod 600 {path}")]);
}
