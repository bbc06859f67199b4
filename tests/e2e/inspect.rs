//! `manetctl` and the control socket, against real daemons.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use manet_proto::Protocol;
use manet_proto::wire::ETHERTYPE;
use manetlab::netns::RADIO;
use manetlab::{Testbed, Topology};
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockType, sendto, socket};
use serde_json::{Value, json};

use crate::{assert_reaches, eventually, has_leader, running};

/// The named fields of an object.
fn fields(object: &Value, names: &[&str]) -> Value {
    names.iter().map(|&name| (name, object[name].clone())).collect()
}

#[test]
fn each_command_answers_as_json_and_as_a_table() {
    let mut mesh = running(Protocol::Cob, Topology::chain(3));
    assert_reaches(&mut mesh, 0, 2);
    eventually("there is a leader", || has_leader(&mesh, 0));
    let ask = |command| mesh.ask::<Value>(0, command).unwrap();

    let status =
        json!({"address": "10.77.0.1", "protocol": "cob", "version": env!("CARGO_PKG_VERSION")});
    assert_eq!(fields(&ask("status"), &["address", "protocol", "version"]), status);
    let neighbor = json!({"address": "10.77.0.2", "interface": RADIO, "usable": true});
    assert_eq!(fields(&ask("neighbors")[0], &["address", "interface", "usable"]), neighbor);
    let route = json!({"destination": "10.77.0.3", "next_hop": "10.77.0.2", "hops": 2});
    assert!(
        ask("routes")
            .as_array()
            .unwrap()
            .iter()
            .any(|each| fields(each, &["destination", "next_hop", "hops"]) == route)
    );
    let (cluster, stats) = (ask("cluster"), ask("stats"));
    assert!(
        cluster["role"].is_string() && cluster["level"].is_u64() && cluster["members"].is_array()
    );
    assert!(["hello", "request", "reply", "error"].iter().all(|kind| stats["sent"][kind].is_u64()));
    assert!(
        ["started", "found", "failed", "fallback"]
            .iter()
            .all(|end| stats["discoveries"][end].is_u64())
    );

    for (command, words) in [
        ("status", "address 10.77.0.1 in 10.77.0.0/16"),
        ("neighbors", "10.77.0.2 air0"),
        ("routes", "10.77.0.3 10.77.0.2 air0 2"),
        ("cluster", "role "),
        ("stats", "sent hello"),
    ] {
        let text = mesh.manetctl(0, command).unwrap();
        assert!(text.split_whitespace().collect::<Vec<_>>().join(" ").contains(words), "{text}");
    }
}

#[test]
fn a_malformed_frame_is_counted_and_dropped() {
    let mut mesh = running(Protocol::Cob, Topology::chain(2));
    let frame = [&[0xff; 6][..], &[2, 0, 0, 0, 0, 9], &ETHERTYPE.to_be_bytes(), b"MN\x01"].concat();
    let broadcast = || {
        let radio = nix::ifaddrs::getifaddrs()?.filter(|each| each.interface_name == RADIO);
        let radio = radio.filter_map(|each| each.address?.as_link_addr().copied()).next().unwrap();
        let raw = socket(AddressFamily::Packet, SockType::Raw, SockFlag::empty(), None)?;
        Ok(sendto(raw.as_raw_fd(), &frame, &radio, MsgFlags::empty())?)
    };
    (0..3).for_each(|_| _ = mesh.host(0).enter(broadcast).unwrap());

    eventually("all are counted", || mesh.stats(1).unwrap().unwrap().dropped.malformed == 3);
    assert_eq!(mesh.log(1).matches("dropped a frame from 02:00:00:00:00:09").count(), 1);
    assert_reaches(&mut mesh, 0, 1);
}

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
