//! LANs and the internet, which is one more host.

use std::net::IpAddr;

use manet_proto::control::PrefixStatus;
use manetlab::netns::{SERVER, SERVER6};

use crate::*;

const EVERYTHING: &str = "['0.0.0.0/0', '::/0']";
const INTERNET: usize = 5;

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// Five nodes in a line with strict reverse-path filters, of which the ends have uplinks and node 1 reaches everything.
fn two_exit_nodes(protocol: Protocol, near: &str, far: &str) -> Mesh {
    let mut mesh = line(protocol, 5, 2);
    mesh.configure("prefix6 = 'fd77::/64'");
    (0..5).for_each(|node| mesh.host(node).set("ipv4/conf/all/rp_filter", "1").unwrap());
    for (exit_node, lines) in [(0, near), (4, far)] {
        mesh.uplink(exit_node, INTERNET).unwrap();
        configure(&mesh, exit_node, lines, "");
    }
    configure(&mesh, 1, &format!("reach = {EVERYTHING}"), "");
    let mut mesh = first_settled(mesh, 5);
    for exit_node in [0, 4] {
        assert_reaches(&mut mesh, 1, exit_node);
    }
    mesh
}

fn to_everything(protocol: Protocol, more: &str) -> Mesh {
    let lines = format!("announce = {EVERYTHING}\n{more}");
    two_exit_nodes(protocol, &lines, &lines)
}

#[track_caller]
fn await_exit_node(exchange: &mut Exchange, exit_node: usize) {
    let seen_as = [format!("192.168.10{exit_node}.2"), format!("fd00:10{exit_node}::2")]
        .map(|text| Some(ip(&text)));
    eventually(&format!("traffic leaves by node {exit_node}"), || {
        seen_as.contains(&exchange.once(PATIENCE / 100))
    });
}

fn problems(mesh: &Mesh, node: usize) -> Vec<String> {
    let prefixes: Vec<PrefixStatus> = mesh.ask(node, "prefixes").unwrap();
    prefixes.into_iter().filter_map(|row| row.problem).collect()
}

#[test]
fn hosts_with_no_daemon_talk_to_nodes_and_to_another_lan_in_both_families() {
    for protocol in Protocol::ALL {
        let mut mesh = line(protocol, 4, 2);
        mesh.configure("prefix6 = 'fd77::/64'");
        let lans = "reach = ['192.168.0.0/16', 'fd00::/16']";
        for (router, host) in [(0, 4), (3, 5)] {
            mesh.lan(router, host, host as u8).unwrap();
            let announce = format!("announce = ['192.168.{host}.0/24', 'fd00:{host}::/64']");
            configure(&mesh, router, &format!("{announce}\n{lans}"), "");
        }
        configure(&mesh, 2, lans, "");
        let mut mesh = first_settled(mesh, 4);
        assert_reaches(&mut mesh, 0, 3);
        for (from, to) in [
            (4, "192.168.5.2"),
            (5, "fd00:4::2"),
            (4, "10.77.0.3"),
            (5, "fd77::10.77.0.3"),
            (2, "192.168.4.1"),
            (4, "10.77.0.1"),
        ] {
            assert_pings(&mesh, from, to);
        }
        // The relay knows nothing of all this.
        assert_eq!(stats(&mesh, 1).packets.unwrapped, 0);
        assert!(!mesh.host(1).run("ip route show table all").unwrap().contains("192.168"));
    }
}

#[test]
fn traffic_takes_the_nearest_exit_node_and_the_other_when_that_dies() {
    for protocol in Protocol::ALL {
        let mut mesh = to_everything(protocol, "");
        let mut exchange = open_exchange(&mesh, 1, INTERNET, SERVER);
        assert_eq!(exchange.once(PATIENCE), Some(ip("192.168.100.2")));
        mesh.set_link(0, 1, None).unwrap();
        await_exit_node(&mut exchange, 4);
    }
}

#[test]
fn a_flow_leaves_an_exit_node_whose_route_goes_and_stays_away_when_that_is_back() {
    let mesh = to_everything(Cob, "");
    let mut exchange = open_exchange(&mesh, 1, INTERNET, SERVER);
    await_exit_node(&mut exchange, 0);
    mesh.host(0).ip("route delete default").unwrap();
    await_exit_node(&mut exchange, 4);
    assert_eq!(problems(&mesh, 0), ["this host has no route to it"]);

    mesh.host(0).ip("route add default via 192.168.100.1").unwrap();
    eventually("it is back", || {
        mesh.log(1).matches("exit node 10.77.0.1 leads to 0.0.0.0/0").count() == 2
    });
    mesh.host(INTERNET).ip("address add 198.51.100.2/32 dev lo").unwrap();
    let mut new_flow = open_exchange(&mesh, 1, INTERNET, ip("198.51.100.2"));
    assert_eq!(exchange.once(PATIENCE), Some(ip("192.168.104.2")));
    assert_eq!(new_flow.once(PATIENCE), Some(ip("192.168.100.2")));

    // A cable that is pulled at the far end leaves the route in place.
    mesh.host(INTERNET).ip("link set to4 down").unwrap();
    await_exit_node(&mut exchange, 0);
}

