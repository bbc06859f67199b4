//! What has broken other routing daemons for their users.

use std::fs;
use std::io::{Read, Write};
use std::time::Duration;

use manet_proto::Protocol;
use manet_proto::control::NeighborStatus;
use manetlab::netns::{Exchange, FakeNeighbors, RADIO};
use manetlab::{Mesh, Testbed, Topology, address};

use crate::waiting::connect_to;
use crate::{
    PATIENCE, assert_pings, assert_reaches, await_log, eventually, first_settled, hosts, line,
    ping, run_unnoticed, running, settled, usable_neighbors,
};

const SECOND: Duration = Duration::from_secs(1);

fn with_ipv6(nodes: usize) -> Mesh {
    let mut mesh = hosts(Topology::chain(nodes));
    mesh.configure("prefix6 = 'fd77::/64'");
    mesh
}

#[track_caller]
fn assert_reaches_both_ways(mesh: &mut Mesh, a: usize, b: usize) {
    assert_reaches(mesh, a, b);
    assert_reaches(mesh, b, a);
}

#[test]
fn whatever_another_program_undoes_is_put_back_and_logged_once() {
    let mut mesh = settled(with_ipv6(3));
    mesh.host(1).ip("route add blackhole 192.0.2.0/24 table 9").unwrap();
    assert_reaches_both_ways(&mut mesh, 0, 2);
    assert!(!mesh.log(1).contains("WARN"), "{}", mesh.log(1));
    let own = |mesh: &Mesh| {
        ["ip route show proto 77", "ip -6 route show proto 77", "ip neighbor show nud permanent"]
            .map(|line| {
                let mut lines: Vec<String> =
                    mesh.host(1).run(line).unwrap().lines().map(String::from).collect();
                lines.sort();
                lines
            })
    };
    let before = own(&mesh);
    for undoing in [
        "ip route flush table main",
        "ip -6 route flush proto 77",
        "ip route delete 10.77.0.3",
        "ip neighbor flush dev air0 nud all",
        "ip address delete 10.77.0.2/32 dev manet0",
        "ip address delete fd77::10.77.0.2/128 dev manet0",
    ] {
        mesh.stream(0, 2, SECOND / 10).and(mesh.stream(2, 0, SECOND / 10)).unwrap();
        run_unnoticed(&mut mesh, 1, undoing);
        eventually(&format!("`{undoing}` is made good"), || own(&mesh) == before);
    }
    for setting in ["ipv4/ip_forward", "ipv4/conf/air0/forwarding"] {
        ["1", "0"].into_iter().for_each(|value| mesh.host(1).set(setting, value).unwrap());
        assert_reaches(&mut mesh, 0, 2);
    }
    assert_pings(&mesh, 0, "fd77::10.77.0.3");
    assert_eq!(
        ["removed routes", "changed what routing needs"]
            .map(|text| mesh.log(1).matches(text).count()),
        [1, 1]
    );
    assert!(mesh.host(1).run("ip route show table 9").unwrap().contains("blackhole"));
}

#[test]
fn a_packet_that_comes_back_to_its_source_is_passed_on() {
    let mesh = settled(with_ipv6(3));
    for (family, prefix, link_local) in [("-4", "", ""), ("-6", "fd77::", "fe80::")] {
        let to = format!("{prefix}10.77.0.3");
        assert_pings(&mesh, 0, &to);
        // The middle node's own packets take a route that is out of date: by the wrong neighbour.
        for change in [
            format!("route add {to} via {link_local}10.77.0.1 dev {RADIO} onlink table 9"),
            format!("rule add iif lo to {to} lookup 9"),
        ] {
            mesh.host(1).run(&format!("ip {family} {change}")).unwrap();
        }
        assert_pings(&mesh, 1, &to);
    }
}

