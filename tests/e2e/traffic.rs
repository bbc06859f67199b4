//! Unmodified programs across the mesh, with every protocol.

use std::io::{Read, Write};
use std::net::{TcpListener, UdpSocket};

use manetlab::netns::Running;
use nix::sys::socket::{setsockopt, sockopt};

use crate::*;

#[test]
fn a_lone_first_packet_arrives() {
    for protocol in Protocol::ALL {
        let mut mesh = running(protocol, Topology::chain(6));
        assert_eq!(mesh.deliver(0, 5, PATIENCE).unwrap().map(|arrival| arrival.hops), Some(5));
    }
}

/// Sends `count` numbered packets from node 0 to node 2, and waits until they are held. Node 1 is
/// paused for that. Gives the sockets at both ends.
fn hold_packets(mesh: &mut Mesh, count: u8) -> [UdpSocket; 2] {
    let [source, sink] = [0, 2].map(|node| udp(mesh, node, "0.0.0.0:7"));
    mesh.set_paused(1, true).unwrap();
    (0..count).for_each(|number| _ = source.send_to(&[number], (address(2), 7)).unwrap());
    eventually("they are held", || stats(mesh, 0).packets.held >= count.into());
    [source, sink]
}

#[test]
fn held_packets_go_before_those_that_follow_them() {
    const HELD: u8 = 150;
    let mut mesh = running(Protocol::Aodv, Topology::chain(3));
    let [source, sink] = hold_packets(&mut mesh, HELD);
    let _stream = Running::repeating(move || {
        _ = source.send_to(&[HELD], (address(2), 7));
        std::thread::sleep(Duration::from_micros(100));
    });
    mesh.set_paused(1, false).unwrap();
    for number in 0..HELD {
        let mut packet = [0];
        sink.recv(&mut packet).unwrap();
        assert_eq!(packet, [number]);
    }
}

#[test]
fn held_packets_that_find_the_queue_full_are_logged_once() {
    let mut mesh = running(Protocol::Aodv, Topology::chain(3));
    let slow = format!("tc qdisc add dev {RADIO} root tbf rate 100kbit burst 1600 limit 1600");
    mesh.host(0).run(&slow).unwrap();
    let _sockets = hold_packets(&mut mesh, 250);
    mesh.set_paused(1, false).unwrap();
    await_log(&mesh, 0, "could not be sent");
    assert_eq!(mesh.log(0).matches("could not be sent").count(), 1);
}

#[test]
fn a_first_ping_in_fragments_is_answered() {
    for protocol in Protocol::ALL {
        let mesh = running(protocol, Topology::chain(4));
        assert_has(&ping(&mesh, 0, "-s 5000 10.77.0.4"), &["5008 bytes from 10.77.0.4"]);
    }
}

#[test]
fn a_packet_that_went_over_a_broken_link_is_sent_again() {
    let mut mesh = running(Cob, Topology::ring(5));
    assert_reaches(&mut mesh, 0, 2);
    eventually("the route is the short one", || {
        mesh.deliver(0, 2, PATIENCE).unwrap().is_some_and(|arrival| arrival.hops == 2)
    });
    // The driver reports only the first packet of each period.
    mesh.wait(manet_proto::TRAFFIC_PERIOD * 10).unwrap();
    mesh.set_link(0, 1, None).unwrap();
    assert_eq!(mesh.deliver(0, 2, PATIENCE).unwrap().map(|arrival| arrival.hops), Some(3));
}

#[test]
fn tcp_survives_a_silent_cut_of_its_route() {
    for protocol in Protocol::ALL {
        let mut mesh = running(protocol, Topology::ring(8));
        let (mut client, mut server) = connect(&mesh, 0, 4);
        let sent: Vec<u8> = (0..32_000_000_u32).map(|index| (index % 251) as u8).collect();
        let mut received = vec![0; sent.len()];
        let (before, after) = received.split_at_mut(1_000_000);
        std::thread::scope(|scope| {
            scope.spawn(|| client.write_all(&sent).unwrap());
            server.read_exact(before).unwrap();
            let mut route = Vec::new();
            eventually("there is a route", || {
                route = mesh.route(0, 4).unwrap();
                route.last() == Some(&4)
            });
            mesh.set_link(route[1], route[2], None).unwrap();
            server.read_exact(after).unwrap();
        });
        assert!(received == sent);
    }
}

