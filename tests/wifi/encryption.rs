//! Encryption on a kernel that has WireGuard.

use std::net::UdpSocket;
use std::process::Stdio;

use crate::members::{Member, assert_all_hear_each_other_once, await_members};
use crate::*;

/// The packets that a node's kernel has encrypted, and decrypted.
fn by_kernel(mesh: &Mesh, node: usize) -> [u64; 2] {
    let listing = mesh.host(node).run("ip -json -stats link show manet-wg").unwrap();
    let device: Value = serde_json::from_str(&listing).unwrap();
    ["tx", "rx"].map(|way| device[0]["stats64"][way]["packets"].as_u64().unwrap())
}

fn is_offloaded(mesh: &Mesh) -> bool {
    mesh.host(0).run("nft list table netdev manetd").unwrap().contains("chain streams")
}

#[test]
fn the_kernel_carries_a_stream_while_it_lasts_and_works_and_marked_packets_keep_their_marks() {
    let mut mesh = hosts(Cob, Mode::Ibss, Topology::chain(3));
    mesh.share_a_key().unwrap();
    mesh.configure("encrypt = true\nprefix6 = 'fd77::/64'\nmulticast = ['239.0.0.0/8']");
    let mut mesh = settled(mesh);
    assert_pings(&mesh, 0, "10.77.0.3");
    assert_eq!(by_kernel(&mesh, 0), [0, 0]);

    let mut ping = mesh.host(0).command("ping");
    let stream = spawn(ping.args(["-q", "-i", "0.008", "10.77.0.3"]).stdout(Stdio::null()));
    let await_kernel = |mesh: &Mesh| {
        eventually("both kernels carry it", || {
            is_offloaded(mesh) && by_kernel(mesh, 2).iter().all(|&packets| packets > 300)
        })
    };
    await_kernel(&mesh);
    for to in ["10.77.0.3", "fd77::10.77.0.3"] {
        let (client, server) = connect_to(&mesh, 0, 2, to.parse().unwrap());
        assert_carries(&client, &server, 300_000);
    }

    let count = "table ip marks { chain relayed { type filter hook forward priority 0; \
                 ip dscp ef counter; }; }";
    mesh.host(1).feed("nft -f -", count).unwrap();
    let voice = mesh.host(0).enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    socket2::SockRef::from(&voice).set_tos_v4(46 << 2).unwrap();
    eventually("the relay sees the mark", || {
        voice.send_to(&[], "10.77.0.3:9").unwrap();
        !mesh.host(1).run("nft list table ip marks").unwrap().contains("packets 0 ")
    });

    mesh.kill(2).and(mesh.start(2)).unwrap();
    await_neighbors(&mesh);
    await_kernel(&mesh);
    drop(stream);
    eventually("the stream's rules have gone", || !is_offloaded(&mesh));

    let group = [239, 2, 3, 1].into();
    let members = [0, 2].map(|node| Member::new(&mesh, node, group, Some("air0")));
    await_members(&mesh, group, 2);
    assert_all_hear_each_other_once(&members);
    mesh.stop(0).unwrap();
    assert!(!mesh.host(0).run("ip link").unwrap().contains("manet-wg"));
}