#[test]
fn it_routes_with_its_state_lost_corrupt_or_on_a_full_or_read_only_disk() {
    let mut mesh = running(Protocol::Cob, Topology::chain(3));
    let state = mesh.dir(2).join("state");
    let spoilings: [&dyn Fn(); 4] = [
        &|| fs::remove_dir_all(&state).unwrap(),
        &|| {
            fs::create_dir_all(&state)
                .and(fs::write(state.join("state.json"), b"{\"format\":1,\0"))
                .unwrap()
        },
        // Every write to this device finds no space, and none may be made to that file.
        &|| std::os::unix::fs::symlink("/dev/full", state.join("state.new")).unwrap(),
        &|| {
            fs::remove_dir_all(&state).and(std::os::unix::fs::symlink("/proc/sys", &state)).unwrap()
        },
    ];
    for (spoil, starts) in spoilings.into_iter().zip(2..) {
        assert_reaches_both_ways(&mut mesh, 0, 2);
        mesh.kill(2).unwrap();
        spoil();
        if starts > 3 {
            // The next run then has a change to write down.
            mesh.host(2).ip(&format!("address flush dev {RADIO} scope global")).unwrap();
        }

        mesh.start(2).unwrap();
        eventually("it runs again", || mesh.log(2).matches("routing on").count() == starts);
        assert_reaches_both_ways(&mut mesh, 2, 0);
        assert!(mesh.stats(2).unwrap().unwrap().discoveries.started <= 2);
    }
    let log = mesh.log(2);
    assert!(
        log.contains("starting afresh")
            && log.contains("No space left")
            && log.matches("cannot keep state").count() == 2,
        "{log}"
    );
}

#[test]
fn a_node_that_stood_still_trusts_nothing_old_and_catches_up() {
    let mut mesh = running(Protocol::Cob, Topology::new(4, [(0, 1), (1, 2), (2, 3)]));
    assert_reaches(&mut mesh, 0, 3);
    mesh.set_paused(0, true).unwrap();
    mesh.set_topology(Topology::new(4, [(1, 2), (2, 3), (3, 0)])).unwrap();
    mesh.wait(6 * SECOND).unwrap();
    mesh.set_paused(0, false).unwrap();
    await_log(&mesh, 0, "10.77.0.2 is lost: this node stood still");
    assert_reaches_both_ways(&mut mesh, 0, 1);
    assert_eq!(mesh.route(0, 1).unwrap(), [0, 3, 2, 1]);
}

#[test]
fn two_halves_that_ran_apart_merge() {
    let mut mesh = running(Protocol::Arch, Topology::new(6, [(0, 1), (1, 2), (3, 4), (4, 5)]));
    assert!(ping(&mesh, 0, "10.77.0.6").contains("Unreachable"));
    mesh.set_link(2, 3, Some(0.0)).unwrap();
    assert_reaches_both_ways(&mut mesh, 0, 5);
}

#[test]
fn a_link_that_is_one_way_or_carries_only_broadcasts_is_shown_and_gone_round() {
    for lost in ["", "ether daddr != ff:ff:ff:ff:ff:ff"] {
        let mut mesh = hosts(Topology::ring(3));
        mesh.host(0).ip(&format!("link set {RADIO} address 02:00:00:00:01:00")).unwrap();
        let chain = format!(
            "type filter hook ingress device {RADIO} priority 0; ether saddr 02:00:00:00:01:00 {lost} drop;"
        );
        mesh.host(2)
            .feed("nft -f -", &format!("table netdev link {{ chain in {{ {chain} }}; }}"))
            .unwrap();
        mesh.start_all().unwrap();
        assert_reaches_both_ways(&mut mesh, 0, 2);
        let packets = mesh.stream(0, 2, 5 * SECOND).unwrap();
        assert_reaches(&mut mesh, 0, 2);
        assert!(
            mesh.sent()[packets]
                .iter()
                .all(|packet| packet.arrival.is_some_and(|arrival| arrival.hops == 2))
        );
        let neighbors: Vec<NeighborStatus> = mesh.ask(0, "neighbors").unwrap();
        assert_eq!(
            neighbors
                .iter()
                .map(|neighbor| (neighbor.usable, neighbor.problem.is_some()))
                .collect::<Vec<_>>(),
            [(true, false), (false, true)]
        );
        assert!(!mesh.log(0).contains("10.77.0.3 is up"));
    }
}

#[test]
fn a_link_that_comes_and_goes_is_left_for_the_steady_path() {
    let mut mesh = running(Protocol::Cob, Topology::ring(3));
    eventually("the link is poor while it is up, and the flow stays on the steady path", || {
        let (first, mut is_poor) = (mesh.sent().len(), true);
        for _ in 0..2 {
            mesh.set_link(0, 2, Some(0.0)).and(mesh.stream(0, 2, SECOND)).unwrap();
            let neighbors: Vec<NeighborStatus> = mesh.ask(0, "neighbors").unwrap();
            is_poor &= neighbors.iter().any(|neighbor| neighbor.usable && !neighbor.good);
            mesh.set_link(0, 2, None).and(mesh.stream(0, 2, SECOND)).unwrap();
        }
        assert_reaches(&mut mesh, 0, 2);
        let mut packets = mesh.sent()[first..][..80].iter();
        is_poor && packets.all(|packet| packet.arrival.is_some_and(|arrival| arrival.hops == 2))
    });
}