#[test]
fn traceroute_lists_every_hop() {
    for protocol in Protocol::ALL {
        let mesh = running(protocol, Topology::chain(5));
        let output =
            mesh.host(0).run(&format!("traceroute -n -q 1 -N 1 -w 20 {}", address(4))).unwrap();
        let hops: Vec<&str> =
            output.lines().skip(1).filter_map(|line| line.split_whitespace().nth(1)).collect();
        assert_eq!(hops, ["10.77.0.2", "10.77.0.3", "10.77.0.4", "10.77.0.5"], "{output}");
    }
}

#[test]
fn an_absent_address_gives_host_unreachable_within_eight_seconds() {
    for protocol in Protocol::ALL {
        let mesh = running(protocol, Topology::chain(4));
        assert_has(&ping(&mesh, 0, "-W 8 10.77.0.100"), &["Destination Host Unreachable"]);
    }
}

#[test]
fn curl_fetches_a_page() {
    let mesh = running(Cob, Topology::chain(4));
    let listener = mesh.host(3).enter(|| TcpListener::bind((address(3), 80))).unwrap();
    let server = std::thread::spawn(move || {
        let (mut client, from) = listener.accept().unwrap();
        assert!(client.read(&mut [0; 4096]).unwrap() > 0);
        write!(client, "HTTP/1.0 200 OK\r\n\r\nhello, {}", from.ip()).unwrap();
    });
    let page =
        mesh.host(0).run("curl --silent --show-error --max-time 30 --noproxy * http://10.77.0.4/");
    assert_eq!(page.unwrap(), "hello, 10.77.0.1");
    server.join().unwrap();
}

#[test]
fn the_kernel_carries_a_flow_and_the_daemon_only_its_first_packets() {
    let mut mesh = running(Cob, Topology::chain(4));
    let packets = mesh.stream(0, 3, PATIENCE / 2).unwrap();
    eventually("the flow has arrived", || {
        mesh.wait(Duration::ZERO).unwrap();
        mesh.sent()[packets.end - 1].arrival.is_some()
    });
    // The flow outlasts an unused route, so relays must have seen it pass in the kernel.
    for node in 0..3 {
        let stats = stats(&mesh, node);
        assert!(stats.packets.forwarded < packets.len() as u64 / 4, "{stats:?}");
        let routes: Vec<Value> = mesh.ask(node, "routes").unwrap();
        let mut used = routes.iter().filter(|route| route["last_used_ms"].is_u64());
        assert!(used.any(|route| route["destination"] == "10.77.0.4"));
    }
}

#[test]
fn a_program_bound_to_the_tun_is_forwarded_by_the_daemon() {
    let mesh = running(Cob, Topology::chain(3));
    let sink = udp(&mesh, 2, (address(2), 7));
    let source = udp(&mesh, 0, "0.0.0.0:0");
    setsockopt(&source, sockopt::BindToDevice, &"manet0".into()).unwrap();
    for _ in 0..3 {
        source.send_to(b"hello", (address(2), 7)).unwrap();
        assert_eq!(sink.recv(&mut [0; 16]).unwrap(), 5);
    }
}

#[test]
fn a_busy_interface_is_seldom_tapped_yet_its_links_stay_watched() {
    let mut mesh = running(Cob, Topology::chain(2));
    let (mut client, mut server) = connect(&mesh, 0, 1);
    // Segments that are each sent by themselves make many packets on any machine.
    mesh.host(0).ip(&format!("link set {RADIO} gso_max_segs 1")).unwrap();
    let is_tapped =
        |mesh: &Mesh| mesh.host(0).run("cat /proc/net/packet").unwrap().contains(" 0003 ");
    assert!(is_tapped(&mesh));
    let stop = client.try_clone().unwrap();
    let writer = std::thread::spawn(move || std::io::copy(&mut std::io::repeat(0), &mut client));
    let reader = std::thread::spawn(move || std::io::copy(&mut server, &mut std::io::sink()));

    eventually("probes go out while the tap is closed", || {
        let probes = || stats(&mesh, 0).sent.probe;
        let (closed, before) = (!is_tapped(&mesh), probes());
        std::thread::sleep(3 * manet_proto::TRAFFIC_PERIOD);
        closed && probes() > before && !is_tapped(&mesh)
    });

    stop.shutdown(std::net::Shutdown::Both).unwrap();
    drop((reader.join(), writer.join()));
    eventually("the tap is open again", || is_tapped(&mesh));
    assert_reaches(&mut mesh, 0, 1);
}
