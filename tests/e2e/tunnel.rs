//! Bulk TCP through the tunnel, which the daemons cut up, batch and join again.

use manetlab::netns::{SERVER, SERVER6};

use crate::*;

const CLIENT: usize = 0;
const EXIT: usize = 2;
const INTERNET: usize = 3;

const BYTES: usize = 4_000_000;

/// A client, a relay and an exit node in a line, and the internet behind that.
fn behind_a_relay() -> Mesh {
    let mut mesh = line(Cob, 3, 1);
    mesh.configure("prefix6 = 'fd77::/64'");
    mesh.uplink(EXIT, INTERNET).unwrap();
    configure(&mesh, CLIENT, "reach = ['0.0.0.0/0', '::/0']", "");
    configure(&mesh, EXIT, "announce = ['0.0.0.0/0', '::/0']", "");
    let mesh = first_settled(mesh, 3);
    servers().iter().for_each(|server| assert_pings(&mesh, CLIENT, &server.to_string()));
    mesh
}

fn servers() -> [IpAddr; 2] {
    [SERVER.into(), SERVER6.into()]
}

fn kernel_counter(mesh: &Mesh, host: usize, name: &str) -> u64 {
    let listing = mesh.host(host).run(&format!("nstat -asz {name}")).unwrap();
    listing.split_whitespace().skip_while(|&word| word != name).nth(1).unwrap().parse().unwrap()
}

/// The packets that a node has put into the tunnel and taken out, each beside the reads or writes of its TUN.
fn packets_and_calls(mesh: &Mesh, node: usize) -> [(u64, u64); 2] {
    let listing = mesh.host(node).run("ip -json -stats link show manet0").unwrap();
    let tun: Value = serde_json::from_str(&listing).unwrap();
    let calls = |way: &str| tun[0]["stats64"][way]["packets"].as_u64().unwrap();
    let packets = stats(mesh, node).packets;
    [(packets.wrapped, calls("tx")), (packets.unwrapped, calls("rx"))]
}

fn assert_carries_every_way(mesh: &Mesh) {
    for server in servers() {
        let (client, far_end) = connect_to(mesh, CLIENT, INTERNET, server);
        assert_carries(&client, &far_end, BYTES);
        assert_carries(&far_end, &client, BYTES);
    }
    // TCP would make up for bad segments, if they were few.
    for host in CLIENT..=INTERNET {
        for fault in ["TcpInCsumErrors", "UdpInCsumErrors", "IpInHdrErrors", "IpFragCreates"] {
            assert_eq!(kernel_counter(mesh, host, fault), 0, "{fault} on host {host}");
        }
    }
}

#[test]
fn tcp_passes_the_tun_in_large_packets_and_is_counted_in_segments() {
    let mesh = behind_a_relay();
    assert_carries_every_way(&mesh);
    for (packets, calls) in [CLIENT, EXIT].map(|node| packets_and_calls(&mesh, node)).concat() {
        assert!(packets > 2 * BYTES as u64 / 1500, "{packets}");
        assert!(calls < packets, "{calls} for {packets}");
    }
    // The kernel counts a batch as one datagram.
    for node in [CLIENT, EXIT] {
        let packets = stats(&mesh, node).packets;
        assert!(kernel_counter(&mesh, node, "UdpOutDatagrams") < packets.wrapped);
        assert!(kernel_counter(&mesh, node, "UdpInDatagrams") < packets.unwrapped);
    }
}

/// A veth with checksum offload checks no checksum, and one with segmentation passes batches whole.
#[test]
fn tcp_crosses_interfaces_that_have_no_offloads() {
    let mesh = behind_a_relay();
    let radios = (CLIENT..=EXIT).map(|node| (node, RADIO));
    for (host, interface) in radios.chain([(EXIT, "to3"), (INTERNET, "to2")]) {
        let offloads = "rx off tx off sg off tso off gso off tx-udp-segmentation off";
        mesh.host(host).run(&format!("ethtool --offload {interface} {offloads}")).unwrap();
    }
    assert_carries_every_way(&mesh);
}

#[test]
fn a_connection_goes_on_in_fragments_when_its_segments_no_longer_fit() {
    let mesh = behind_a_relay();
    let (client, far_end) = connect_to(&mesh, CLIENT, INTERNET, SERVER.into());
    mesh.host(CLIENT).ip(&format!("link set {RADIO} mtu 1400")).unwrap();
    eventually("the TUN follows", || {
        mesh.host(CLIENT).run("ip link show manet0").unwrap().contains("mtu 1400")
    });
    assert_carries(&client, &far_end, BYTES);
    assert!(kernel_counter(&mesh, CLIENT, "IpFragOKs") > BYTES as u64 / 1400);
}

#[test]
fn a_relay_whose_next_link_is_narrower_leaves_the_fragments_to_the_sender() {
    const RELAY: usize = 1;
    let mesh = behind_a_relay();
    let (client, far_end) = connect_to(&mesh, CLIENT, INTERNET, SERVER.into());
    // Without this, a batch would reach the relay whole, as it does on no radio.
    mesh.host(CLIENT).run(&format!("ethtool --offload {RADIO} tx-udp-segmentation off")).unwrap();
    mesh.host(EXIT).ip(&format!("link set {RADIO} mtu 1400")).unwrap();
    eventually("the relay knows", || {
        assert_pings(&mesh, CLIENT, &SERVER.to_string());
        mesh.host(RELAY).ip("route show 10.77.0.3").unwrap().contains("mtu 1400")
    });
    assert_carries(&client, &far_end, BYTES);
    assert_eq!(kernel_counter(&mesh, RELAY, "IpFragOKs"), 0);
}