#[test]
fn a_modem_with_no_coverage_is_found_by_its_check() {
    let mesh =
        to_everything(Cob, &format!("announce_check = ['192.0.2.1', '{SERVER}', '{SERVER6}']"));
    let mut exchanges = [IpAddr::from(SERVER), SERVER6.into()]
        .map(|server| open_exchange(&mesh, 1, INTERNET, server));
    ["0.0.0.0/0", "::/0"]
        .into_iter()
        .for_each(|prefix| await_log(&mesh, 0, &format!("INFO announcing {prefix}")));
    exchanges.iter_mut().for_each(|exchange| await_exit_node(exchange, 0));
    mesh.cover(0, INTERNET, false).unwrap();
    exchanges.iter_mut().for_each(|exchange| await_exit_node(exchange, 4));
    assert_eq!(problems(&mesh, 0), ["no address that is checked answers"; 2]);
    mesh.cover(0, INTERNET, true).unwrap();
    eventually("it announces again", || problems(&mesh, 0).is_empty());
}

#[test]
fn the_longest_prefix_beats_the_nearest_exit_node() {
    let mesh = two_exit_nodes(Cob, "announce = ['0.0.0.0/0']", "announce = ['198.51.100.0/24']");
    mesh.host(INTERNET).ip("address add 192.0.2.1/32 dev lo").unwrap();
    await_exit_node(&mut open_exchange(&mesh, 1, INTERNET, SERVER), 4);
    await_exit_node(&mut open_exchange(&mesh, 1, INTERNET, ip("192.0.2.1")), 0);
}

#[test]
fn a_nodes_own_uplink_and_lan_come_first_and_the_mesh_stands_in() {
    let announce = format!("announce = {EVERYTHING}");
    let mesh = two_exit_nodes(Cob, &format!("{announce}\nreach = {EVERYTHING}"), &announce);
    mesh.lan(1, 6, 6).unwrap();
    assert_eq!(
        open_exchange(&mesh, 1, 6, ip("192.168.6.2")).once(PATIENCE),
        Some(ip("192.168.6.1"))
    );
    let mut exchange = open_exchange(&mesh, 0, INTERNET, SERVER);
    assert_eq!(exchange.once(PATIENCE), Some(ip("192.168.100.2")));
    assert_eq!([0, 1].map(|node| stats(&mesh, node).packets.wrapped), [0, 0]);
    mesh.host(0).ip("link set to5 down").unwrap();
    await_exit_node(&mut exchange, 4);
}

#[test]
fn large_packets_and_tcp_cross_despite_the_tunnel() {
    let mesh = two_exit_nodes(Cob, "", &format!("announce = {EVERYTHING}"));
    for (server, largest) in [(IpAddr::from(SERVER), 1472), (SERVER6.into(), 1452)] {
        assert_pings(&mesh, 1, &format!("-M do -s {largest} {server}"));
        assert_pings(&mesh, 1, &format!("-s 9000 {server}"));
        let fragments =
            || [1, 4].map(|node| mesh.host(node).run("nstat -asz IpFragCreates").unwrap());
        let before = fragments();
        let (client, far_end) = connect_to(&mesh, 1, INTERNET, server);
        assert_carries(&client, &far_end, 4_000_000);
        assert_carries(&far_end, &client, 4_000_000);
        assert_eq!(fragments(), before);
    }
}

#[test]
fn with_no_exit_node_left_a_program_hears_of_it_at_once() {
    let mut mesh = two_exit_nodes(Cob, "", &format!("announce = {EVERYTHING}"));
    assert_pings(&mesh, 1, &SERVER.to_string());
    mesh.stop(4).unwrap();
    await_log(&mesh, 1, "exit node 10.77.0.5 no longer leads to ::/0");
    assert!(ping(&mesh, 1, &SERVER.to_string()).contains("Destination Host Unreachable"));
    assert!(ping(&mesh, 1, &SERVER6.to_string()).contains("Address unreachable"));
}

#[test]
fn a_host_on_a_lan_cannot_pass_off_a_tunneled_packet_as_a_nodes() {
    let mesh = line(Cob, 2, 1);
    mesh.lan(0, 2, 4).unwrap();
    mesh.host(2).ip("address add 10.77.0.2/32 dev lo").unwrap();
    configure(&mesh, 0, "announce = ['192.168.4.0/24']", "");
    let mesh = first_settled(mesh, 2);
    await_log(&mesh, 0, "announcing");
    mesh.host(0).set("ipv4/conf/to2/rp_filter", "0").unwrap();
    let datagram = [&[0][..], &[0x45; 12], &[10, 77, 0, 2], &[192, 168, 4, 2]].concat();
    let send = || std::net::UdpSocket::bind("10.77.0.2:0")?.send_to(&datagram, "10.77.0.1:7707");
    [2, 2, 1].into_iter().for_each(|host| _ = mesh.host(host).enter(send).unwrap());
    let decapsulated = || stats(&mesh, 0).packets.unwrapped;
    eventually("the node's own arrives", || decapsulated() > 0);
    assert_eq!(decapsulated(), 1);
}

#[test]
fn a_flow_through_an_exit_node_stays_there_while_that_is_reloaded() {
    let mesh = to_everything(Cob, "");
    let mut exchange = open_exchange(&mesh, 1, INTERNET, SERVER);
    await_exit_node(&mut exchange, 0);
    losing_nothing(open_exchange(&mesh, 1, INTERNET, SERVER), || {
        for checks in [format!("'{SERVER}'"), format!("'192.0.2.1', '{SERVER}'"), String::new()] {
            let lines = format!("announce = ['::/0', '0.0.0.0/0']\nannounce_check = [{checks}]");
            configure(&mesh, 0, &lines, "");
            assert!(mesh.manetctl(0, "reload").unwrap().contains("announce"));
        }
    });
    assert_eq!(exchange.once(PATIENCE), Some(ip("192.168.100.2")));
    assert!(!mesh.log(1).contains("no longer leads"));
}