#[test]
fn large_packets_and_tcp_cross_a_hop_with_a_smaller_mtu() {
    let mesh = with_ipv6(4);
    mesh.host(2).ip(&format!("link set {RADIO} mtu 1300")).unwrap();
    (0..4).for_each(|node| {
        _ = mesh.host(node).run(&format!("ethtool --offload {RADIO} tso off gso off")).unwrap()
    });
    let mesh = settled(mesh);
    for (to, said) in [("10.77.0.4", "mtu = 1300"), ("fd77::10.77.0.4", "mtu=1300")] {
        eventually("the sender is told", || {
            ping(&mesh, 0, &format!("-W 1 -M do -s 1400 {to}")).contains(said)
        });
        let (mut client, mut server) = connect_to(&mesh, 0, 3, to.parse().unwrap());
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        server.write_all(&[7; 20_000]).and(client.read_exact(&mut [0; 20_000])).unwrap();
        client.write_all(&[7; 20_000]).and(server.read_exact(&mut [0; 20_000])).unwrap();
        assert_pings(&mesh, 0, &format!("-s 5000 {to}"));
    }
}

#[test]
fn with_other_addresses_a_default_route_and_strict_filters_only_mesh_traffic_is_touched() {
    let mesh = line(Protocol::Cob, 3, 1);
    for node in 0..3 {
        ["all", "default", RADIO].into_iter().for_each(|scope| {
            mesh.host(node).set(&format!("ipv4/conf/{scope}/rp_filter"), "1").unwrap()
        });
        mesh.host(node).ip(&format!("address add 172.16.0.{}/24 dev {RADIO}", node + 1)).unwrap();
        mesh.uplink(node, 3).unwrap();
    }
    let mesh = first_settled(mesh, 3);
    assert_eq!(
        Exchange::new(&mesh, 0, 2, address(2)).unwrap().once(PATIENCE),
        Some(address(0).into())
    );
    assert_eq!(
        Exchange::new(&mesh, 0, 3, manetlab::netns::SERVER).unwrap().once(PATIENCE),
        "192.168.100.2".parse().ok()
    );
    assert_eq!(
        Exchange::new(&mesh, 0, 1, [172, 16, 0, 2]).unwrap().once(PATIENCE),
        "172.16.0.1".parse().ok()
    );
}

#[test]
fn a_firewall_that_drops_relayed_packets_is_named_with_its_rule_and_left_alone() {
    let mut mesh = running(Protocol::Cob, Topology::chain(3));
    assert_reaches(&mut mesh, 0, 2);
    mesh.stream(0, 2, 4 * SECOND).unwrap();
    assert!(!mesh.log(1).contains("firewall"));
    mesh.host(1).feed("nft -f -", "table inet docker { chain forward { type filter hook forward priority 0; policy drop; }; }").unwrap();
    let rules = mesh.host(1).run("nft list ruleset").unwrap();
    eventually("the relay says so", || {
        mesh.stream(0, 2, SECOND / 4).unwrap();
        mesh.log(1).contains("iptables -I FORWARD -s 10.77.0.0/16 -d 10.77.0.0/16 -j ACCEPT")
    });
    assert_eq!(mesh.host(1).run("nft list ruleset").unwrap(), rules);
    assert!(![0, 2].into_iter().any(|node| mesh.log(node).contains("firewall")));
}

#[test]
fn a_bad_message_that_is_repeated_gives_one_log_line_and_a_counter() {
    let mut mesh = first_settled(line(Protocol::Cob, 2, 1), 2);
    mesh.set_link(1, 2, Some(0.0)).unwrap();
    let [garbler, incompatible] = [Protocol::Cob, Protocol::Owl]
        .map(|protocol| FakeNeighbors::on(mesh.host(2), protocol).unwrap());
    for round in 1..=10 {
        for _ in 0..20 {
            garbler.send_bytes(9, b"MN\x01");
            incompatible.send(8, &[]);
        }
        eventually("all are counted", || {
            let dropped = mesh.stats(1).unwrap().unwrap().dropped;
            [dropped.malformed, dropped.stranger] == [20 * round; 2]
        });
    }
    assert_eq!(
        ["dropped a frame from 02:00:00:00:00:09", "it runs owl"]
            .map(|text| mesh.log(1).matches(text).count()),
        [1, 1]
    );
    assert_eq!(usable_neighbors(&mesh, 1), 1);
    assert_reaches(&mut mesh, 0, 1);
}
